"""The numbers and dates of a file of holdings, a column at a time. A bad cell is recorded, so that all are reported."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from msrm.risk.types import Floats, Mask
from msrm.tables.cells.contracts import option_symbol
from msrm.tables.cells.dates import ORDERS, DateOrder
from msrm.tables.cells.grid import Cell
from msrm.tables.cells.labels import label
from msrm.tables.cells.numbers import is_missing
from msrm.tables.errors import FileError, choice
from msrm.tables.positions.rows import netted
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.time_order import read_dates

_NUMBERS = (
    "quantity",
    "minus",
    "strike",
    "multiplier",
    "volatility",
    "premium",
    "bid",
    "ask",
    "price",
    "rate",
    "dividend_yield",
)
# A column whose typical bare number is above this is in per cent.
_PER_CENT = {"volatility": 3.0, "rate": 0.25, "dividend_yield": 0.25}


@dataclass(frozen=True)
class Terms:
    """`numbers` has NaN, and `expiries` has None, where a row gives none. `faults` are by row and role."""

    numbers: dict[str, list[float]]
    expiries: dict[Cell, date | None]
    faults: dict[tuple[int, str], FileError]


def read_terms(
    table: Table, columns: dict[str, Column], normal: Mask, percent: bool | None, order: DateOrder | None
) -> Terms:
    """`normal` marks the rows whose volatility is in units of price. `percent` is what the user said of the others."""
    roles = [role for role in _NUMBERS if role in columns]
    values, bad = table.values_and_faults([columns[role] for role in roles])
    faults = {(row, roles[at]): fault for row, at, fault in bad}
    numbers = {role: values[:, at] for at, role in enumerate(roles)}
    if "minus" in numbers:
        numbers["quantity"] = netted(numbers["quantity"], numbers["minus"])
    for role in sorted(_PER_CENT.keys() & roles):
        bare = np.array([not (isinstance(cell, str) and "%" in cell) for cell in columns[role].cells])
        bare &= np.isfinite(numbers[role]) & ~(normal & (role == "volatility"))
        if _in_per_cent(table, columns[role], numbers[role][bare], role, percent if role == "volatility" else None):
            for row in np.flatnonzero(bare & (numbers[role] > 0) & (numbers[role] < 1)).tolist():
                if role == "volatility" and percent is None:
                    faults[row, role] = _unlike(table, row, columns[role])
            numbers[role] = np.where(bare, numbers[role] / 100, numbers[role])
    if "volatility" not in roles:
        table.reading.note_unused("no column gives volatilities", percent=percent)
    expiries = _expiries(table, columns, order)
    nothing = [np.nan] * len(table.rows)
    return Terms({role: numbers[role].tolist() if role in roles else nothing for role in _NUMBERS}, expiries, faults)


def _in_per_cent(table: Table, column: Column, bare: Floats, role: str, said: bool | None) -> bool:
    if said is not None or not bare.any():
        return bool(said)
    typical = float(np.median(np.abs(bare[bare != 0])))
    if typical > _PER_CENT[role] or ("%" in column.heading and (role != "volatility" or typical > 1)):
        remedy = "If not, set percent=false." if role == "volatility" else "If not, write them with a % sign."
        message = f"A typical {column.name!r} is {typical:g}, so they were read as per cent. {remedy}"
        table.reading.note("percent_assumed", message)
        return True
    return False


def _unlike(table: Table, row: int, column: Column) -> FileError:
    message = (
        f"{table.place(row, column)} is {label(column.cells[row])!r}, among volatilities in per cent. Write it as the "
        "others are, or set percent=true if it is so small."
    )
    return FileError("percent", "ambiguous_number", message, [choice("All are in per cent", percent="true")])


def _expiries(table: Table, columns: dict[str, Column], order: DateOrder | None) -> dict[Cell, date | None]:
    """By the reading of day and month that suits most cells. Expiries are in no order that could settle a tie."""
    stated = columns["expiry"].cells if "expiry" in columns else [""] * len(table.rows)
    symbols = [columns[role] for role in ("symbol", "underlying", "description") if role in columns]
    places = {cell: (row, columns["expiry"]) for row, cell in enumerate(stated) if cell != "" and not is_missing(cell)}
    for column in symbols:
        rows = {cell: row for row, cell in enumerate(column.cells) if stated[row] not in places}
        places |= {found.expiry: (row, column) for cell, row in rows.items() if (found := option_symbol(cell))}
    cells = list(places)
    readings = {each: read_dates(cells, each) for each in ([order] if order else ORDERS)}
    fewest = min(days.count(None) for days in readings.values())
    best = [each for each, days in readings.items() if days.count(None) == fewest]
    best = [each for each in best if each != "ymd"] or best
    for cell, *days in zip(cells, *(readings[each] for each in best), strict=True):
        if len(set(days)) > 1:
            message = (
                f"{table.place(*places[cell])} has {label(cell)!r}, and no expiry shows which part is the day. Set "
                "dates=dmy or dates=mdy."
            )
            raise FileError("dates", "ambiguous_date", message, [choice(f"Read them as {o}", dates=o) for o in best])
    return {cell: day and day.date() for cell, day in zip(cells, readings[best[0]], strict=True)}
