"""Rows that would be added up into one position, though they are in different units."""

from collections.abc import Callable, Sequence

from msrm.tables.cells.currencies import currency
from msrm.tables.cells.grid import Cell
from msrm.tables.cells.labels import REMARK, Heading, fold, label
from msrm.tables.errors import FileError, as_list, choice
from msrm.tables.structure.currencies import CONVERTED
from msrm.tables.structure.roles import having
from msrm.tables.structure.table import Column, Table

_RISK_TYPE = Heading(
    r"(risk|sensitivity|greek|measure|metric) ?(type|class|measure|name)?|units?|uom|tenor|bucket|label ?[12]"
)


def check_like_amounts(
    table: Table, rows: Sequence[int], cells: Sequence[tuple[int, int]], quantity: Column, chosen: bool
) -> None:
    """`cells` gives each row's member and factor. A user who has `chosen` the factor is warned, and not refused."""
    clashes: dict[Column, str] = {}
    for column in (c for c in having(table.columns, "currency", "text", "factor") if c.kind == "text"):
        unit = bool(having([column], "currency"))
        if (table.is_used(column) and not table.is_used(column, "currency")) or (
            quantity.name in CONVERTED if unit else column.name in REMARK
        ):
            continue
        key: Callable[[Cell], object] = fold
        if unit:
            key = (lambda cell: currency(cell)[0]) if table.is_used(column) else currency
        first: dict[tuple[int, int], int] = {}
        shared = column.name in _RISK_TYPE  # A factor is one kind of risk, whoever holds it.
        for row, (member, at) in zip(rows, cells, strict=True):
            other = first.setdefault((0 if shared else member, at), row)
            if column.cells[row] != column.cells[other] and key(column.cells[row]) != key(column.cells[other]):
                clashes[column] = (
                    f"Rows {table.rows[other]} and {table.rows[row]} have one factor, but their {column.name!r} is "
                    f"{label(column.cells[other])!r} and {label(column.cells[row])!r}"
                )
                break
    if not clashes:
        return
    units = [column for column in clashes if having([column], "currency") or column.name in _RISK_TYPE]
    factor = [column.name for column in table.columns if table.is_used(column, "factor")]
    apart = as_list([*factor, *(column.name for column in units or clashes)])
    found = clashes[(units or list(clashes))[0]]
    if chosen or not units or not all(factor):
        remedy = f"To keep them apart, set factor={apart}, or to keep only some, where=COLUMN:VALUE."
        table.reading.note("rows_added", f"{found}. They were added up. {remedy}")
        return
    message = (
        f"{found}. Amounts in different currencies, or of different risks, cannot be added. Set factor={apart} to "
        f"make a factor of each, or factor={as_list(factor)} if they are all in one unit."
    )
    choices = [
        choice("Keep them apart", factor=apart),
        choice("They are in one unit: add them", factor=as_list(factor)),
        *(() if having(units[:1], "currency") else table.choosing(units[0])),
    ]
    raise FileError("factor", "unlike_amounts", message, choices)
