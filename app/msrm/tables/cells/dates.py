"""Dates in the common spellings."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from typing import Literal, TypeAlias

from msrm.tables.cells.grid import Cell
from msrm.tables.cells.labels import label

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")

# English, French, German, Spanish, Italian and Dutch, without accents.
_MONTHS = [
    re.compile(pattern)
    for pattern in (
        "jan(uary?|uari|v|vier)?|ene(ro)?|gen(naio)?",
        "feb(ruary?|ruari|rero|braio)?|fev(r|rier)?",
        "mar(ch|s|z|zo)?|mrz|maart|mrt",
        "apr(il|ile)?|avr(il)?|abr(il)?",
        "ma[yi]|mayo|mag(gio)?|mei",
        "jun(e|i|io)?|juin|giu(gno)?",
        "jul(y|i|io)?|juil(l|let)?|lug(lio)?",
        "aug(ust|ustus)?|aout?|ago(sto)?",
        "sep(t|tember|tembre|tiembre)?|set(tembre)?",
        "o[ck]t(ober|obre|ubre)?|ott(obre)?",
        "nov(ember|embre|iembre)?",
        "de[cz](ember|embre)?|dic(iembre|embre)?",
    )
]
_FILLER = re.compile(r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|(?<=\d)(st|nd|rd|th|er)\b|\bde\b")
_TIME = re.compile(
    r"[t ]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[a-z]{1,2}[sd]?t)? ?(?:([-+])(\d\d):?(\d\d)?)?$"
)
_ISO = re.compile(r"(1[89]|2[01])\d\d-\d\d-\d\d([T ]\d\d:\d\d:\d\d)?")
# A two-digit year below this is in the 2000s, as in POSIX.
_CENTURY_PIVOT = 69
_YEARS = range(1800, 2200)


def is_date(cell: Cell) -> bool:
    """Whether it is a date in any spelling but a bare number, which only its heading can tell from a price."""
    if isinstance(cell, str):
        return not re.fullmatch(r"[-+]?\d*[.,]?\d*", cell) and any(_parse(cell, order) for order in ORDERS)
    return isinstance(cell, datetime)


def is_iso(cell: Cell) -> bool:
    """Whether it is written as 2024-01-31, which can be read in only one way."""
    return isinstance(cell, str) and _ISO.fullmatch(cell) is not None


def parse_dates(cells: Sequence[Cell], order: DateOrder) -> list[datetime | None]:
    """Each as its own clock shows it, with a time zone only if it states an offset."""
    return [cell if isinstance(cell, datetime) else _parse(label(cell), order) for cell in cells]


def parse_period(text: str) -> datetime | None:
    """A bare number that is known to be a date: a year, a year and month, or a Unix time in seconds or milliseconds."""
    if period := re.fullmatch(r"((?:19|20)\d\d)(0[1-9]|1[0-2])?", text):
        return datetime(int(period[1]), int(period[2] or 1), 1)
    if re.fullmatch(r"\d{9,10}|\d{12,13}", text):
        return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(text) / (1000 if len(text) > 10 else 1))
    return None


def in_utc(date: datetime) -> datetime:
    """Without its zone, so that it compares with the dates that have none."""
    return date.replace(tzinfo=None) - (date.utcoffset() or timedelta())


@lru_cache(maxsize=4096)
def _parse(text: str, order: DateOrder) -> datetime | None:
    if is_iso(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    text = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    clock = _TIME.search(text)
    text = _FILLER.sub(" ", text[: clock.start()] if clock else text)
    if not re.fullmatch(r"[-/., 0-9a-z年月日']+", text):
        return None
    fields = _fields(re.findall(r"\d+|[a-z]+", text), order)
    if fields is None or len(fields[0]) not in (2, 4) or not all(part.isdigit() for part in fields):
        return None
    year, month, day = map(int, fields)
    if len(fields[0]) == 2:
        year += 2000 if year < _CENTURY_PIVOT else 1900
    try:
        return datetime(year, month, day, tzinfo=_zone(clock)) + _time(clock) if year in _YEARS else None
    except (ValueError, OverflowError):
        return None


def _fields(tokens: list[str], order: DateOrder) -> tuple[str, str, str] | None:
    """Year, month and day."""
    named = [(token, str(n)) for token in tokens for n, month in enumerate(_MONTHS, 1) if month.fullmatch(token)]
    if named:
        word, month = named[0]
        match [token for token in tokens if token != word]:
            case [year]:
                return year, month, "1"
            case [first, last]:
                year_first = len(first) == 4 or (order == "ymd" and len(last) < 4 and tokens[0] != word)
                return (first, month, last) if year_first else (last, month, first)
        return None
    match tokens:
        case [year, "q", quarter] | ["q", quarter, year] if quarter.isdigit():
            return year, str(3 * int(quarter)), "1"
        case [packed] if len(packed) in (7, 8):
            packed = packed.zfill(8)
            parts = [packed[:4], packed[4:6], packed[6:]] if order == "ymd" else [packed[:2], packed[2:4], packed[4:]]
            return _fields(parts, order)
        case [year, "m", month] | [year, month] if len(year) == 4:
            return year, month, "1"
        case [month, year] if len(year) == 4:
            return year, month, "1"
        case [first, middle, last] if len(first) == 4 or (order == "ymd" and len(last) < 4):
            return first, middle, last
        case [first, middle, last] if order != "ymd":
            return (last, middle, first) if order == "dmy" else (last, first, middle)
    return None


def _time(clock: re.Match[str] | None) -> timedelta:
    if clock is None:
        return timedelta()
    hours = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    return timedelta(hours=hours, minutes=int(clock[2]), seconds=float(clock[3] or 0))


def _zone(clock: re.Match[str] | None) -> timezone | None:
    if clock is None or not clock[5]:
        return None
    return timezone(timedelta(hours=int(clock[6]), minutes=int(clock[7] or 0)) * (-1 if clock[5] == "-" else 1))
