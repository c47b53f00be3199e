"""Series that do not share their rows, joined into a table with a row a date and a column a name."""

from calendar import FRIDAY, SATURDAY, SUNDAY
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from msrm.risk.types import Mask
from msrm.tables.cells.dates import in_utc
from msrm.tables.cells.grid import MAX_CELLS, Cell, require_at_most
from msrm.tables.cells.labels import group, label
from msrm.tables.errors import FileError
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.time_order import timeline_of


def joined(
    table: Table,
    stamps: Column,
    columns: list[Column],
    across: Sequence[int],
    values: Sequence[Cell],
    meaning: Meaning,
    dated: bool,
) -> Table:
    """Row `i` of the table gives `values[i]` to `columns[across[i]]`. A cell that no row gives is left empty."""
    keys, down = _calendar(table, stamps, across, meaning) if dated else group(stamps.cells)
    require_at_most(len(keys) * len(columns), MAX_CELLS, "dates times names")
    cells: list[list[Cell]] = [[""] * len(keys) for _ in columns]
    lines: dict[int, int] = {}
    for row, (i, j, value) in enumerate(zip(down, across, values, strict=True)):
        if cells[j][i] != "":
            message = (
                f"Row {table.rows[row]} repeats {columns[j].name!r} for {label(keys[i])!r}. Keep one, or set factor to "
                "the columns that tell them apart, or keep only some rows by where=COLUMN:VALUE."
            )
            raise FileError("", "duplicate_name", message)
        cells[j][i] = "n/a" if value == "" else value
        lines.setdefault(i, table.rows[row])
    # A heading that the later steps know, so that they take these labels for what they are.
    index = Column(stamps.index, stamps.name if dated else "Scenario", keys)
    filled = [replace(column, cells=each) for column, each in zip(columns, cells, strict=True)]
    return replace(table, columns=[index, *filled], rows=list(lines.values()), joined=True)


def _calendar(
    table: Table, stamps: Column, across: Sequence[int], meaning: Meaning
) -> tuple[Sequence[Cell], list[int]]:
    """The distinct dates, and each row's place among them. Daily data meet on the day that their own clocks show."""
    cells = list(dict.fromkeys(stamps.cells))
    try:
        line = timeline_of(cells, table, stamps, meaning.period.order)
    except FileError:
        if meaning.prices:
            raise
        return group(stamps.cells)
    if line.dates is None:
        return group(stamps.cells)
    dates, days = dict(zip(cells, line.dates, strict=True)), dict(zip(cells, line.days, strict=True))
    early = np.zeros(len(across), dtype=np.bool_)
    if len({date.timetz() for date in line.dates}) > 1:
        early = _stamped_the_evening_before([dates[cell] for cell in stamps.cells], across)
    keys = [days[cell] + timedelta(1) if shift else days[cell] for cell, shift in zip(stamps.cells, early, strict=True)]
    if len(set(zip(keys, across, strict=True))) < len(across):
        keys = [in_utc(dates[cell]) for cell in stamps.cells]
    elif early.any():
        message = (
            f"{table.place(int(early.argmax()), stamps)} is the first of {early.sum():,} times, late on Sundays to "
            "Thursdays, that were taken for the next day's midnight in another zone. If wrong, write the days alone."
        )
        table.reading.note("dates_assumed", message)
    elif len(set(keys)) < len(cells):
        table.reading.note("dates_joined", "The series were joined by calendar day, whatever their times and zones.")
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    return list(places), [places[key] for key in keys]


def _stamped_the_evening_before(dates: list[datetime], across: Sequence[int]) -> Mask:
    """Tokyo's Monday starts at 15:00 on Sunday in UTC. So a series with late Sundays and no Fridays is early."""
    weekdays, series = np.array([date.weekday() for date in dates]), np.array(across)
    late = np.array([date.hour >= 12 and date.minute in (0, 30) for date in dates])
    sundays, weekends = (series[late & np.isin(weekdays, days)] for days in ([SUNDAY], [FRIDAY, SATURDAY]))
    return np.asarray(late & np.isin(series, np.setdiff1d(sundays, weekends)))
