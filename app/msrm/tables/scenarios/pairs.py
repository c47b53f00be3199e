"""Series that each have a column of dates."""

import math
from dataclasses import replace
from itertools import pairwise

from msrm.tables.cells.grid import Cell
from msrm.tables.cells.numbers import is_missing
from msrm.tables.errors import FileError
from msrm.tables.scenarios.joins import joined
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.structure.roles import role_of
from msrm.tables.structure.table import Table
from msrm.tables.structure.time_order import date_columns


def from_pairs(table: Table, meaning: Meaning) -> Table:
    """Each series after its own dates, as Bloomberg exports them, or each before them."""
    dates = sorted(date_columns(table), key=lambda column: column.index)
    _note_ignored_dates(table)
    numeric = [column for column in table.columns if column not in dates and not column.is_words]
    if len(dates) < 2 or not numeric:
        return table
    edges: list[float] = [column.index for column in dates]
    edges = [*edges, math.inf] if edges[0] < numeric[0].index else [-1, *edges]
    groups = [[column for column in numeric if start < column.index < end] for start, end in pairwise(edges)]
    if not all(groups) or sum(map(len, groups)) < len(numeric):
        return table
    table.leave_out([column for column in table.columns if column not in dates and column.is_words])
    # A name may stand over the dates, and not over the values.
    series = [
        (days, replace(c, name=c.name or days.name)) for days, each in zip(dates, groups, strict=True) for c in each
    ]
    if all(days.cells == dates[0].cells for days in dates):
        return replace(table, columns=[dates[0], *(column for _, column in series)])
    wanted = meaning.wanted([column.name for _, column in series], table.reading)
    series = [pair for pair, keep in zip(series, wanted, strict=True) if keep]
    table.headings([column for _, column in series])
    entries: list[tuple[Cell, int, Cell, int]] = []
    for at, (days, column) in enumerate(series):
        table.use("date", days)
        for row, (day, cell) in enumerate(zip(days.cells, column.cells, strict=True)):
            if not is_missing(day):
                entries.append((day, at, cell, table.rows[row]))
            elif not is_missing(cell):
                raise FileError("", "not_a_date", f"{table.place(row, column)} has no date beside it. Add one.")
    stamps, across, cells, lines = zip(*entries, strict=True)
    table.reading.note("dates_joined", "Each series has its own dates, and they were joined on these, not by row.")
    stacked = replace(table, rows=list(lines))
    return joined(stacked, replace(dates[0], cells=stamps), [c for _, c in series], across, cells, meaning, dated=True)


def _note_ignored_dates(table: Table) -> None:
    places = list(table.reading.uses)
    kept = {table.where(column): column for column in table.columns}
    for before, place, after in zip(places, places[1:], places[2:], strict=False):
        between = all(side in kept and role_of(kept[side]) in ("amount", "price") for side in (before, after))
        if between and place not in kept and table.reading.uses[place].role == "date":
            message = f"The dates in {place} were left out, so {kept[after].name!r} was paired with the rest by row."
            table.reading.note("dates_assumed", f"{message} If they are its own dates, do not ignore them.")
