"""Amounts in several currencies. Nothing here knows a rate, so it can only say so."""

import re
from collections.abc import Sequence

from msrm.tables.cells.labels import Heading, label
from msrm.tables.cells.numbers import CURRENCY, is_missing
from msrm.tables.formats.grid import listing
from msrm.tables.structure.roles import having
from msrm.tables.structure.table import Column, Table

# The heading of amounts that are already in one currency.
CONVERTED = Heading(r".*(usd|eur|gbp|chf|jpy|cad|aud)|(.* )?(base|reporting)( .*)?|.*inbase")
_SIGN = re.compile(CURRENCY)
_CODES = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP"}


def note_currencies(table: Table, amounts: Column, rows: Sequence[int], remedy: str = "") -> None:
    if amounts.name in CONVERTED:
        return
    texts = [cell for row in rows if isinstance(cell := amounts.cells[row], str)]
    stated = {_CODES.get(sign, sign) for sign in _SIGN.findall(" ".join(texts))}
    for column in having(table.columns, "currency"):
        codes = {label(cell).upper() for cell in {column.cells[row] for row in rows} if not is_missing(cell)}
        stated = max(stated, codes, key=len)
    if len(stated) > 1:
        message = (
            f"The amounts are in several currencies ({listing(sorted(stated))}), and were not converted. "
            f"Unless they are already in one, convert them{remedy}."
        )
        table.reading.note("mixed_currencies", message)
