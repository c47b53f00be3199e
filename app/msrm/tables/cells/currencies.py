"""Currencies, and the names of rates of exchange."""

import re

from msrm.tables.cells.grid import Cell
from msrm.tables.cells.labels import label

CODES = frozenset(
    "AED ARS AUD BGN BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KES KRW KWD MAD MXN "  # noqa: SIM905
    "MYR NGN NOK NZD PEN PHP PKR PLN QAR RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR".split()
)
_SIGNS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "RMB": "CNY"}
# Hundredths, in which London, Johannesburg, Tel Aviv and Chicago quote. Case is all that tells GBp from GBP.
_MINOR = {
    "GBp": "GBP",
    "GBX": "GBP",
    "PENCE": "GBP",
    "ZAc": "ZAR",
    "ZAC": "ZAR",
    "ILA": "ILS",
    "USd": "USD",
    "USX": "USD",
}
_PAIR = re.compile(r"(?<![A-Z])([A-Z]{3})(?:( PER )|[-/._ ]?)([A-Z]{3})(?![A-Z])")
_NOT_A_RATE = re.compile(r"VOL|IV\b|\d+ ?[DWMY]\b")


def currency(cell: Cell) -> tuple[str, float]:
    """The code of the currency that the cell names, and how much of it one of the cell's units is."""
    text = label(cell)
    major = _MINOR.get(text) or _MINOR.get(text.upper())
    return (major, 0.01) if major else (_SIGNS.get(text, text.upper()), 1.0)


def pair(name: str) -> tuple[str, str] | None:
    """For EURUSD, EUR/USD, EURUSD=X or "USD per EUR": the currency that is priced, and the one that it is priced in."""
    found = _PAIR.search(name.upper())
    if not found or not CODES.issuperset((found[1], found[3])) or _NOT_A_RATE.search(name.upper()):
        return None
    return (found[3], found[1]) if found[2] else (found[1], found[3])
