"""The compiled loops over the bytes of a text file: where its cells are, and which of them are plain numbers."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from msrm.risk.compiled import compiled
from msrm.risk.types import Floats, Ints, Mask

Offsets: TypeAlias = NDArray[np.int32]

_LINE_FEED, _SPACE, _QUOTE, _POINT, _COMMA, _PLUS, _MINUS, _ZERO, _NINE, _UPPER_E, _LOWER_E = b'\n ".,+-09Ee'
# The powers of ten, and the whole numbers, that a double holds exactly.
_POWERS = np.array([float(10**power) for power in range(23)])
_EXACT = 2**53
# As many digits as a signed 64-bit integer always holds.
_MOST_DIGITS = 18


@compiled
def split(
    data: NDArray[np.uint8],
    delimiter: int,
    starts: Offsets,
    ends: Offsets,
    untidy: Mask,
    marked: Mask,
    firsts: Ints,
    lines: Ints,
) -> int:
    """Read UTF-8 that ends in a line feed as Python's `csv` does with `skipinitialspace`, and give the count of rows.

    Quotation marks are taken out in place, and cell `k` is then `data[starts[k]:ends[k]]`. It is `untidy` if it may
    need trimming, and `marked` if it has a point or a comma. Row `i` has the cells from `firsts[i]` to before
    `firsts[i + 1]`, and starts on line `lines[i]`.
    """
    at = cell = row = 0
    line, last = 1, len(data) - 1
    firsts[0], lines[0] = 0, 1
    while at <= last:
        while data[at] == _SPACE:
            at += 1
        starts[cell] = end = at
        if data[at] == _QUOTE:
            at += 1
            while at < last:
                if data[at] == _QUOTE:
                    at += 1
                    if data[at] != _QUOTE:
                        break
                line += data[at] == _LINE_FEED
                data[end] = data[at]
                at, end = at + 1, end + 1
        while data[at] != delimiter and data[at] != _LINE_FEED:
            data[end] = data[at]
            at, end = at + 1, end + 1
        start, ends[cell] = starts[cell], end
        untidy[cell] = end > start and not (_SPACE < data[start] < 128 and _SPACE < data[end - 1] < 128)
        for place in range(end - 1, start - 1, -1):
            if data[place] == _POINT or data[place] == _COMMA:
                marked[cell] = True
                break
        cell += 1
        if data[at] == _LINE_FEED:
            row, line = row + 1, line + 1
            firsts[row], lines[row] = cell, line
        at += 1
    return row


@compiled
def plain_numbers(data: NDArray[np.uint8], starts: Offsets, ends: Offsets, mark: int) -> Floats:
    """The nearest double to each cell such as -12.5 or 1.25e-3, and NaN for any other, or where that is in doubt."""
    values = np.full(len(starts), np.nan)
    for cell in range(len(starts)):
        at, end = int(starts[cell]), int(ends[cell])
        sign = -1.0 if data[at] == _MINUS else 1.0
        at += data[at] == _MINUS or data[at] == _PLUS
        whole, digits, point, first = 0, 0, -1, at
        while at < end and digits <= _MOST_DIGITS:
            if _ZERO <= data[at] <= _NINE:
                whole = 10 * whole + (data[at] - _ZERO)
                digits += whole != 0
            elif data[at] == mark and point < 0:
                point = at
            else:
                break
            at += 1
        if at - first <= (point >= 0) or digits > _MOST_DIGITS:
            continue
        power = point + 1 - at if point >= 0 else 0
        if at + 1 < end <= at + 5 and (data[at] == _LOWER_E or data[at] == _UPPER_E):
            exponent, down = 0, data[at + 1] == _MINUS
            at += 1 + (at + 2 < end and (down or data[at + 1] == _PLUS))
            while at < end and _ZERO <= data[at] <= _NINE:
                exponent, at = 10 * exponent + (data[at] - _ZERO), at + 1
            power += -exponent if down else exponent
        if at == end and abs(power) < len(_POWERS):
            values[cell] = sign * _scaled(whole, power)
    return values


@compiled
def _scaled(whole: int, power: int) -> float:
    """`whole * 10**power`, rounded once. Both are exact as doubles (Clinger, 1990), or the remainder is carried."""
    scale: float = _POWERS[abs(power)]
    if whole <= _EXACT:
        return whole / scale if power < 0 else whole * scale
    if power > 0:
        return np.nan
    quotient = whole / scale
    # Dekker's product: quotient * scale is exactly `product + error`.
    product, a, b = quotient * scale, _upper_half(quotient), _upper_half(scale)
    error = a * b - product + a * (scale - b) + (quotient - a) * b + (quotient - a) * (scale - b)
    rest = (whole - int(product) - (product - int(product)) - error) / scale
    return quotient + rest if quotient + rest * (1 + 1e-9) == quotient + rest * (1 - 1e-9) else np.nan


@compiled
def _upper_half(number: float) -> float:
    spread = (2**27 + 1) * number
    return spread - (spread - number)
