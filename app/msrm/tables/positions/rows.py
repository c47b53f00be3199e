"""Whose a row of positions or holdings is, and its sign."""

import re

import numpy as np

from msrm.risk.types import Floats, Mask
from msrm.tables.cells.grid import taken
from msrm.tables.cells.labels import fold, group, label
from msrm.tables.cells.sides import sign_of
from msrm.tables.errors import FileError
from msrm.tables.structure.table import Column, Table

ONE_ACCOUNT = "Portfolio"


def one_member(table: Table, account: str | None, name: str = ONE_ACCOUNT) -> Column:
    """The members' column of a file that has none."""
    if not account:
        message = f"No column names a member, so there is one, {name!r}. Set account=NAME or member=COLUMN."
        table.reading.note("one_member", message)
    return Column(-1, "", [account or name] * len(table.rows))


def names_in(table: Table, column: Column, rows: list[int]) -> tuple[list[str], list[int]]:
    """The distinct names, and the place of each row among them."""
    names, places = group(taken(column.cells, rows))
    seen: dict[str, str] = {}
    for name in table.checked(names):
        if (first := seen.setdefault(re.sub(r"[ .,_]", "", fold(name)), name)) != name:
            message = f"{first!r} and {name!r} were kept apart. If they are one, spell them alike."
            table.reading.note("similar_names", message)
    return names, places


def signed(table: Table, side: Column, rows: list[int], amounts: Floats) -> tuple[Floats, Mask]:
    """Apply a column of buy and sell, unless the amounts already carry its signs. The mask has the rows at fault."""
    table.use("side", side)
    signs = np.array(list(map(sign_of, taken(side.cells, rows))))
    wrong = ((signs == 0) | ((amounts < 0).any() & (signs * amounts < 0))) & (np.abs(amounts) > 0)
    if (signs * amounts < 0).any():
        table.reading.note("signs_applied", f"Quantities that {side.name!r} marks as sold or short were made negative.")
    return np.asarray(signs * np.abs(amounts)), wrong


def wrong_side(table: Table, side: Column, row: int) -> FileError:
    message = (
        f"{table.place(row, side)} is {label(side.cells[row])!r}, which is not buy, sell, long or short, or goes "
        f"against the quantity's sign. Correct it, or set ignore={side.name} if the quantities are signed."
    )
    return FileError("ignore", "ambiguous_sign", message, table.ignoring("The quantities are signed", side))
