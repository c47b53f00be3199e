"""Positions: wide, with a member a row, or long, with a position a row."""

import re
from dataclasses import dataclass

import numpy as np

from msrm.risk.types import Floats
from msrm.tables.cells.labels import COUNTER, DATE, FACTOR, MEMBER, NAME, QUANTITY, REMARK, Heading, fold, group, label
from msrm.tables.cells.numbers import is_blank
from msrm.tables.errors import FileError
from msrm.tables.formats.grid import ReadOptions, listing
from msrm.tables.structure.layout import read_table
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.time_order import holds_date_numbers
from msrm.tables.structure.totals import Totals, long_total_rows, without_total_columns, without_total_rows

_SHEETS = Heading(r"(.* )?(positions?|holdings?|portfolio|book|exposures?)( .*)?")
_SIDES = {"buy": 1, "b": 1, "long": 1, "l": 1, "bought": 1, "sell": -1, "s": -1, "short": -1, "sold": -1}
_SIDE = Heading(r"side|direction|sign|sens|(b|l|buy|long) ?(s|sell|short)")
_ROLES = {"member": MEMBER, "factor": FACTOR, "quantity": QUANTITY}
_REMEDY = "set missing=drop to take a missing cell as no position"
# Pivot tables write a name once, above its other rows.
_UNNAMED_REMEDY = "repeat each name in all of its rows. With missing=drop, the positions that have no name are lost"


@dataclass(frozen=True)
class PositionTable:
    members: list[str]
    factors: list[str] | None
    quantities: Floats


def read_positions(
    body: bytes, reading: ReadOptions, named: dict[str, str], transpose: bool | None, totals: Totals
) -> PositionTable:
    """`named` gives the headings that the user chose for "member", "factor" and "quantity"."""
    table = read_table(body, reading, _SHEETS, list(named.values()))
    if not table.header and reading.header_row is None:
        message = (
            "No row of headings was found. Set header_row to it. If the file has none, and a column for each factor "
            "in the model's order, set header_row=0."
        )
        raise FileError("header_row", "ambiguous_header", message)
    chosen = {role: table.named(name, role) for role, name in named.items()}
    if len(set(chosen.values())) < len(chosen):
        raise FileError("", "ambiguous_columns", "member, factor and quantity must name three different columns.")
    labels = _label_columns(table)
    names = _row_names(table, labels, chosen)
    if names is None:
        return _long(table, _roles(table, labels, chosen), totals)
    if transpose is None and "member" not in chosen and names.name in FACTOR:
        transpose = True
        message = f"The rows are headed {names.name!r}, so they were read as factors. If not, set transpose=false."
        reading.note("transposed", message)
    if transpose:
        table = table.transposed(names)
        names = table.columns[0]
    return _wide(table, names, totals)


def _label_columns(table: Table) -> list[Column]:
    """Words, and codes under a member's or a factor's heading. "Stocks" and "Banks" may as well head quantities."""
    words = [c for c in table.columns if c.kind == "text"]
    long = any(c.name in QUANTITY for c in table.columns)
    codes = [c for c in table.columns if c.kind == "number" and c.is_whole]
    labels = list(words)
    for family in (MEMBER, FACTOR):
        if not any(c.name in family for c in words):
            first = table.columns[0]
            likely = long or any(len(set(c.cells)) < len(c.cells) for c in labels if c.name not in REMARK)
            labels += [c for c in codes if c.name in family and (likely or (c is first and _has_no_names(words)))][:1]
    return sorted(labels, key=lambda column: column.index)


def _has_no_names(words: list[Column]) -> bool:
    return not any(column.name == "" or column.name in MEMBER or column.name in NAME for column in words)


def _row_names(table: Table, labels: list[Column], chosen: dict[str, Column]) -> Column | None:
    """The column that names the rows of a wide table, or None if the table is long."""
    if "factor" in chosen or "quantity" in chosen:
        return None
    first = table.columns[0]
    if not labels and (first.name in COUNTER or first.name in NAME) and table.header:
        return first
    if not labels:
        message = f"No column names the members. Add one, or set member to one of {_headings(table.columns)}."
        if "member" not in chosen:
            raise FileError("member", "ambiguous_columns", message)
    preferred = (c for c in labels if c.name in MEMBER)
    names = (
        chosen.get("member") or next(preferred, None) or next((c for c in labels if c.name not in REMARK), labels[0])
    )
    others = [
        c
        for c in labels
        if c is not names and c.name not in REMARK and (c.is_words or c.name in FACTOR or c.index < names.index + 2)
    ]
    numeric = [c for c in table.columns if c.kind == "number" and c not in labels and c is not names]
    if not others:
        return names
    repeats = len(group(names.cells)[0]) < len(names.cells)
    if repeats or len(numeric) < 2 or any(c.name in FACTOR for c in labels) or any(c.name in QUANTITY for c in numeric):
        return None
    return names if "member" in chosen or all(c.index > numeric[-1].index or c.name in NAME for c in others) else None


def _wide(table: Table, names: Column, totals: Totals) -> PositionTable:
    counters = [
        c for c in table.columns[:1] if c.name in COUNTER and c.index < names.index and c.is_whole and table.header
    ]
    empty_remarks = [c for c in table.columns if c.name in REMARK and c.kind == "empty"]
    dates = [c for c in table.columns if c.name in DATE and c.kind == "number" and holds_date_numbers(c)]
    if dates:
        table.reading.note("columns_skipped", f"Columns of dates were left out: {_headings(dates)}.")
    columns = table.amounts([names, *counters, *empty_remarks, *dates])
    table.headings(columns)
    values = table.values(columns, dash=0.0)
    rows = without_total_rows(table, names.cells, values, totals)
    kept = without_total_columns(table, columns, values[rows], totals)
    columns, values = [columns[at] for at in kept], values[:, kept]
    rows = _complete(table, rows, [names], columns, values)
    members, places = _names(table, names, rows)
    if len(members) < len(rows):
        repeated = listing(members[at] for at in np.flatnonzero(np.bincount(places) > 1))
        table.reading.note("rows_added", f"Members with several rows had them added up: {repeated}.")
    quantities = np.zeros((len(members), len(columns)))
    np.add.at(quantities, places, np.nan_to_num(values[rows]))
    return PositionTable(members, table.headings(columns), quantities)


def _roles(table: Table, labels: list[Column], chosen: dict[str, Column]) -> dict[str, Column]:
    """Each role goes to the column that the user named, else the one so headed, else the only one that fits."""
    roles = dict(chosen)
    labels = [c for c in labels if c.name not in REMARK and not _is_side(c)]
    numeric = [c for c in table.columns if c.kind == "number" and c not in labels]
    numeric = [c for c in numeric if c.name not in DATE and c.name not in COUNTER]
    pools = {"member": labels, "factor": labels, "quantity": numeric}
    # With no repeated label and no telling heading, this may as well be a wide file with words in a column of numbers.
    repeats = any(len(set(c.cells)) < len(c.cells) for c in labels)
    sure = repeats or chosen or any(c.name in FACTOR or c.name in QUANTITY for c in table.columns)
    for by_heading in (True, False) if sure else (True,):
        for role, pool in pools.items():
            free = [c for c in pool if c not in roles.values() and (not by_heading or c.name in _ROLES[role])]
            if len(free) == 1:
                roles.setdefault(role, free[0])
    if list(roles) == ["quantity"] and len(labels) == 2:
        roles |= {"member": labels[0], "factor": labels[1]}
        message = f"{labels[0].name!r} was read as the member and {labels[1].name!r} as the factor. If not, set both."
        table.reading.note("columns_assumed", message)
    if open_roles := [role for role in _ROLES if role not in roles]:
        message = (
            f"The file seems to have one position a row. Which column is the {' or the '.join(open_roles)}? "
            f"Set member and factor from {_headings(labels or table.columns)}, "
            f"and quantity from {_headings(numeric or table.columns)}. "
            "If it has one member a row, correct or ignore the other columns that hold words."
        )
        raise FileError(open_roles[0], "ambiguous_columns", message)
    return roles


def _long(table: Table, roles: dict[str, Column], totals: Totals) -> PositionTable:
    member, factor, quantity = (roles[role] for role in _ROLES)
    values = table.values([quantity], dash=0.0)
    others = [column for column in table.columns if column not in roles.values()]
    sums = long_total_rows(table, member, factor, values, totals)
    rows = _complete(table, sorted(set(range(len(values))) - sums), [member, factor], [quantity], values)
    amounts = np.nan_to_num(values[rows, 0])
    for column in others:
        if _is_side(column):
            amounts = _signed(table, column, rows, amounts)
        elif column.kind == "date" and len(dates := {column.cells[row] for row in rows}) > 1:
            message = f"Positions were added up over the {len(dates)} dates in {column.name!r}. Is that one book?"
            table.reading.note("several_dates", message)
    (members, down), (factors, across) = _names(table, member, rows), _names(table, factor, rows)
    quantities = np.zeros((len(members), len(factors)))
    np.add.at(quantities, (down, across), amounts)
    return PositionTable(members, factors, quantities)


def _complete(table: Table, rows: list[int], labels: list[Column], amounts: list[Column], values: Floats) -> list[int]:
    """The rows that have their labels, after reporting every missing cell."""
    blank = np.array([[is_blank(cell) for cell in column.cells] for column in labels]).T
    gaps = np.zeros((len(values), len(labels) + len(amounts)), dtype=np.bool_)
    gaps[rows] = np.hstack([blank, np.isnan(values)])[rows]
    remedy = _UNNAMED_REMEDY if gaps[:, : len(labels)].any() else _REMEDY
    table.report_missing(gaps, labels + amounts, remedy, "Each was taken as no position.")
    if not (rows := [row for row in rows if not blank[row].any()]):
        raise FileError("", "no_data", "No row names a position. Fill in the members and factors.")
    return rows


def _names(table: Table, column: Column, rows: list[int]) -> tuple[list[str], list[int]]:
    names, places = group([column.cells[row] for row in rows])
    seen: dict[str, str] = {}
    for name in table.checked(names):
        if (first := seen.setdefault(re.sub(r"[ .,_]", "", fold(name)), name)) != name:
            message = f"{first!r} and {name!r} were kept apart. If they are one, spell them alike."
            table.reading.note("similar_names", message)
    return names, places


def _is_side(column: Column) -> bool:
    sides = set(map(fold, column.sample))
    return column.kind == "text" and (column.name in _SIDE or (sides <= _SIDES.keys() and min(map(len, sides)) > 1))


def _signed(table: Table, side: Column, rows: list[int], amounts: Floats) -> Floats:
    """Apply a column of buy and sell, unless the quantities already carry its signs."""
    signs = np.array([_SIDES.get(fold(side.cells[row]), 0) for row in rows])
    wrong = (signs == 0) | ((amounts < 0).any() & (signs * amounts < 0))
    if (wrong := wrong & (amounts != 0)).any():
        row = rows[int(wrong.argmax())]
        message = (
            f"{table.place(row, side)} is {label(side.cells[row])!r}, which is not buy, sell, long or short, or goes "
            f"against the quantity's sign. Correct it, or set ignore={side.name} if the quantities are signed."
        )
        raise FileError("ignore", "ambiguous_sign", message)
    if (signs * amounts < 0).any():
        table.reading.note("signs_applied", f"Quantities that {side.name!r} marks as sold or short were made negative.")
    return np.asarray(signs * np.abs(amounts))


def _headings(columns: list[Column]) -> str:
    return listing(column.name for column in columns)
