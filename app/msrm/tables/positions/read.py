"""From a file to the positions of each member in each factor."""

import re
from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.types import Floats
from msrm.tables.cells.labels import COUNTER, DATE, FACTOR, MEMBER, NAME, QUANTITY, REMARK, Heading, fold, group, label
from msrm.tables.cells.numbers import is_blank, number
from msrm.tables.cells.quotes import quote_field
from msrm.tables.errors import FileError, choice, each_of
from msrm.tables.formats.grid import listing
from msrm.tables.positions.columns import LongColumns, is_one_account, long_columns
from msrm.tables.positions.unlike import check_like_amounts
from msrm.tables.reading import ReadOptions
from msrm.tables.structure.currencies import note_currencies
from msrm.tables.structure.layout import read_table
from msrm.tables.structure.roles import SIGNS, having, record_roles
from msrm.tables.structure.table import Column, Table, combined
from msrm.tables.structure.time_order import holds_date_numbers
from msrm.tables.structure.totals import Totals, long_total_rows, without_total_columns, without_total_rows

_SHEETS = Heading(r"(.* )?(positions?|holdings?|portfolio|book|exposures?)( .*)?")
_ONE_ACCOUNT = "Portfolio"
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
    """`named` gives the headings that the user chose for "member", "factor", "quantity" and "times"."""
    table = read_table(body, reading, _SHEETS, list(named.values()))
    if not table.header and reading.header_row is None:
        message = (
            "No row of headings was found. Set header_row to it. If the file has none, and a column for each factor "
            "in the model's order, set header_row=0."
        )
        raise FileError("header_row", "ambiguous_header", message, [choice("There are no headings", header_row=0)])
    chosen = {role: table.all_named(names, role) for role, names in named.items()}
    if len({column for columns in chosen.values() for column in columns}) < sum(map(len, chosen.values())):
        raise FileError("", "ambiguous_columns", "member, factor, quantity and times must name different columns.")
    if len(chosen.get("quantity", ())) > 1:
        raise FileError(
            "quantity", "ambiguous_columns", "quantity names one column. Set times to multiply it by others."
        )
    labels = _label_columns(table)
    one_account = transpose is None and "member" not in chosen and is_one_account(table, labels)
    names = None if one_account else _row_names(table, labels, chosen)
    if names is None:
        columns = long_columns(table, labels, chosen)
        return _long(table, columns, chosen.get("times", []), "factor" in chosen, totals)
    table = table.without(chosen.get("member", [])[1:])
    table = replace(table, columns=[names if column.index == names.index else column for column in table.columns])
    if transpose is None and "member" not in chosen and names.name in FACTOR:
        transpose = True
        message = f"The rows are headed {names.name!r}, so they were read as factors. If not, set transpose=false."
        reading.note("transposed", message)
    if transpose:
        table = table.transposed(names)
        names = table.columns[0]
        record_roles(table)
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


def _row_names(table: Table, labels: list[Column], chosen: dict[str, list[Column]]) -> Column | None:
    """The column that names the rows of a wide table, or None if the table is long."""
    if chosen.keys() - {"member"}:
        return None
    first = table.columns[0]
    if not labels and (first.name in COUNTER or first.name in NAME) and table.header:
        return first
    if not labels:
        message = f"No column names the members. Add one, or set member to one of {_headings(table.columns)}."
        if "member" not in chosen:
            codes = (c.name for c in table.columns if c.is_whole)
            raise FileError("member", "ambiguous_columns", message, each_of("member", codes))
    preferred = (c for c in labels if c.name in MEMBER)
    own = chosen.get("member") or [
        next(preferred, None) or next((c for c in labels if c.name not in REMARK), labels[0])
    ]
    names = combined(own)
    others = [
        c
        for c in labels
        if c not in own and c.name not in REMARK and (c.is_words or c.name in FACTOR or c.index < names.index + 2)
    ]
    numeric = [c for c in table.columns if c.kind == "number" and c not in labels and c not in own]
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
    table.use("member", names)
    table.use("amount", *columns)
    note_currencies(table, columns[0], rows)
    members, places = _names(table, names, rows)
    if len(members) < len(rows):
        repeated = listing(members[at] for at in np.flatnonzero(np.bincount(places) > 1))
        table.reading.note("rows_added", f"Members with several rows had them added up: {repeated}.")
    quantities = np.zeros((len(members), len(columns)))
    np.add.at(quantities, places, np.nan_to_num(values[rows]))
    return PositionTable(members, table.headings(columns), quantities)


def _long(
    table: Table, columns: LongColumns, times: list[Column], factor_chosen: bool, totals: Totals
) -> PositionTable:
    """`times` are columns that multiply the quantity, such as a price and an exchange rate."""
    factor, quantity = columns.factor, columns.quantity
    values = table.values([quantity, *times], dash=0.0)
    table.use("price", *times)
    member = columns.member or _one_account(table, columns)
    sums = long_total_rows(
        table, columns.member or replace(member, cells=[""] * len(values)), factor, values[:, :1], totals
    )
    rows = _complete(table, sorted(set(range(len(values))) - sums), [member, factor], [quantity, *times], values)
    amounts = np.nan_to_num(values[rows]).prod(axis=1)
    sides = [column for column in having(table.columns, "side") if not table.is_used(column)]
    for column in sides:
        table.use("side", column)
        amounts = _signed(table, column, rows, amounts)
    if columns.count and not sides and amounts.min() >= 0:
        amounts = _signed_as(table, columns.count, rows, amounts)
    for column in table.columns:
        if (
            column.kind == "date"
            and not table.is_used(column)
            and len(dates := {column.cells[row] for row in rows}) > 1
        ):
            message = f"Positions were added up over the {len(dates)} dates in {column.name!r}. Is that one book?"
            table.reading.note("several_dates", message)
    (members, down), (factors, across) = _names(table, member, rows), _names(table, factor, rows)
    check_like_amounts(table, rows, list(zip(down, across, strict=True)), quantity, factor_chosen)
    # Counts have no currency, and a multiplier that is no price may be an exchange rate.
    if all(quote_field(c.name) for c in times) and (times or not table.is_used(quantity, "quantity")):
        note_currencies(table, quantity, rows, ", or set times to a column of exchange rates")
    quantities = np.zeros((len(members), len(factors)))
    np.add.at(quantities, (down, across), amounts)
    return PositionTable(members, factors, quantities)


def _one_account(table: Table, columns: LongColumns) -> Column:
    """The member of a file that names none. A lone column of numbers gives its heading, as in a table on its side."""
    lone = sum(column.kind == "number" and column is not columns.factor for column in table.columns) == 1
    name = (columns.quantity.name if lone else "") or _ONE_ACCOUNT
    table.reading.note("one_member", f"No column names a member, so all positions are those of one, {name!r}.")
    return Column(columns.factor.index, "", [name] * len(table.rows))


def _complete(table: Table, rows: list[int], labels: list[Column], amounts: list[Column], values: Floats) -> list[int]:
    """The rows that have their labels, after reporting every missing cell."""
    blank = np.array([[is_blank(cell) for cell in column.cells] for column in labels]).T
    gaps = np.zeros((len(values), len(labels) + len(amounts)), dtype=np.bool_)
    gaps[rows] = np.hstack([blank, np.isnan(values)])[rows]
    unnamed = gaps[:, : len(labels)].any()
    remedy = _UNNAMED_REMEDY if unnamed else _REMEDY
    choices = [] if unnamed else [choice("Take a gap as no position", missing="drop")]
    table.report_missing(gaps, labels + amounts, remedy, "Each was taken as no position.", choices)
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


def _signed_as(table: Table, count: Column, rows: list[int], amounts: Floats) -> Floats:
    """Some statements show a short holding's value without its sign."""
    short = np.array([number(count.cells[row], ".") < 0 or number(count.cells[row], ",") < 0 for row in rows])
    if amounts[short].any():
        table.reading.note("signs_applied", f"Values were made negative where {count.name!r} is.")
    return np.where(short, -amounts, amounts)


def _signed(table: Table, side: Column, rows: list[int], amounts: Floats) -> Floats:
    """Apply a column of buy and sell, unless the quantities already carry its signs."""
    signs = np.array([SIGNS.get(fold(side.cells[row]), 0) for row in rows])
    wrong = (signs == 0) | ((amounts < 0).any() & (signs * amounts < 0))
    if (wrong := wrong & (amounts != 0)).any():
        row = rows[int(wrong.argmax())]
        message = (
            f"{table.place(row, side)} is {label(side.cells[row])!r}, which is not buy, sell, long or short, or goes "
            f"against the quantity's sign. Correct it, or set ignore={side.name} if the quantities are signed."
        )
        raise FileError("ignore", "ambiguous_sign", message, table.ignoring("The quantities are signed", side))
    if (signs * amounts < 0).any():
        table.reading.note("signs_applied", f"Quantities that {side.name!r} marks as sold or short were made negative.")
    return np.asarray(signs * np.abs(amounts))


def _headings(columns: list[Column]) -> str:
    return listing(column.name for column in columns)
