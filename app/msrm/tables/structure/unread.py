"""Columns beside the amounts that may change what those mean. Each is applied, or else reported."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from msrm.tables.cells.contracts import MULTIPLIER
from msrm.tables.cells.grid import Cell, listing
from msrm.tables.cells.labels import Heading
from msrm.tables.structure.roles import distinct, having, role_of
from msrm.tables.structure.table import Column, Table

_UNIT = Heading(r"(amount |value )?(units?|scale|scaling|denomination|multiplier)|uom|einheit|unite")
_SCALES = {
    0.01: Heading(r"pence"),
    1.0: Heading(r"1|units?|ones?|pounds"),
    1e3: Heading(r"(in )?(thousands?|k|000s?)"),
    1e6: Heading(r"(in )?(millions?|mn|mm|mio)"),
    1e9: Heading(r"(in )?(billions?|bn)"),
}
_SCALED = re.compile(
    r"\b(thousand|million|billion|pence)s?\b|'000|[(\[](in )?(\W|[a-z]{3} ?)?(k|m[mn]?|bn|000s?)( ?[a-z]{3})?[)\]]",
    re.IGNORECASE,
)
_NO_SERIES = Heading(rf"{MULTIPLIER.pattern}|scale|sign|side|dr|debits?|shorts?")
_DESCRIBES = Heading(
    r"((security|company|issuer|instrument) )?(description|name|sector|industry|country|region|rating|exchange)s?"
)
_SERIAL = Heading(r"(.* )?(id|no|nr|num|number)|#|unnamed 0|")


def in_whole_units(table: Table) -> Table:
    """Apply a column of words such as "thousands", if there is just one column of amounts that it could be about."""
    units = [column for column in table.columns if column.name in _UNIT and column.kind == "text"]
    filled = (column for column in table.columns if column.kind != "empty")
    if len(units) != 1 or len(amounts := having(filled, "amount", "quantity")) != 1:
        return table
    scales = {cell: scale for cell in set(units[0].cells) for scale, words in _SCALES.items() if cell in words}
    if len(scales) < len(set(units[0].cells)):
        return table
    values = table.values(amounts)[:, 0] * [scales[cell] for cell in units[0].cells]
    cells: list[Cell] = [
        cell if np.isnan(value) else value for cell, value in zip(amounts[0].cells, values.tolist(), strict=True)
    ]
    table.use("term", *units)
    if set(scales.values()) != {1}:
        message = f"{amounts[0].name!r} was multiplied by the units in {units[0].name!r}. If wrong, ignore that column."
        table.reading.note("multiplier_applied", message)
    columns = [replace(column, cells=cells) if column in amounts else column for column in table.columns]
    return replace(table, columns=columns).without(units)


def note_unread(table: Table, besides: Collection[Column | None] = (), remedies: Sequence[str] = ()) -> None:
    """Report every column that was not used, except those that can only describe a row."""
    mixed = any(note.code == "mixed_currencies" for note in table.reading.notes)
    unread = [c for c in table.columns if not table.is_used(c) and c not in besides and c.kind != "empty"]
    table.leave_out([c for c in unread if not (_describes(c) or (mixed and role_of(c) == "currency"))], remedies)


def note_headings(table: Table, amounts: Sequence[Column]) -> None:
    """Report a title, or a heading of these columns, which says that their amounts are not plain ones."""
    found = [c.heading.rstrip(";") for c in amounts if _SCALED.search(c.heading) or c.name in _NO_SERIES]
    if found := found + [title for title in table.titles.splitlines() if _SCALED.search(title)]:
        message = (
            f"{listing(found, 4)} speaks of a scale or a sign, and the amounts were read just as they are written. "
            "Check that all amounts, in every file, are signed and in one unit."
        )
        table.reading.note("units_assumed", message)


def _describes(column: Column) -> bool:
    """A date that only some rows have is a status, and so may be an id that recurs."""
    role = role_of(column)
    if role == "id":
        return column.name in _SERIAL and distinct(column) == len(column.cells)
    if role == "date":
        return "" not in column.cells
    return role in ("member", "factor", "price", "volume") or (role == "text" and column.name in _DESCRIBES)
