"""A file as rows of cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from itertools import zip_longest
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from msrm.risk.types import Mask
from msrm.tables.cells.texts import Texts
from msrm.tables.errors import FileError

# Room for 50,000 scenarios of 100 factors. A cell costs up to 100 bytes while it is read.
MAX_CELLS = 6_000_000
# The height of a worksheet.
MAX_ROWS = 1_048_576
# Longer text is neither a name nor a number, and is cut so that a cell's cost is bounded.
MAX_TEXT = 250
# Room for a workbook of 1,000 members by 2,000 factors, where a cell takes about 50 bytes.
MAX_UNPACKED_BYTES = 200_000_000

INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff\u00ad"
BLANKS = INVISIBLE + "".join(filter(str.isspace, map(chr, range(0x3001))))

# An empty cell is "".
Cell: TypeAlias = str | float | datetime


class Row(NamedTuple):
    """`number` counts from 1, as the user's editor does."""

    number: int
    cells: Sequence[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything. `delimiter` is that of a text file, and `header` the row of headings, if known."""

    rows: list[Row]
    delimiter: str | None = None
    header: int | None = None


def as_cell(value: object) -> Cell:
    """A value of a file that has types."""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        # An account's number may have more digits than a float shows.
        return str(value) if isinstance(value, int) and abs(value) >= 1e15 else float(value)
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    text = value.decode(errors="replace") if isinstance(value, bytes) else "" if value is None else str(value)
    return text[:MAX_TEXT].strip(BLANKS)


def columns_of(rows: Sequence[Row], width: int) -> list[Sequence[Cell]]:
    """The cells of each column, with empty ones where a row is short."""
    if not all(type(row.cells) is Texts for row in rows) or not rows:
        cells: list[Sequence[Cell]] = list(zip_longest(*(row.cells for row in rows), fillvalue=""))
        return cells + [("",) * len(rows)] * (width - len(cells))
    texts = cast(list[Texts], [row.cells for row in rows])
    firsts, widths = np.array([each.places[0] for each in texts]), np.array([len(each.places) for each in texts])
    return [Texts(texts[0].store, np.where(index < widths, firsts + index, -1)) for index in range(width)]


def taken(cells: Sequence[Cell], rows: Sequence[int]) -> Sequence[Cell]:
    if isinstance(cells, Texts):
        return Texts(cells.store, np.asarray(cells.places)[rows])
    return [cells[row] for row in rows]


def are_empty(cells: Sequence[Cell]) -> Mask:
    return cells.store.empty[cells.places] if isinstance(cells, Texts) else np.array([c == "" for c in cells], bool)


def letters(column: int) -> str:
    """A spreadsheet's name for the column that we count from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first few, quoted so that control characters in a user's text stay visible."""
    every = list(items)
    return ", ".join(map(repr, every[:most])) + (f" and {len(every) - most} more" if len(every) > most else "")


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        message = f"The file has more than the limit of {limit:,} {what}. Remove what is not needed, or split it."
        raise FileError("", "too_large", message)
