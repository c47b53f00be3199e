"""From a file to the positions of each member in each factor."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.types import Floats
from msrm.tables.cells.contracts import MULTIPLIER
from msrm.tables.cells.grid import MAX_CELLS, listing, require_at_most
from msrm.tables.cells.labels import COUNTER, DATE, FACTOR, MEMBER, NAME, QUANTITY, REMARK, group, renamed
from msrm.tables.cells.numbers import is_blank
from msrm.tables.errors import FileError, choice, each_of
from msrm.tables.positions.book import BookOptions, BookTable
from msrm.tables.positions.columns import LongColumns, is_one_account, long_columns, priced_columns
from msrm.tables.positions.rows import ONE_ACCOUNT, VALUATION, names_in, netted, one_member
from msrm.tables.positions.sizes import check_no_options, sizes
from msrm.tables.positions.unlike import check_like_amounts
from msrm.tables.structure.currencies import currency_columns, note_currencies
from msrm.tables.structure.roles import record_roles
from msrm.tables.structure.subtotals import subtotal_rows
from msrm.tables.structure.table import Column, Table, combined
from msrm.tables.structure.time_order import holds_date_numbers
from msrm.tables.structure.totals import long_total_rows, without_total_columns, without_total_rows
from msrm.tables.structure.unread import note_headings, note_unread

_REMEDY = "set missing=drop to take a missing cell as no position"
# Pivot tables write a name once, above its other rows.
_UNNAMED_REMEDY = "repeat each name in all of its rows. With missing=drop, the positions that have no name are lost"


@dataclass(frozen=True)
class PositionTable:
    members: list[str]
    factors: list[str] | None
    quantities: Floats


@dataclass(frozen=True)
class _Entries:
    """`rows[i]` of the table gives `amounts[i]` to member `down[i]`: in factor `across[i]`, or if wide, in each."""

    table: Table
    rows: list[int]
    members: list[str]
    down: list[int]
    factors: list[str] | None
    across: list[int] | None
    amounts: Floats

    def key(self, at: int) -> Hashable:
        return self.down[at], self.across[at] if self.across else None

    def summed(self, part: Sequence[int]) -> PositionTable:
        """With only the members and factors that these entries name."""
        members, down = np.unique([self.down[at] for at in part], return_inverse=True)
        names = [self.members[at] for at in members]
        if self.across is None or self.factors is None:
            if len(members) < len(part):
                repeated = listing(names[at] for at in np.flatnonzero(np.bincount(down) > 1))
                self.table.reading.note("rows_added", f"Members with several rows had them added up: {repeated}.")
            np.add.at(quantities := np.zeros((len(members), self.amounts.shape[1])), down, self.amounts[part])
            return PositionTable(names, self.factors, quantities)
        factors, across = np.unique([self.across[at] for at in part], return_inverse=True)
        np.add.at(quantities := np.zeros((len(members), len(factors))), (down, across), self.amounts[part])
        return PositionTable(names, [self.factors[at] for at in factors], quantities)


def read_positions(book: BookTable) -> dict[str, PositionTable]:
    """Each snapshot by its date, oldest first, or each set of trades by its name. A plain file has one, under ""."""
    entries, rename = _entries(book.table, book.options), book.options.rename
    if entries.factors is None:
        book.table.reading.note_unused("the factors have no names", rename=rename)
    elif rename:
        factors, places = group(book.table.checked(renamed(entries.factors, rename)))
        if entries.across is None:
            entries = replace(entries, factors=factors, amounts=entries.amounts @ np.eye(len(factors))[places])
        else:
            entries = replace(entries, factors=factors, across=[places[at] for at in entries.across])
    books, cells = {}, 0
    for name, part in replace(book, table=entries.table).parts(entries.rows, entries.down, entries.key).items():
        books[name] = entries.summed(part)
        cells += books[name].quantities.size
        require_at_most(cells, 4 * MAX_CELLS, "dates times members times factors")
    return books


def _entries(table: Table, options: BookOptions) -> _Entries:
    reading, named, transpose = table.reading, options.named, options.transpose
    if not table.header and reading.header_row is None:
        message = (
            "No row of headings was found. Set header_row to it. If the file has none, and a column for each factor "
            "in the model's order, set header_row=0."
        )
        raise FileError("header_row", "ambiguous_header", message, [choice("There are no headings", header_row=0)])
    chosen = {role: table.all_named(names, role) for role, names in named.items()}
    if len({column for columns in chosen.values() for column in columns}) < sum(map(len, chosen.values())):
        raise FileError("", "ambiguous_columns", f"{' and '.join(named)} must name different columns.")
    for role in ("quantity", "minus"):
        if len(chosen.get(role, ())) > 1:
            raise FileError(role, "ambiguous_columns", f"{role} names one column. Set times to multiply it by others.")
    labels = _label_columns(table)
    one_account = options.account or (transpose is None and "member" not in chosen and is_one_account(table, labels))
    names = None if one_account else _row_names(table, labels, chosen)
    if names is None:
        reading.note_unused("the file has one position a row", transpose=transpose or None)
        return _long(table, long_columns(table, labels, chosen, bool(one_account)), chosen.get("times", []), options)
    reading.note_unused("the file has a column for each factor", negative=options.negative)
    table = table.without(chosen.get("member", [])[1:])
    table = replace(table, columns=[names if column.index == names.index else column for column in table.columns])
    if transpose is None and "member" not in chosen and names.name in FACTOR:
        transpose = True
        message = f"The rows are headed {names.name!r}, so they were read as factors. If not, set transpose=false."
        reading.note("transposed", message)
    if transpose:
        note_headings(table, [column for column in table.columns if column.kind == "number"])
        table = table.transposed(names)
        names = table.columns[0]
        record_roles(table)
    return _wide(table, names, options)


def _label_columns(table: Table) -> list[Column]:
    """Words, and codes under a member's or a factor's heading. "Stocks" and "Banks" may as well head quantities."""
    words = [c for c in table.columns if c.kind == "text" and not c.is_flag]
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
    if chosen.keys() - {"member"} or (len(labels) > 1 and priced_columns(table, labels)):
        return None
    first = table.columns[0]
    if not labels and (first.name in COUNTER or first.name in NAME) and table.header:
        return first
    if not labels:
        message = (
            f"No column names the members. Add one, or set member to one of {listing(c.name for c in table.columns)}."
        )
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


def _wide(table: Table, names: Column, options: BookOptions) -> _Entries:
    counters = [
        c for c in table.columns[:1] if c.name in COUNTER and c.index < names.index and c.is_whole and table.header
    ]
    empty_remarks = [c for c in table.columns if c.name in REMARK and c.kind == "empty"]
    dates = [c for c in table.columns if c.name in DATE and c.kind == "number" and holds_date_numbers(c)]
    table.leave_out(dates)
    table.use("member", names)
    check_no_options(table, None, bool(options.named))
    columns = table.amounts([names, *counters, *empty_remarks, *dates])
    table.headings(columns)
    values = table.values(columns, dash=0.0)
    rows = without_total_rows(table, names.cells, values, options.totals)
    kept = without_total_columns(table, columns, values[rows], options.totals)
    columns, values = [columns[at] for at in kept], values[:, kept]
    rows = _complete(table, rows, [names], columns, values)
    table.use("amount", *columns)
    note_currencies(table, columns[0], rows)
    note_headings(table, columns)
    members, down = names_in(table, names, rows)
    return _Entries(table, rows, members, down, table.headings(columns), None, np.nan_to_num(values[rows]))


def _long(table: Table, columns: LongColumns, times: list[Column], options: BookOptions) -> _Entries:
    """`times` are columns that multiply the quantity, such as a price and an exchange rate."""
    factor, quantity = columns.factor, columns.quantity
    check_no_options(table, columns, bool(options.named.keys() & {"factor", "quantity"}))
    numeric = [quantity, *(column for column in times if column.name not in MULTIPLIER or column.kind != "number")]
    values = table.values([*numeric, *filter(None, [columns.minus])], dash=0.0)
    if columns.minus:
        values = np.column_stack([netted(values[:, 0], values[:, -1]), values[:, 1:-1]])
    note_headings(table, [] if columns.minus else [quantity])
    # A lone column of numbers gives its heading, as in a table on its side.
    lone = sum(column.kind == "number" and column is not factor for column in table.columns) == 1
    member = columns.member or one_member(table, options.account, (quantity.name if lone else "") or ONE_ACCOUNT)
    unnamed = replace(member, cells=[""] * len(values))
    sums = long_total_rows(table, columns.member or unnamed, factor, values[:, :1], options.totals)
    rows = _complete(table, sorted(set(range(len(values))) - sums), [member, factor], numeric, values)
    amounts = np.zeros(len(values))
    amounts[rows] = sizes(table, columns, times, rows, np.nan_to_num(values[rows]).prod(axis=1))
    rows = sorted(set(rows) - subtotal_rows(table, rows, [member, factor], amounts, options.totals))
    (members, down), (factors, across) = names_in(table, member, rows), names_in(table, factor, rows)
    check_like_amounts(table, rows, list(zip(down, across, strict=True)), quantity, "factor" in options.named)
    # A count's multiplier has had its own warning, and a value includes it.
    sized = columns.valued or table.is_used(quantity, "quantity")
    known = [c for c in table.columns if c.name in VALUATION or (sized and c.name in MULTIPLIER and c.kind == "number")]
    known += currency_columns(table) if times else []
    note_unread(table, [*known, columns.count], [*options.remedies, "times=COLUMN for a multiplier or a rate"])
    return _Entries(table, rows, members, down, factors, across, amounts[rows])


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
