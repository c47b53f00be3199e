"""What a symbol, or a word such as Put, says about a contract."""

import re
from functools import lru_cache
from typing import NamedTuple

from msrm.tables.cells.dates import is_date
from msrm.tables.cells.grid import Cell
from msrm.tables.cells.labels import Heading, label

STRIKE = Heading(
    r"(option )?(strike|exercise ?price)( ?(price|px))?|(basis|ausubungs)preis|prix d exercice|precio de ejercicio"
    r"|prezzo di esercizio|uitoefenprijs"
)
EXPIRY = Heading(
    r"(contract |option )?(exp|expiry|expiration|expires|maturity)( ?(date|dt|day|month))?|exdate"
    r"|(contract|delivery) month|verfall\w*|falligkeit\w*|laufzeit|(date d )?echeance|(fecha de )?vencimiento|scadenza"
    r"|expiratie\w*"
)
MONTH = Heading(r"month|monat|mois")
PUT_OR_CALL = Heading(r"(put ?call|call ?put|p ?c|c ?p)( (flag|indicator))?|right|option ?type")
MULTIPLIER = Heading(
    r"(contract |price )?(mult|multipli(er|kator|cateur|cador)|moltiplicatore)|(contract|lot) ?size|point value"
    r"|kontraktgrosse|quotite|(units|shares) per (contract|lot)"
)
# The Options Clearing Corporation's: a root, YYMMDD, C or P, and the strike in thousandths. Some brokers shorten that.
_OCC = re.compile(
    r"(?:O:|[-.])?([A-Z][A-Z0-9./]{0,5}?) ?(\d\d)(\d\d)(\d\d)([CP])(?:(\d{8})|(\d{1,5}(?:\.\d+)?))", re.ASCII
)
_ROOT, _DAY = r"(?P<root>[A-Z][A-Z0-9./]*)(?: US)?", r"(?P<day>\S+(?: \S+){0,2})"
_KIND, _PRICE = r"(?P<kind>C|P|CALL|PUT)", r"\$?(?P<strike>\d+(?:,\d{3})*(?:\.\d+)?)"
_SPELLED = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_ROOT} {_DAY} {_PRICE} {_KIND}",
        rf"{_ROOT} {_DAY} {_KIND} ?{_PRICE}(?: INDEX| EQUITY)?",
        rf"{_KIND} {_ROOT} {_DAY} {_PRICE}",
    )
]
_CALL, _PUT = (
    "calls?|kaufoption|opcion de compra|option d achat",
    "puts?|verkaufsoption|opcion de venta|option de vente",
)
OPTION = Heading(rf"(long |short )?({_CALL}|{_PUT})|(\w+ )?options?|opt|fop|optionen|opcion(es)?|opzion[ei]|opties?")
_WORDS = {
    "call": Heading(rf"(.* )?({_CALL})( .*)?|ce?"),
    "put": Heading(rf"(.* )?({_PUT})( .*)?|pe?"),
    "option": Heading(r"(.* )?(options?|optionen|opcion(es)?|opzion[ei]|opties?|opt|optidx|optstk|fop|oof)( .*)?|o"),
    "future": Heading(
        r"(.* )?(futur[eo]s?|fut|futidx|futstk|fop|oof|forwards?|fwd|terminkontrakte?|contrats? a terme)( .*)?|f"
    ),
    "bond": Heading(r"(.* )?(bonds?|fixed income|anleihen?|obligations?)"),
    "cash": Heading(r"(.* )?cash( .*)?"),
    "asset": Heading(
        r"(.* )?(shares?|stocks?|stk|equity|equities|eq|etfs?|etps?|funds?|adrs?|reits?|assets?|spot|index|commodity"
        r"|margin|long|short|aktien?|actions?|accion(es)?|azion[ei]|aandeel|aandelen)( .*)?|s|e"
    ),
    "other": Heading(
        r"(.* )?(swaps?|swaptions?|irs|cds|fra|caps? floors?|warrants?|optionsscheine?|barrier)( .*)?"
        r"|(.* )?(digital|binary|asian)( (option|call|put).*)?"
    ),
}


class OptionSymbol(NamedTuple):
    """`expiry` is as it is written, since only the whole file can show which part is the day."""

    root: str
    expiry: str
    kind: str
    strike: float


@lru_cache(maxsize=1024)
def option_symbol(cell: Cell) -> OptionSymbol | None:
    """Such as `SPX   260320P04800000`, `-SPX260320P4800`, `SPX 03/20/2026 4800 P` or `SPX US 03/20/26 P4800 Index`."""
    text = label(cell).upper()
    if found := _OCC.fullmatch(text):
        root, year, month, day, kind, thousandths, whole = found.groups()
        strike = int(thousandths) / 1000 if thousandths else float(whole)
        return OptionSymbol(root, f"20{year}-{month}-{day}", "call" if kind == "C" else "put", strike)
    for form in _SPELLED:
        if (found := form.fullmatch(text)) and (form is _SPELLED[0] or is_date(found["day"])):
            kind = "call" if found["kind"][0] == "C" else "put"
            return OptionSymbol(found["root"], found["day"], kind, float(found["strike"].replace(",", "")))
    return None


def names_a_day(cell: Cell) -> bool:
    """Whether a date is more than a month, such as 2026-03 or Mar26."""
    return not isinstance(cell, str) or len(re.findall(r"\d+|[^\W\d_]+", cell)) != 2


@lru_cache(maxsize=1024)
def type_words(cell: Cell) -> frozenset[str]:
    """Which of call, put, option, future, bond, cash, asset and other (a derivative not priced here) the cell says."""
    return frozenset(word for word, family in _WORDS.items() if cell in family)
