"""The fields of a price quote, as vendors head them."""

import re
from typing import Literal, TypeAlias

from msrm.tables.cells.grid import Cell
from msrm.tables.cells.labels import Heading, label

QuoteField: TypeAlias = Literal["adjusted", "close", "last", "other", "volume", "event"]

# The first three can stand for the day's price, in order of preference.
_FIELDS: dict[QuoteField, Heading] = {
    "adjusted": Heading(r"(\d )?(adj(usted)? ?(close|closing|price|last)( price)?|adjusted|close ?adj(usted)?)"),
    "close": Heading(
        r"(\d )?(clos(e|ing)( ?(price|last))?|px (last|close|settle)|settle(ment)?( price)?|schluss(kurs)?|cloture"
        r"|cierre|chiusura|zamkniecie)"
    ),
    "last": Heading(
        r"((last|current|market|mark|share|unit) ?)?(price|px)|last|ltp|prc"
        r"|kurs|cours|dernier|ultimo|zuletzt"
    ),
    "other": Heading(
        r"(\d |px |adj(usted)? ?|prev(ious)? ?)?(open(ing)?|high|low|bid|ask|vwap)( ?price)?|prev(ious)? ?close"
        r"|eroffnung(skurs)?|erster|hoch|tief|ouverture|(plus )?(haut|bas)|apertura|maximo|minimo"
    ),
    "volume": Heading(r"(\d |px |adj(usted)? ?|total )?(vol|volumen?|turnover|umsatz|open ?int(erest)?)"),
    "event": Heading(r"(\d )?(dividends?( amount)?|(stock )?splits?( coefficient)?|capital gains|change|chg)"),
}
CLOSING: tuple[QuoteField, ...] = ("adjusted", "close", "last")
_GAP = re.compile(r"[\s._:|/,'()-]+")


def quote_field(heading: Cell) -> QuoteField | None:
    return next((field for field, family in _FIELDS.items() if heading in family), None) if heading else None


def split_quote(heading: Cell) -> tuple[str, QuoteField | None]:
    """The security and the field of a heading such as AAPL.Close or Adj Close_AAPL. Either may be absent."""
    text = label(heading).strip("()' ")
    if field := quote_field(text):
        return "", field
    cuts = [(text[: gap.start()], text[gap.end() :]) for gap in _GAP.finditer(text)]
    # The longest field first, so that Adj is not taken for a part of the name.
    for name, rest in sorted(cuts + [cut[::-1] for cut in cuts], key=lambda cut: -len(cut[1])):
        if field := quote_field(rest):
            return name, field
    return label(heading), None
