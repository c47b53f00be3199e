"""The order in time of a table's rows."""

import math
import re
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

from msrm.tables.cells.dates import ORDERS, DateOrder, is_date, parse_dates
from msrm.tables.cells.labels import DATE, label
from msrm.tables.cells.numbers import number
from msrm.tables.errors import FileError
from msrm.tables.formats.grid import Cell, letters
from msrm.tables.structure.table import Column, Table

# Spreadsheets count days from here, and these counts are 1954 to 2064.
_EPOCH = datetime(1899, 12, 30)
_SERIALS = (20_000, 60_000)
# A year, a year and month, or a Unix time in seconds or milliseconds.
_STAMP = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])?|\d{9,10}|\d{12,13}")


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
    return not any(map(math.isnan, _days(replace(column, cells=column.sample), "ymd")))


def _keeps_time(table: Table, column: Column) -> bool:
    """DT and DAY are tickers too, so numbers need more than such a heading."""
    if column.kind != "number":
        return column.kind == "text"
    if any(other.kind == "date" for other in table.columns):
        return False
    leads = column is table.columns[0] and column.is_whole
    return leads or holds_date_numbers(column) or is_sorted([number(cell, ".") for cell in column.sample])


def _counts_days(table: Table, column: Column) -> bool:
    days = [number(cell, ".") for cell in column.cells]
    steps = [later - earlier for earlier, later in pairwise(days)]
    if len(days) < 3 or not all(day.is_integer() for day in days) or not (min(steps) > 0 or max(steps) < 0):
        return False
    serial = _SERIALS[0] < min(days) and max(days) < _SERIALS[1] and max(map(abs, steps)) <= 31
    # Only a factor needs a name, so under an empty heading these cannot be its values.
    stamps = table.header and not column.name and all(_STAMP.fullmatch(f"{day:.0f}") for day in days)
    return serial or stamps or all(parse_dates(column.cells, "ymd"))


def times(table: Table, column: Column, order: DateOrder | None) -> list[float]:
    """A number for each row that sorts as its date does."""
    readings = [_days(column, each) for each in ([order] if order else ORDERS)]
    valid = [days for days in readings if not any(map(math.isnan, days))]
    plain = [number(cell, ".") for cell in column.cells]
    if not valid and not any(map(math.isnan, plain)):
        return plain
    if not valid:
        days = min(readings, key=lambda days: sum(map(math.isnan, days)))
        row = next(row for row, day in enumerate(days) if math.isnan(day))
        message = (
            f"{table.place(row, column)} is {label(column.cells[row])!r}, which is not a date like the others. Write "
            f"dates as 2024-01-31, or set ignore={letters(column.index)} and say by order which way the rows run."
        )
        raise FileError("dates", "not_a_date", message)
    # Nobody keeps prices in an order that is sorted under one reading by accident.
    likely = [days for days in valid if is_sorted(days)] or valid
    half_converted = len(set(map(type, column.cells))) > 1 and not is_sorted(likely[0]) and len(valid) < len(readings)
    if half_converted:
        message = (
            f"Column {column.name!r} mixes dates with text and is out of order, as when a spreadsheet has swapped day "
            "and month wherever it could. Correct the dates, or set dates=dmy or dates=mdy if they are right."
        )
        raise FileError("dates", "ambiguous_date", message)
    if len({tuple(sorted(range(len(days)), key=days.__getitem__)) for days in likely}) > 1:
        row = next(row for row, each in enumerate(zip(*likely, strict=True)) if len(set(each)) > 1)
        message = (
            f"{table.place(row, column)} is {label(column.cells[row])!r}, and the order of the rows depends on which "
            "part is the day. Set dates=dmy, dates=mdy or dates=ymd."
        )
        raise FileError("dates", "ambiguous_date", message)
    return likely[0]


def is_sorted(days: list[float]) -> bool:
    return days == sorted(days) or days == sorted(days, reverse=True)


def is_stamp(cell: Cell) -> bool:
    return is_date(cell) or not math.isnan(number(cell, "."))


def _days(column: Column, order: DateOrder) -> list[float]:
    days = []
    for cell, moment in zip(column.cells, parse_dates(column.cells, order), strict=True):
        if moment:
            days.append((moment - _EPOCH).total_seconds() / 86_400)
        else:
            days.append(serial if _SERIALS[0] < (serial := number(cell, ".")) < _SERIALS[1] else math.nan)
    return days
