"""A file as rows of cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, TypeAlias

from msrm.tables.errors import FileError

# Room for 50,000 scenarios of 100 factors. A cell costs about 100 bytes while it is read.
MAX_CELLS = 6_000_000
# The height of a worksheet.
MAX_ROWS = 1_048_576
# Longer text is neither a name nor a number, and is cut so that a cell's cost is bounded.
MAX_TEXT = 250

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
    """The rows that hold anything. `delimiter` is None for a worksheet."""

    rows: list[Row]
    delimiter: str | None = None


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
