"""Names as people type them, and the headings that say what a column is."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from difflib import get_close_matches
from functools import cached_property, lru_cache

from msrm.tables.cells.grid import INVISIBLE, Cell, listing
from msrm.tables.errors import FileError

_INVISIBLE = str.maketrans("", "", INVISIBLE)


def label(cell: Cell) -> str:
    """The cell as a name: accents composed, spaces tidied, and a worksheet's 7203.0 as 7203."""
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return " ".join((cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_INVISIBLE)).split())


def fold(cell: Cell) -> str:
    """Equal for two spellings of one name. This is the one rule by which names are matched, in files and requests."""
    return unicodedata.normalize("NFKC", label(cell)).casefold()


def renamed(names: Sequence[str], pairs: Sequence[str]) -> list[str]:
    """With the changes of the option `rename`, each OLD:NEW."""
    known, changed = NameIndex(names), list(names)
    for pair in pairs:
        cuts = ((known.find(pair[:at].strip()), label(pair[at + 1 :])) for at, sign in enumerate(pair) if sign == ":")
        place, new = next(((place, new) for place, new in cuts if place is not None and new), (None, ""))
        if place is None:
            message = f"{pair!r} is not OLD:NEW. Give rename one of the factors {listing(names)}, a colon and a name."
            raise FileError("rename", "unknown_name", message)
        changed[place] = new
    return changed


class NameIndex:
    """Finds a name among these: as it is written, or else in another spelling, if only one of them has that."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._exact = names, {name: place for place, name in enumerate(names)}

    def find(self, name: str) -> int | None:
        return self._exact[name] if name in self._exact else self._folded.get(fold(name))

    def suggestion(self, name: str) -> str:
        """A sentence to add to a refusal, or nothing."""
        return "".join(f" Did you mean {guess!r}?" for guess in get_close_matches(name, self._names, n=1))

    @cached_property
    def _folded(self) -> dict[str, int]:
        keys = [fold(name) for name in self._names]
        counts = Counter(keys)
        return {key: place for place, key in enumerate(keys) if counts[key] == 1}


def group(cells: Sequence[Cell]) -> tuple[list[str], list[int]]:
    """The distinct names, each in its commonest spelling, and the place of every cell among them."""
    counts = Counter(cells)
    keys = {cell: fold(cell) for cell in counts}
    spellings: dict[str, dict[str, int]] = {}
    for cell, count in counts.items():
        each, name = spellings.setdefault(keys[cell], {}), label(cell)
        each[name] = each.get(name, 0) + count
    places = {key: place for place, key in enumerate(spellings)}
    return list(map(_commonest, spellings.values())), [places[keys[cell]] for cell in cells]


def _commonest(spellings: dict[str, int]) -> str:
    return max(spellings, key=lambda name: (unicodedata.is_normalized("NFKC", name), spellings[name]))


class Heading:
    """A family of headings, matched whole and whatever their case, accents and punctuation."""

    def __init__(self, pattern: str) -> None:
        self.pattern, self._compiled = pattern, re.compile(pattern)

    def __contains__(self, cell: Cell) -> bool:
        return self._compiled.fullmatch(_words(cell)) is not None


@lru_cache(maxsize=4096)
def _words(cell: Cell) -> str:
    plain = "".join(c for c in unicodedata.normalize("NFD", fold(cell)) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|#", plain))


_ID = r"s?( ?(id|idx|name|code|no|num|number|#))?"
MEMBER = Heading(
    r"((clearing ?)?member|participant|account|desk|book|portfolio|counterparty|entity|firm|client|bank|fund|trader"
    rf"|business unit|membre|adherent|compte|mitglied|teilnehmer|konto|miembro){_ID}"
)
FACTOR = Heading(
    r"((risk ?)?factor|underlying|udl|qualifier|ticker( symbol)?|symbol|instrument|asset|security|product|contract"
    rf"|stock|isin|ric|cusip|sous jacent|facteur|actif|titre|basiswert|faktor|wertpapier|activo){_ID}"
)
TICKER = Heading(r"(ticker|symbol)( symbol)?")
QUANTITY = Heading(
    r"(net ?)?(quantity|qty|position|exposure|amount|holding|units|shares|lots|notional|quantite|montant|menge|anzahl"
    r"|cantidad)s?( (eur|usd|gbp|chf|jpy))?"
)
DATE = Heading(
    r"(\w+ )?(dates?|datum|fecha)( \w+)*|(trade|value|price|business|asof|cob)date|as ?of|cob|data|datetime|dt"
    r"|time|timestamp|day|week|month|quarter|year|period|jour|mois|tag|monat|stichtag"
)
COUNTER = Heading(
    rf"(scenario|szenario|scen|simulation|sim|path|draw|trial|run|sample|obs|observation|row|step|iter(ation)?"
    rf"|replicat(e|ion)){_ID}|id|no|nr|#|unnamed 0|"
)
NAME = Heading(r"names?|labels?|nom")
REMARK = Heading(r"(comment|note|remark|description|source|status|currency|ccy|country|region|sector|rating)s?")
WEIGHT = Heading(r"(scenario )?(weights?|probability|probabilities|prob|poids|probabilite|gewicht|wahrscheinlichkeit)")
TOTAL = Heading(r"(.* )?(sub ?)?(totals?|totaal|totale|totaux|sum|summe|somme|gesamt|gesamtergebnis)( .*)?")
STATISTIC = Heading(r"mean|average|avg|median|min|max|minimum|maximum|count|(std?|standard) ?(dev|deviation)?")


def names_labels(heading: Cell) -> bool:
    """Whether it is a heading for the rows' labels. An empty corner is."""
    return any(heading in family for family in (DATE, MEMBER, FACTOR, COUNTER, NAME))
