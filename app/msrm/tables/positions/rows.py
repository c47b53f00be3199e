"""Whose a row of positions or holdings is, and its sign."""

import re

import numpy as np

from msrm.risk.types import Floats, Mask
from msrm.tables.cells.grid import taken
from msrm.tables.cells.labels import Heading, fold, group, label
from msrm.tables.cells.sides import sign_of
from msrm.tables.errors import FileError, as_list, choice
from msrm.tables.structure.roles import distinct, goes_either_way
from msrm.tables.structure.table import Column, Table

ONE_ACCOUNT = "Portfolio"
_LONG, _SHORT = (
    Heading(rf"(gross )?({side})s?( ?(qty|quantity|position|lots|amount|exposure))?")
    for side in ("long|bought|buy", "short|sold|sell")
)
# What follows from a position, and so cannot change it.
VALUATION = Heading(
    r"((market|mkt|current|total|average|unreali[sz]ed|day s) )*(value|cost( basis)?|gain( loss)?|pnl|p l)|mv"
)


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
    signs = np.array(list(map(sign_of, taken(side.cells, rows))))
    if not signs.any() and goes_either_way(side):
        if (amounts < 0).any() or distinct(side) == 1:  # It is reported as unused.
            return amounts, np.zeros(len(rows), np.bool_)
        raise wrong_side(table, side, rows[0])
    table.use("side", side)
    wrong = ((signs == 0) | ((amounts < 0).any() & (signs * amounts < 0))) & (np.abs(amounts) > 0)
    if (signs * amounts < 0).any():
        table.reading.note("signs_applied", f"Quantities that {side.name!r} marks as sold or short were made negative.")
    return np.asarray(signs * np.abs(amounts)), wrong


def wrong_side(table: Table, side: Column, row: int) -> FileError:
    message = (
        f"{table.place(row, side)} is {label(side.cells[row])!r}, which is not buy, sell, long or short, or goes "
        f"against the quantity's sign. Correct it, or set negative={side.name}:VALUE for the rows that are short, or "
        f"ignore={side.name} if the quantities are signed."
    )
    words = [word for word in group(side.cells)[0] if word and not sign_of(word)]
    choices = [choice(f"{word!r} is short", negative=as_list([f"{side.name}:{word}"])) for word in words]
    choices = table.ignoring("The quantities are signed", side) + choices * (len(words) == distinct(side) == 2)
    return FileError("ignore", "ambiguous_sign", message, choices)


def long_and_short(columns: list[Column]) -> dict[str, Column]:
    """The columns of the quantity and of what is taken from it, by their roles, if the headings show such a pair."""
    longs, shorts = ([column for column in columns if column.name in side] for side in (_LONG, _SHORT))
    return {"quantity": longs[0], "minus": shorts[0]} if len(longs) == len(shorts) == 1 else {}


def netted(longs: Floats, shorts: Floats) -> Floats:
    """Either may be missing, but not both. Shorts that are never above 0 have their sign already."""
    gross = np.array([longs, -shorts if (shorts > 0).any() else shorts])
    return np.where(np.isnan(gross).all(axis=0), np.nan, np.nansum(gross, axis=0))
