"""What the numbers themselves show, whatever the language of the headings."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from msrm.risk.types import Floats, Ints, Mask

# An agreement counts once the odds against it, by chance and among all that were tried, are this many powers of ten.
_CONVINCING = 3
# A printed figure differs from the sum or product of printed terms by rounding, which is at most this share of it.
_SUM_ROUNDING, _PRODUCT_ROUNDING = 1e-4, 2e-3
# So many amounts show to which digit all are printed.
_SAMPLE = 1000
# In a few rows, any four prices may happen to lie in order.
_LEAST_BARS = 5
# A day's range is typically about twice the move from the day before. That of four securities is far wider.
_WIDEST_BAR = 6


class Subtotal(NamedTuple):
    """It is `summed` if it is not always a copy of a single row, and `proven` if that is too unlikely to be chance."""

    label: int
    summed: bool
    proven: bool


def subtotals(amounts: Floats, groups: Ints, labels: Ints) -> Iterator[Subtotal]:
    """The labels whose rows add up to the other rows of their group, in every group that has both."""
    live = np.isfinite(amounts) & (amounts != 0)
    amounts, groups, labels = amounts[live], groups[live], labels[live]
    if not len(amounts):
        return
    kinds = int(labels.max()) + 1
    pairs, places = np.unique(groups * kinds + labels, return_inverse=True)
    group, label = np.divmod(pairs, kinds)
    own, terms = np.bincount(places, amounts).astype(np.float64), np.bincount(groups)[group] - np.bincount(places)
    total, size = np.bincount(groups, amounts)[group], np.bincount(groups, np.abs(amounts))[group]
    digit = _last_digits(amounts[:: len(amounts) // _SAMPLE + 1]).min()
    slack = np.minimum(min(digit, 1) * (terms + 1) / 2, _SUM_ROUNDING * size) + 1e-12 * size
    agrees = (np.abs(2 * own - total) <= slack) & (np.abs(own) > slack)
    failed = np.bincount(label, (terms > 0) & ~agrees, kinds)
    found = np.flatnonzero(agrees & (failed[label] == 0))
    odds = np.log10(size[found] / np.maximum(2 * slack[found], _last_digits(own[found])))
    # The same figures again are no more proof.
    fresh = np.unique([label[found], own[found]], axis=1, return_index=True)[1]
    proof = np.bincount(label[found][fresh], odds[fresh], kinds) - np.log10(kinds)
    summed = np.bincount(label[found], terms[found] > 1, kinds)
    for each in np.unique(label[found]).tolist():
        yield Subtotal(each, bool(summed[each]), bool(proof[each] >= _CONVINCING))


def are_subtotals(amounts: Floats, groups: Ints, marked: Mask) -> bool:
    """Whether the marked rows are proven to be the sums of the others in their groups."""
    return any(
        each.label and each.summed and each.proven for each in subtotals(amounts, groups, marked.astype(np.int64))
    )


def running_total(values: Floats) -> int | None:
    """The first row that is the sum of the two or more rows above it, or of those below if it is the first."""
    if len(values := np.nan_to_num(values)) < 3:
        return None
    above, sizes = np.cumsum(values, axis=0) - values, np.cumsum(np.abs(values), axis=0)
    above[0], sizes[0] = values[1:].sum(axis=0), sizes[-1]
    near = (np.abs(values - above) <= _SUM_ROUNDING * sizes).all(axis=1)
    for row in np.flatnonzero(near).tolist():
        part = values[: row + 1] if row else values
        down, across = np.indices(part.shape)
        if are_subtotals(part.ravel(), across.ravel(), (down == row).ravel()):
            return int(row)
    return None


def products(values: Floats, multiplier: Floats | None) -> Iterator[tuple[int, int, int]]:
    """Three columns of which the first times the second is the third, in size, in nearly every row that has them."""
    sizes = np.abs(values)
    for a, b in combinations(range(values.shape[1]), 2):
        made = sizes[:, a] * sizes[:, b] * (1 if multiplier is None else multiplier)
        tried = (made > 0)[:, None] & (sizes > 0) & ((sizes[:, a] != 1) & (sizes[:, b] != 1))[:, None]
        agrees = (tried & (np.abs(sizes - made[:, None]) <= _PRODUCT_ROUNDING * sizes)).sum(axis=0)
        for c in np.flatnonzero((agrees > 1) & (3 * agrees >= 2 * tried.sum(axis=0))).tolist():
            if c not in (a, b):
                yield a, b, c


def bars(prices: Floats) -> Iterator[tuple[Sequence[int], Sequence[int]]]:
    """Four columns side by side that are a security's low, high, open and close, and the two that may be the last."""
    first = 0
    while first + 4 <= prices.shape[1]:
        four = prices[:, first : first + 4]
        four = four[(four > 0).all(axis=1)]
        if len(four) >= _LEAST_BARS and (inner := _open_and_close(four)):
            yield range(first, first + 4), [first + at for at in inner]
            first += 3
        first += 1


def _open_and_close(four: Floats) -> list[int]:
    low, one, other, high = np.argsort(four.mean(axis=0)).tolist()
    # A long history has a few bad prints.
    in_order = ((four[:, low] == four.min(axis=1)) & (four[:, high] == four.max(axis=1))).mean() >= 0.98
    crossing = (four[:, one] > four[:, other]).any() and (four[:, one] < four[:, other]).any()
    if not (in_order and crossing):
        return []
    narrow = np.median(four[:, high] - four[:, low]) <= _WIDEST_BAR * np.median(np.abs(np.diff(four[:, one])))
    return sorted([one, other]) if narrow else []


def false_zeros(levels: Floats) -> Mask:
    """The exact zeros of a series that comes to them, and leaves them, only by a jump many times its usual move."""
    found = np.zeros(len(levels), dtype=np.bool_)
    quoted = np.flatnonzero(np.abs(levels) > 0)
    moves = np.abs(np.diff(levels[quoted]))
    if len(quoted) < _LEAST_BARS or not moves.any():
        return found
    zeros = np.flatnonzero(levels == 0)
    after = np.searchsorted(quoted, zeros)
    beside = np.abs(levels[quoted[np.clip([after - 1, after], 0, len(quoted) - 1)]]).min(axis=0)
    found[zeros] = beside > 10 * np.median(moves[moves > 0])
    return found


def _last_digits(amounts: Floats) -> Floats:
    """For each amount, the largest power of ten of which it is a multiple."""
    digits = np.full(len(amounts), 1e-9)
    for power in range(-8, 13):
        scaled = amounts / 10.0**power
        digits[np.abs(scaled - scaled.round()) <= 1e-13 * np.abs(scaled)] = 10.0**power
    return digits
