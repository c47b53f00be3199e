"""A display's rows as CSV that is safe to open in a spreadsheet."""

import csv
import io
import unicodedata
from collections.abc import Iterator
from functools import reduce

from msrm.report.escapes import printable
from msrm.schemas.common.base import Estimate
from msrm.schemas.display.parts import Column, Display, Intervals, Value


def as_csv(display: Display) -> str:
    """Of the tables that have headings for it. Text is quoted, so a spreadsheet that splits at semicolons cannot find a
    formula inside a name either."""
    tables = [
        [cells for column in table.columns if column.csv for cells in _columns(column, display.intervals)]
        for table in display.tables
        if table.columns[0].csv
    ]
    columns, text = reduce(_stacked, tables), io.StringIO()
    rows = ([_text(cell) if isinstance(cell, str) else cell for cell in row] for row in zip(*columns, strict=True))
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue()


def _stacked(upper: list[list[Value]], lower: list[list[Value]]) -> list[list[Value]]:
    """One table below another, under the same headings where it has them. Its other columns come last."""
    above, below = ([None] * (len(table[0]) - 1) for table in (upper, lower))
    added = {heading: cells for heading, *cells in lower}
    shared = [[*column, *added.pop(column[0], below)] for column in upper]
    return [*shared, *([heading, *above, *cells] for heading, cells in added.items())]


def _columns(column: Column, intervals: Intervals) -> Iterator[list[Value]]:
    """Each with its heading first."""
    yield [column.csv, *(each.value if isinstance(each, Estimate) else each for each in column.values)]
    if column.has_intervals:
        ends = [intervals.widest(each).ci if isinstance(each, Estimate) else None for each in column.values]
        for side, heading in enumerate(("low", "high")):
            yield [heading, *(each[side] if each else None for each in ends)]


def _text(name: str) -> str:
    name = printable(name)
    formula = unicodedata.normalize("NFKC", name).lstrip().startswith(("=", "+", "-", "@"))
    return "'" * formula + name
