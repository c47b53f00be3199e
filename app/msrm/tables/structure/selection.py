"""The rows that the user wants: by the value of a column, or between two dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from msrm.risk.types import Mask
from msrm.tables.cells.dates import DateOrder, is_iso
from msrm.tables.cells.grid import letters, listing
from msrm.tables.cells.labels import FACTOR, MEMBER, fold, group
from msrm.tables.cells.numbers import number, numbers
from msrm.tables.errors import FileError
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.time_order import days_of


@dataclass(frozen=True)
class Period:
    """The first and last days to read, and the order of day, month and year in the file."""

    start: date | None = None
    end: date | None = None
    order: DateOrder | None = None

    def __bool__(self) -> bool:
        return bool(self.start or self.end)

    def holds(self, days: Sequence[date | None]) -> list[bool]:
        """A row without a date is kept, for its reader to judge. It is an error if no date is inside."""
        first, last = self.start or date.min, self.end or date.max
        known = [day for day in days if day]
        if not any(first <= day <= last for day in known):
            span = f"runs from {min(known)} to {max(known)}" if known else "has no dates"
            message = f"No row is between start and end: the file {span}. Change or drop them."
            raise FileError("start" if self.start else "end", "no_data", message)
        return [day is None or first <= day <= last for day in days]

    def of(self, table: Table, dates: Column | None) -> Table:
        if not self:
            return table
        return table.keeping(np.flatnonzero(self.holds(days_of(table, dates, self.order) if dates else [])).tolist())


def selected(table: Table) -> Table:
    """The rows that `where` keeps: in each column that it names, any of its values, and none of those after a `!`."""
    conditions: dict[Column, list[str]] = {}
    for condition in table.reading.where:
        column, value = parsed(table, condition)
        conditions.setdefault(column, []).append(value)
    kept = np.ones(len(table.rows), dtype=np.bool_)
    for column, values in conditions.items():
        wanted = [_matching(table, column, value) for value in values if not value.startswith("!")]
        unwanted = [_matching(table, column, value[1:]) for value in values if value.startswith("!")]
        kept &= (np.any(wanted, axis=0) | (not wanted)) & ~np.any(unwanted, axis=0)
    if not kept.any():
        raise FileError("where", "no_data", "No row meets every condition of where. Drop one.")
    # A number that chose the rows is the same in all of them, and is no value.
    spent = [
        column
        for column, values in conditions.items()
        if column.kind == "number" and len(values) == 1 and values[0][:1] != "!"
        if column.name not in MEMBER and column.name not in FACTOR
    ]
    return table.without(spent).keeping(np.flatnonzero(kept).tolist()) if conditions else table


def parsed(table: Table, condition: str, option: str = "where") -> tuple[Column, str]:
    """Either side may have a colon of its own."""
    for cut in (at for at, sign in enumerate(condition) if sign == ":"):
        if found := columns_called(table.columns, condition[:cut].strip()):
            return found[0], condition[cut + 1 :].strip()
    message = f"{condition!r} is not COLUMN:VALUE. Give {option} one of {listing(c.name for c in table.columns)}."
    raise FileError(option, "unknown_column", message)


def columns_called(columns: Sequence[Column], name: str) -> list[Column]:
    """By heading, or else by letter."""
    found = [column for column in columns if fold(column.name) == fold(name)]
    return found or [column for column in columns if letters(column.index) == name.removeprefix("column ")]


def _matching(table: Table, column: Column, value: str) -> Mask:
    """Names match in any spelling, and so do numbers, and a date given as 2024-01-31."""
    names, places = group(column.cells)
    found = np.array([fold(name) == fold(value) for name in names])[places]
    if not found.any() and is_iso(value):
        found = np.array([str(day) == value for day in days_of(table, column, None)])
    if not found.any():
        found = numbers(column.cells, "," if table.reading.decimal == "comma" else ".") == number(value, ".")
    if not found.any():
        others = [each for each in table.reading.where if parsed(table, each)[0] is not column]
        choices = replace(table, reading=replace(table.reading, where=others)).choosing(column)
        message = f"No row has {value!r} in {column.name!r}. Give where one of {listing(names)}."
        raise FileError("where", "no_data", message, choices)
    return np.asarray(found)
