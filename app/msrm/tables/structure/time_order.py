"""The order in time of a table's rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise

from msrm.tables.cells.dates import ORDERS, DateOrder, in_utc, is_date, is_iso, parse_dates, parse_period
from msrm.tables.cells.grid import Cell
from msrm.tables.cells.labels import DATE, TOTAL, label
from msrm.tables.cells.numbers import is_missing, number, numbers
from msrm.tables.errors import FileError, choice
from msrm.tables.structure.table import Column, Table

# Spreadsheets count days from here, and these counts are 1954 to 2064.
_EPOCH = datetime(1899, 12, 30)
_SERIALS = (20_000, 60_000)


@dataclass(frozen=True)
class Timeline:
    """For each row, a number that sorts as its date does, and that date. Steps such as 1, 2, 3 have no dates."""

    keys: list[float]
    dates: list[datetime] | None

    @property
    def days(self) -> list[datetime]:
        """The calendar days, as each row's own clock shows them."""
        return [datetime(date.year, date.month, date.day) for date in self.dates or ()]

    def iso(self, rows: Sequence[int]) -> list[str] | None:
        """Calendar days, or if a day has several times, those times. One with an offset is given in UTC."""
        if self.dates is None:
            return None
        dates = [self.dates[row] for row in rows]
        if len({date.date() for date in dates}) == len(set(dates)):
            return [date.date().isoformat() for date in dates]
        return [in_utc(date).isoformat() for date in dates]


def date_columns(table: Table) -> list[Column]:
    """Those that hold dates. Bare numbers count if so headed, or if they come first and act as dates."""
    found = [c for c in table.columns if c.kind == "date" or (c.name in DATE and _keeps_time(table, c))]
    if len(found) == len(table.columns) and found[0].kind == "number":
        return []
    first = table.columns[0]
    if not found and len(table.columns) > 1 and first.kind == "number" and _counts_days(table, first):
        message = f"The first column ({first.name!r}) was read as dates. If it is data, move it to the right."
        table.reading.note("dates_assumed", message)
        return [first]
    return sorted(found, key=lambda column: column.kind != "date")


def holds_date_numbers(column: Column) -> bool:
    """Whether every cell is a spreadsheet's count of days, or like 20240131."""
    return all(read_dates(column.sample, "ymd"))


def _keeps_time(table: Table, column: Column) -> bool:
    """DT and DAY are tickers too, so numbers need more than such a heading."""
    if column.kind != "number":
        return column.kind == "text"
    if any(other.kind == "date" for other in table.columns):
        return False
    leads = column is table.columns[0] and column.is_whole
    return leads or holds_date_numbers(column) or is_sorted([number(cell, ".") for cell in column.sample])


def _counts_days(table: Table, column: Column) -> bool:
    if not column.is_whole:
        return False
    days = numbers(column.cells, ".").tolist()
    steps = [later - earlier for earlier, later in pairwise(days)]
    if len(days) < 2 or not all(day.is_integer() for day in days) or not (min(steps) > 0 or max(steps) < 0):
        return False
    serial = _SERIALS[0] < min(days) and max(days) < _SERIALS[1] and max(map(abs, steps)) <= 31
    # Only a factor needs a name, so under an empty heading these cannot be its values.
    stamps = table.header and not column.name and all(parse_period(f"{day:.0f}") for day in days)
    return bool(stamps) or (len(days) > 2 and (serial or all(parse_dates(column.cells, "ymd"))))


def timeline(table: Table, column: Column, order: DateOrder | None) -> Timeline:
    """Day and month are in doubt only if the order of the rows is. Otherwise the closest-knit reading is taken."""
    if all(isinstance(cell, datetime) or is_iso(cell) for cell in column.cells):
        order = "ymd"
    readings = {each: read_dates(column.cells, each) for each in ([order] if order else ORDERS)}
    valid = {each: _timeline(list(filter(None, dates))) for each, dates in readings.items() if all(dates)}
    if not valid and not any(map(math.isnan, plain := numbers(column.cells, ".").tolist())):
        periods = [parse_period(label(cell)) for cell in plain]
        return Timeline(plain, list(filter(None, periods)) if all(periods) else None)
    if not valid:
        row = min(readings.values(), key=lambda dates: dates.count(None)).index(None)
        message = (
            f"{table.place(row, column)} is {label(column.cells[row])!r}, which is not a date like the others. Write "
            "dates as 2024-01-31."
        )
        raise FileError("dates", "not_a_date", message)
    # Nobody keeps prices in an order that is sorted under one reading by accident.
    likely = {each: line for each, line in valid.items() if is_sorted(line.keys)} or valid
    keys = [line.keys for line in likely.values()]
    half_converted = len(set(map(type, column.cells))) > 1 and not is_sorted(keys[0]) and len(valid) < len(readings)
    choices = [choice(f"Read the dates as {each}", dates=each) for each in valid]
    if half_converted:
        message = (
            f"Column {column.name!r} mixes dates with text and is out of order, as when a spreadsheet has swapped day "
            "and month wherever it could. Correct the dates, or set dates=dmy or dates=mdy if they are right."
        )
        raise FileError("dates", "ambiguous_date", message, choices)
    if len({tuple(sorted(range(len(days)), key=days.__getitem__)) for days in keys}) > 1:
        row = next(row for row, each in enumerate(zip(*keys, strict=True)) if len(set(each)) > 1)
        message = (
            f"{table.place(row, column)} is {label(column.cells[row])!r}, and the order of the rows depends on which "
            "part is the day. Set dates=dmy, dates=mdy or dates=ymd."
        )
        raise FileError("dates", "ambiguous_date", message, choices)
    best = min(likely, key=lambda each: max((b - a for a, b in pairwise(sorted(likely[each].keys))), default=0))
    if any(days != keys[0] for days in keys):
        message = f"The dates in {column.name!r} were read as {best}, which changes no number. If wrong, set dates."
        table.reading.note("dates_assumed", message)
    return likely[best]


def timeline_of(cells: list[Cell], table: Table, column: Column, order: DateOrder | None) -> Timeline:
    """Of some of the column's distinct cells. A refusal names the first row that has one."""
    lines = dict(zip(reversed(column.cells), reversed(table.rows), strict=True))
    return timeline(replace(table, rows=[lines[cell] for cell in cells]), replace(column, cells=cells), order)


def days_of(table: Table, column: Column, order: DateOrder | None) -> list[date | None]:
    """The day of each row, or None where its cell is empty or names a total."""
    cells = [cell for cell in dict.fromkeys(column.cells) if not is_missing(cell) and cell not in TOTAL]
    line = timeline_of(cells, table, column, order)
    days = {cell: day.date() for cell, day in zip(cells, line.days, strict=False)}
    return [days.get(cell) for cell in column.cells]


def is_sorted(days: list[float]) -> bool:
    return days == sorted(days) or days == sorted(days, reverse=True)


def is_stamp(cell: Cell) -> bool:
    return is_date(cell) or not math.isnan(number(cell, "."))


def read_dates(cells: Sequence[Cell], order: DateOrder) -> list[datetime | None]:
    """In any spelling, or as a spreadsheet's count of days."""
    return [
        date or _from_serial(number(cell, ".")) for cell, date in zip(cells, parse_dates(cells, order), strict=True)
    ]


def _from_serial(days: float) -> datetime | None:
    return _EPOCH + timedelta(seconds=round(86_400 * days)) if _SERIALS[0] < days < _SERIALS[1] else None


def _timeline(dates: list[datetime]) -> Timeline:
    return Timeline([(in_utc(date) - _EPOCH).total_seconds() for date in dates], dates)
