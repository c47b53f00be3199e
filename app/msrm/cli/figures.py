"""Numbers and tables as text."""

import math
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from msrm.cli.terminal import printable
from msrm.schemas.common.base import Estimate

# Of a column's largest number. The default tolerance makes about six of them right.
_DIGITS = 7
# No model is good for a probability below this.
_RARE = 1e-6


def table(columns: dict[str, list[str]], totals: int = 0) -> Iterator[str]:
    """The first column is set left and the rest right, with a rule above the last `totals` rows."""
    cells = [[printable(cell) for cell in (title, *column)] for title, column in columns.items()]
    widths = [max(map(cell_len, column)) for column in cells]
    rows = []
    for row in zip(*cells, strict=True):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        rows.append("  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])]).rstrip())
    rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
    body = len(rows) - totals
    yield from (rows[0], rule, *rows[1:body], *([rule, *rows[body:]] if totals else []))


def with_errors(title: str, estimates: Sequence[Estimate]) -> dict[str, list[str]]:
    values = figures([each.value for each in estimates])
    return {title: values, "+/-": list(map(_reach, estimates, values))}


def inline(estimate: Estimate) -> str:
    value = f"{estimate.value:.{_DIGITS}g}"
    return f"{value} +/- {_reach(estimate, value)}"


def chance(estimate: Estimate) -> str:
    """A probability in per cent, to two digits. One that no outcome showed is given by its upper end."""
    if estimate.ci and estimate.value < min(estimate.ci[1], _RARE):
        return f"<{100 * max(estimate.ci[1], _RARE):.2g}%"
    return f"{100 * estimate.value:.{2 if estimate.value < 0.99 else 3}g}%"


def _reach(estimate: Estimate, printed: str) -> str:
    """From the value as printed to the far end of the interval, rounded up, so that what is shown still covers."""
    if estimate.ci is None:
        return "unknown"
    reach = max(abs(end - float(printed.replace(",", ""))) for end in estimate.ci)
    if reach < 1e-300:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(reach)) - 1)
    reach = math.ceil(reach / unit) * unit
    return f"{reach:,.0f}" if 10 <= reach < 1e15 else f"{reach:.2g}"


def figures(values: Sequence[float | None], digits: int = _DIGITS) -> list[str]:
    """With the same decimals, so that the points line up. A number too small for them gets an exponent."""
    largest = max((abs(value) for value in values if value), default=1.0)
    decimals = max(digits - 1 - math.floor(math.log10(largest)), 0)

    def figure(value: float) -> str:
        if 1e-6 < largest < 1e15 and (value == 0 or abs(value) >= 10.0**-decimals):
            return f"{value + 0.0:,.{decimals}f}"
        return f"{value:.{2 if abs(value) < largest / 1e3 else digits - 1}e}"

    return ["none" if value is None else figure(value) for value in values]
