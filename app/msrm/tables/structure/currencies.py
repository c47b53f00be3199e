"""Amounts in several currencies. Nothing here knows a rate, so it can only say so."""

import re
from collections.abc import Sequence

from msrm.tables.cells.currencies import CODES, currency
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import Heading
from msrm.tables.cells.numbers import CURRENCY, is_missing
from msrm.tables.structure.roles import role_of
from msrm.tables.structure.table import Column, Table

# The heading of amounts that are already in one currency.
CONVERTED = Heading(r".*(usd|eur|gbp|chf|jpy|cad|aud)|(.* )?(base|reporting)( .*)?|.*inbase")
_SIGN = re.compile(CURRENCY)


def currency_columns(table: Table) -> list[Column]:
    """Those so headed, and under any other heading, those of currencies' codes that name nothing."""
    return [
        column
        for column in table.columns
        if role_of(column) == "currency"
        or (
            role_of(column) == "text"
            and not table.is_used(column)
            and all(currency(c)[0] in CODES for c in column.sample)
        )
    ]


def note_currencies(table: Table, amounts: Column, rows: Sequence[int], remedy: str = "", whole: bool = False) -> None:
    """`whole` says that pence and the like have been converted."""
    if amounts.name in CONVERTED:
        return
    texts = [cell for row in rows if isinstance(cell := amounts.cells[row], str)]
    stated = {currency(sign)[0] for sign in set(_SIGN.findall(" ".join(texts)))}
    for column in currency_columns(table):
        units = {currency(cell) for cell in {column.cells[row] for row in rows} if not is_missing(cell)}
        stated = max(stated, {code if whole or size == 1 else f"{code}/100" for code, size in units}, key=len)
    if len(stated) > 1:
        message = (
            f"The amounts are in several currencies ({listing(sorted(stated))}), and were not converted. "
            f"Unless they are already in one, convert them{remedy}."
        )
        table.reading.note("mixed_currencies", message)
