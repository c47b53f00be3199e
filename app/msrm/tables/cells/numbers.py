"""Numbers as people write them. One table has one decimal mark, which its own cells must prove."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from msrm.risk.types import Floats
from msrm.tables.cells.grid import Cell, taken
from msrm.tables.cells.texts import Texts

CURRENCY = r"(?:(?:US|[ACR]|HK)?\$|[€£¥₹₩₽]|EUR|USD|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|CNY|HKD|INR|kr\.?|zł)"
_CURRENCY = re.compile(CURRENCY)
# Dashes, thin spaces and full-width forms. Not NFKC, which would turn 1 with a footnote's raised 2 into 12.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2014\u2019\xa0\u202f\u2009\u2007\u3000", "---'     ") | {
    wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)
}
_SHELL = re.compile(
    r"(?P<open>\()? *+(?P<sign>[-+])? *+(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?:[eE](?P<exponent>[-+]?\d{1,4}))?"
    r" *+(?P<percent>%)? *+(?(open)\) *+(?P<late>%)?|(?P<trailing>-)?)",
    re.ASCII,
)
# Groups of three, or the Indian 12,34,567. No grouped number starts with 0.
_DIGITS = {
    mark: re.compile(
        rf"(?=.*\d)(\d*|[1-9]\d{{0,2}}(?P<gap>[{other}' ])(?:\d{{3}}(?P=gap)|\d\d(?=,)(?P=gap))*\d{{3}})"
        rf"(?:[{mark}](?P<fraction>\d*))?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[-+]?([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][-+]?[0-9]{{1,4}})?") for mark in ".,"}
_MISSING = re.compile(r"|[-\u2013\u2014.?]+|#.*[!?]|#?n[/.]?a\.?( .*)?|nan|null|none|nd|missing|#+|<na>", re.IGNORECASE)
# Rows that are gathered at a time, so that they stay in the cache.
_BLOCK = 1024


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty, or one of the marks that programs leave for an unknown value."""
    return isinstance(cell, str) and _MISSING.fullmatch(cell) is not None


def is_blank(cell: Cell) -> bool:
    """The same for a name, where NA is a bank's ticker and only a spreadsheet's own errors count."""
    return isinstance(cell, str) and (cell == "" or (cell.startswith("#") and is_missing(cell)))


def is_dash(cell: Cell) -> bool:
    """Whether it is the accounting format's zero."""
    return isinstance(cell, str) and _bare(cell) == "-"


def is_number(cell: Cell) -> bool:
    return not (math.isnan(number(cell, ".")) and math.isnan(number(cell, ",")))


def number(cell: Cell, mark: str) -> float:
    """NaN where the cell is no number with this decimal mark."""
    if isinstance(cell, str):
        return _parse(cell, mark)
    return cell if isinstance(cell, float) else math.nan


def numbers(cells: Sequence[Cell], mark: str) -> Floats:
    """The same for a column."""
    return numbers_by_row([cells], mark)[:, 0]


def numbers_by_row(columns: Sequence[Sequence[Cell]], mark: str) -> Floats:
    """Rows by columns. The plain numbers of a text file are read from its bytes, and what is left one by one."""
    values = np.full((len(columns[0]), len(columns)), np.nan)
    for top in range(0, len(values), _BLOCK):
        for at, cells in enumerate(columns):
            if isinstance(cells, Texts):
                values[top : top + _BLOCK, at] = cells.store.numbers(mark)[cells.places[top : top + _BLOCK]]
    left = np.isnan(values)
    for at in np.flatnonzero(left.any(axis=0)).tolist():
        rows = np.flatnonzero(left[:, at])
        rest = columns[at] if len(rows) == len(values) else taken(columns[at], rows.tolist())
        values[rows, at] = [cell if type(cell) is float else number(cell, mark) for cell in rest[:]]
    return values


def with_marks(cells: Sequence[Cell]) -> Iterator[tuple[int, str]]:
    """The cells that have a point or a comma, with their rows."""
    rows = np.flatnonzero(cells.store.marked[cells.places]).tolist() if isinstance(cells, Texts) else range(len(cells))
    return ((row, cell) for row in rows if isinstance(cell := cells[row], str) and ("." in cell or "," in cell))


def _bare(text: str) -> str:
    return _CURRENCY.sub("", text.translate(_TYPOGRAPHY), count=1).strip()


@lru_cache(maxsize=4096)
def _parse(text: str, mark: str) -> float:
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", "."))
    shell = _SHELL.fullmatch(_bare(text).removeprefix("'"))
    digits = shell and _DIGITS[mark].fullmatch(shell["digits"])
    if not shell or not digits or sum(bool(shell[part]) for part in ("open", "sign", "trailing")) > 1:
        return math.nan
    whole = digits[1].replace(digits["gap"], "") if digits["gap"] else digits[1]
    # Moving the exponent, not dividing, makes 1.1% the very same double as 0.011.
    exponent = int(shell["exponent"] or 0) - 2 * bool(shell["percent"] or shell["late"])
    size = float(f"{whole or 0}.{digits['fraction'] or 0}e{exponent}")
    return -size if shell["open"] or shell["trailing"] or shell["sign"] == "-" else size
