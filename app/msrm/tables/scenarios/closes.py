"""One price for each security, where a vendor gives its open, high, low, close and volume."""

from collections.abc import Sequence
from dataclasses import replace

from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import fold
from msrm.tables.cells.quotes import CLOSING, QuoteField, quote_field, split_quote
from msrm.tables.errors import FileError, as_list, choice, each_of
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.structure.arithmetic import bars
from msrm.tables.structure.roles import role_of
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.unread import note_unread


def closing_price(fields: dict[Column, QuoteField | None]) -> Column | None:
    """The adjusted close, or else the close."""
    return next((c for best in CLOSING for c, field in fields.items() if field == best and c.kind == "number"), None)


def closes_only(table: Table, meaning: Meaning) -> Table:
    """LOW and PX are tickers too, so a column is a field only beside a close, in a table that is mostly fields."""
    securities: dict[str, dict[Column, QuoteField | None]] = {}
    names: dict[Column, str] = {}
    for column in table.columns:
        if not column.is_words and role_of(column) != "date":
            field = quote_field(column.unit)
            names[column], field = (column.name, field) if field else split_quote(column.name)
            securities.setdefault(fold(names[column]), {})[column] = field
    held = set(map(fold, meaning.held))
    kept: dict[Column, Column] = {}
    dropped: set[Column] = set()
    for security, fields in securities.items():
        price = _named(fields, meaning.column) if meaning.column else closing_price(fields)
        others = [column for column in fields if column is not price]
        if price is None or not others or _are_factors(fields, held - {security}):
            continue
        full = len(others) > 2 and fields[price] != "last"
        if not security and not full and 2 * len(fields) <= len(names):
            continue
        # Beside a full quote of the file's one security, an unknown heading is one more of its fields.
        dropped.update(set(names) - {price} if not security and len(others) > 2 else others)
        kept[price] = replace(price, name=names[price] or _lone_name(table, price, meaning))
    if not kept and meaning.prices and (found := _by_arithmetic(table, list(names), meaning)):
        return found
    if not kept:
        chosen = [table.named(meaning.column, "column")] if meaning.column else names
        others = [column for column in names if column not in chosen]
        note_unread(replace(table, columns=others))
        return table.without(others)
    note_field(table, list(kept), [column for column in table.columns if column in dropped])
    return replace(table, columns=[kept.get(column, column) for column in table.columns if column not in dropped])


def _by_arithmetic(table: Table, columns: list[Column], meaning: Meaning) -> Table | None:
    """Under headings in any language, four prices of which two always lie between the others are one security's."""
    held = set(map(fold, meaning.held))
    found = [
        ([columns[at] for at in four], [columns[at] for at in inner])
        for four, inner in (bars(table.glance(columns)) if len(columns) > 3 else ())
        if sum(fold(columns[at].name) in held for at in four) < 2
    ]
    closes, dropped = [], set[Column]()
    for four, inner in found:
        fields = {column: split_quote(column.name)[1] for column in columns if len(found) == 1 or column in four}
        price = _named(fields, meaning.column) if meaning.column else closing_price(fields)
        if price is None:
            message = (
                f"{listing(c.name for c in four)} behave as the open, high, low and close of one security. Set column= "
                "to the heading of the close. If each is a factor, list them in held."
            )
            choices = each_of("column", (column.name for column in reversed(inner)))
            choices.append(choice("Each is a factor", held=as_list(column.name for column in columns)))
            raise FileError("column", "ambiguous_columns", message, choices)
        closes.append(price)
        # What else a lone quote has are its fields too, and whole numbers just after any quote are its volume.
        after = [column for column in columns if column.index == four[-1].index + 1 and column.is_whole]
        dropped.update(c for c in (columns if len(columns) < 8 else four + after) if c is not price)
    if not found:
        return None
    dropped = {column for column in dropped if fold(column.name) not in held}
    note_field(table, closes, [column for column in columns if column in dropped])
    table = table.without(dropped)
    if len(columns) - len(dropped) == 1:
        named = [replace(c, name=_lone_name(table, c, meaning)) if c in closes else c for c in table.columns]
        return replace(table, columns=named)
    return table


def _lone_name(table: Table, price: Column, meaning: Meaning) -> str:
    """A file of one security is of the one that is held, unless the user renames its heading."""
    renamed = any(fold(each.rpartition(":")[0]) == fold(price.name) for each in meaning.rename)
    if len(meaning.held) != 1 or renamed:
        return price.name
    message = (
        f"The file does not name its security, and was taken for {meaning.held[0]!r}, the one that is held. If it is "
        f"another, set rename={price.name}:NAME."
    )
    table.reading.note("column_chosen", message)
    return meaning.held[0]


def note_field(table: Table, read: Sequence[Column], others: Sequence[Column]) -> None:
    others = sorted(others, key=lambda column: bool(split_quote(_field_heading(column))[1]))  # The unknown first.
    used, unused = (listing(dict.fromkeys(map(_field_heading, columns)), 6) for columns in (read, others))
    table.reading.note("column_chosen", f"The values are those of {used}, not of {unused}. Set column for another.")


def _field_heading(column: Column) -> str:
    return column.unit if quote_field(column.unit) else column.name


def _named(fields: dict[Column, QuoteField | None], heading: str) -> Column | None:
    """The field that the user chose. Of several headings that hold it, as Adj Close holds Close, the shortest."""
    found = [column for column in fields if fold(heading) in fold(_field_heading(column))]
    return min(found, key=lambda column: len(_field_heading(column)), default=None)


def _are_factors(fields: dict[Column, QuoteField | None], held: set[str]) -> bool:
    """Whether the columns are series in their own right: unknown, held, repeated, or a price and its volatility."""
    headings = [fold(_field_heading(column)) for column in fields]
    volatility = len(headings) == 2 and any(heading.endswith("vol") for heading in headings)
    two_held = len(held & {fold(column.name) for column in fields}) > 1
    return None in fields.values() or len(set(headings)) < len(headings) or volatility or two_held
