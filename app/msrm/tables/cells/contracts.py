"""What a symbol, or a word such as Put, says about a contract."""

import re
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from msrm.tables.cells.dates import parse_dates
from msrm.tables.cells.labels import Heading, label
from msrm.tables.formats.grid import Cell

STRIKE = Heading(r"(option )?(strike|exercise ?price)( ?(price|px))?|basispreis|prix d exercice")
PUT_OR_CALL = Heading(r"(put ?call|call ?put|p ?c|c ?p)( (flag|indicator))?|right|option ?type")
MULTIPLIER = Heading(
    r"(contract |price )?(mult|multipli(er|kator|cateur))|(contract|lot) ?size|point value|kontraktgrosse"
)
# The Options Clearing Corporation's: a root, YYMMDD, C or P, and the strike in thousandths. Some brokers shorten that.
_OCC = re.compile(r"(?:O:|[-.])?([A-Z][A-Z0-9./]{0,5}?) ?(\d{6})([CP])(?:(\d{8})|(\d{1,5}(?:\.\d+)?))", re.ASCII)
_SPELLED = re.compile(r"([A-Z][A-Z0-9./]*) (\S+|\S+ \S+ \S+) \$?(\d+(?:\.\d+)?) (C|P|CALL|PUT)", re.ASCII)
_WORDS = {
    "call": Heading(r"(.* )?calls?( .*)?|ce?"),
    "put": Heading(r"(.* )?puts?( .*)?|pe?"),
    "option": Heading(r"(.* )?(options?|optionen|opt|optidx|optstk|fop|oof)( .*)?|o"),
    "future": Heading(r"(.* )?(futures?|fut|futidx|futstk|fop|oof|forwards?|fwd)( .*)?|f"),
    "bond": Heading(r"(.* )?(bonds?|fixed income|anleihen?|obligations?)"),
    "cash": Heading(r"(.* )?cash( .*)?"),
    "other": Heading(
        r"(.* )?(swaps?|swaptions?|irs|cds|fra|caps? floors?|warrants?|barrier|digital|binary|asian)( .*)?"
    ),
}


class OptionSymbol(NamedTuple):
    """`expiry` is None if it is no date, or could be two."""

    root: str
    expiry: date | None
    kind: str
    strike: float


def option_symbol(cell: Cell) -> OptionSymbol | None:
    """Such as `SPX   260320P04800000`, `-SPX260320P4800` or `SPX 03/20/2026 4800 P`."""
    text, expiry = label(cell).upper(), None
    if found := _OCC.fullmatch(text):
        with suppress(ValueError):
            expiry = date.fromisoformat(f"20{found[2]}")
        strike = int(found[4]) / 1000 if found[4] else float(found[5])
        return OptionSymbol(found[1], expiry, "call" if found[3] == "C" else "put", strike)
    if found := _SPELLED.fullmatch(text):
        days: set[datetime] = {*filter(None, parse_dates([found[2]], "dmy") + parse_dates([found[2]], "mdy"))}
        expiry = days.pop().date() if len(days) == 1 and names_a_day(found[2]) else None
        return OptionSymbol(found[1], expiry, "call" if found[4][0] == "C" else "put", float(found[3]))
    return None


def names_a_day(cell: Cell) -> bool:
    """Whether a date is more than a month, such as 2026-03 or Mar26."""
    return not isinstance(cell, str) or len(re.findall(r"\d+|[^\W\d_]+", cell)) != 2


@lru_cache(maxsize=1024)
def type_words(cell: Cell) -> frozenset[str]:
    """Which of call, put, option, future, bond, cash and other (a derivative not priced here) the cell says."""
    return frozenset(word for word, family in _WORDS.items() if cell in family)
