"""A display as text for a terminal."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby

from rich.cells import cell_len

from msrm.report.escapes import printable
from msrm.report.figures import reach, written
from msrm.schemas.common.base import Estimate
from msrm.schemas.display.parts import Display, Fact, Figure, Intervals, Style, Table, Value

_PARAGRAPH_WIDTH = 100
_LABEL_WIDTH = 10


def as_text(display: Display, fitted: bool = False) -> str:
    """`fitted` says that the model was fitted to data, whose error the intervals leave out unless it is resampled."""
    parts = [part for part in (*display.body, *display.method) if not isinstance(part, Table) or part.in_terminal]
    if display.has_intervals:
        parts.append(_coverage(display.intervals, fitted))
    blocks = []
    for are_facts, run in groupby(parts, lambda part: isinstance(part, Fact)):
        texts = ["\n".join(_lines(part, display.intervals)) for part in run]
        blocks += ["\n".join(texts)] if are_facts else texts
    return "\n\n".join(blocks)


def _coverage(intervals: Intervals, fitted: bool) -> Fact:
    source = intervals.source + (". --resamples 200 adds that of the fit" if fitted else "")
    if intervals.resamples:
        source = f"having only this history, from {intervals.resamples:,} resamples"
    return Fact("+/-", f"the {100 * intervals.confidence:g}% bound on the error of {source}")


def _lines(part: str | Table | Fact, intervals: Intervals) -> list[str]:
    if isinstance(part, str):
        return textwrap.wrap(printable(part), _PARAGRAPH_WIDTH)
    if isinstance(part, Table):
        return _table(part, intervals)
    words = (each if isinstance(each, str) else _inline(each, intervals) for each in part.parts)
    return [printable(f"{part.label:{_LABEL_WIDTH}} {''.join(words)}")]


def _inline(figure: Figure, intervals: Intervals) -> str:
    return " +/- ".join(cell for (cell,) in _cells([figure.value], figure.style, intervals)) or "none"


def _cells(values: Sequence[Value], style: Style, intervals: Intervals, beside: float = 0) -> Iterator[list[str]]:
    """The values, and then their errors if they are amounts that have some."""
    values = [intervals.widest(each) if isinstance(each, Estimate) else each for each in values]
    yield (shown := written(values, style, beside))
    if style == "amount" and any(isinstance(each, Estimate) for each in values):
        yield [
            reach(each, text) if isinstance(each, Estimate) else "" for each, text in zip(values, shown, strict=True)
        ]


def _table(table: Table, intervals: Intervals) -> list[str]:
    """The first column and any other text is set left, and numbers right. An empty column is left out."""
    totals, first, columns = len(table.columns[0].totals), table.columns[0], []
    for column in (column for column in table.columns if column.in_terminal):
        heading = column.short or column.heading[:1].lower() + column.heading[1:]
        values = [*column.values, *(column.totals or [""] * totals)]
        left = column is first or all(isinstance(each, str | None) for each in values)
        for title, cells in zip((heading, "+/-"), _cells(values, column.style, intervals, column.beside), strict=False):
            if any(cells) or column is first:
                columns.append(_padded([printable(cell) for cell in (title, *cells)], left))
    rows = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    rule = "-" * cell_len("  ".join(cells[0] for cells in columns))
    body = len(rows) - totals
    return [rows[0], rule, *rows[1:body], *([rule, *rows[body:]] if totals else [])]


def _padded(cells: list[str], left: bool) -> list[str]:
    width = max(map(cell_len, cells))
    gaps = (" " * (width - cell_len(cell)) for cell in cells)
    return [cell + gap if left else gap + cell for cell, gap in zip(cells, gaps, strict=True)]
