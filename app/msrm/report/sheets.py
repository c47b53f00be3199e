"""What a sheet holds, and how it is laid out to be read on a screen and on paper."""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median_low
from typing import NamedTuple, TypeAlias

from rich.cells import cell_len

# Widths are in characters.
_NARROWEST, _WIDEST = 10, 60
_PARAGRAPH_WIDTH = 105
_PADDING = 3
_LINE_POINTS = 15
_HEADING_LINES = 3
_SHOWN_DIGITS = 4
EXPONENT = "0.00E+00"


class Formatted(NamedTuple):
    value: float | None
    number_format: str


Cell: TypeAlias = str | float | Formatted | None


@dataclass(frozen=True)
class SheetTable:
    """One of a single column is paragraphs, which run across the whole sheet."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def column(self, index: int) -> Iterator[Cell]:
        return (row[index] for row in self.rows)


@dataclass(frozen=True)
class Sheet:
    """Tables one below another. A sheet of one table keeps its headings and its first column in view."""

    name: str
    title: str
    tables: Sequence[SheetTable]

    def typical_size(self, table: SheetTable, column: int) -> float:
        """Of a column's numbers. It is 0 on a summary, where they are not of one kind."""
        cells = table.column(column) if len(self.tables) == 1 else ()
        sizes = [abs(cell) for cell in cells if isinstance(cell, float) and cell and _is_storable(cell)]
        return median_low(sizes) if sizes else 0


def number_format(value: float, typical: float = 0) -> str:
    """The cell holds every digit and shows a few: those of its column's `typical` size, unless that would hide it."""
    size = abs(value)
    if typical and (size == 0 or size >= 10.0 ** -_decimals(typical)) and size < 1e15 and typical > 1e-6:
        size = typical
    elif isinstance(value, int) or size == 0:
        return "#,##0"
    return f"#,##0.{'0' * _decimals(size)}".rstrip(".") if 1e-6 < size < 1e15 else EXPONENT


def exact(value: float) -> Formatted:
    """With its own digits, up to ten, as for a strike of 1.25 beside one of 4,700."""
    if not 1e-4 <= abs(value) < 1e10:
        return Formatted(value, number_format(value))
    decimals = len(f"{value:.10g}".partition(".")[2])
    return Formatted(value, f"#,##0.{'0' * decimals}".rstrip("."))


def signed(change: float, beside: float) -> Formatted:
    """With two more decimals than the amounts that it is a change in. What those would hide is shown as 0."""
    size = max(abs(change), beside) / 100
    if not 1e-6 < size < 1e13:
        return Formatted(change, number_format(change))
    digits = number_format(size)
    return Formatted(change, f"+{digits};-{digits}" if round(change, _decimals(size)) else "0")


def _decimals(size: float) -> int:
    return max(_SHOWN_DIGITS - 1 - math.floor(math.log10(size)), 0)


def _is_storable(value: float) -> bool:
    return abs(value) <= sys.float_info.max


def widths(sheet: Sheet) -> list[float]:
    """No number is cut off, and no word of a heading. Longer text wraps."""
    found = [float(_NARROWEST)] * max(len(table.headings) for table in sheet.tables)
    for table in (table for table in sheet.tables if len(table.headings) > 1):
        for column, heading in enumerate(table.headings):
            words = max(map(_length, heading.split()), default=0), _length(heading) / _HEADING_LINES
            lengths = _lengths(table, column, sheet.typical_size(table, column))
            found[column] = max(found[column], min(max(*words, *lengths) + _PADDING, _WIDEST))
    if any(len(table.headings) == 1 for table in sheet.tables):
        found[0] += max(_PARAGRAPH_WIDTH - sum(found), 0)
    return found


def height(row: Sequence[Cell], spans: Sequence[float]) -> float | None:
    """In points, if some text wraps. LibreOffice does not fit rows by itself, and Excel does not fit merged ones."""
    lines = max((_lines(cell, span) for cell, span in zip(row, spans, strict=True) if isinstance(cell, str)), default=1)
    return _LINE_POINTS * lines + 2 if lines > 1 else None


def _lines(text: str, width: float) -> int:
    room, lines, used = width - _PADDING + 1, 1, 0.0
    for word in map(_length, text.split(" ")):
        if used and used + word > room:
            lines, used = lines + 1, 0
        lines, used = lines + int(word // room), used + word % room + _length(" ")
    return lines


def _lengths(table: SheetTable, column: int, typical: float) -> Iterator[float]:
    by_format: dict[str, float] = {}
    for cell in table.column(column):
        if isinstance(cell, str):
            yield _length(cell)
        elif (found := formatted(cell, typical)) is not None:
            by_format[found[1]] = max(by_format.get(found[1], 0), abs(found[0]))
    for pattern, largest in by_format.items():
        whole = "0" if pattern == EXPONENT else f"{largest * (100 if '%' in pattern else 1):,.0f}"
        yield len(f"-{whole}.{pattern.partition(';')[0].partition('.')[2]}")


def formatted(cell: float | Formatted | None, typical: float) -> tuple[float, str] | None:
    """A number with its format, or None for an empty cell."""
    value, pattern = cell if isinstance(cell, Formatted) else (cell, None)
    return None if value is None or not _is_storable(value) else (value, pattern or number_format(value, typical))


def _length(text: str) -> float:
    """In the digits by which widths are counted. It errs on the long side, since fonts differ."""
    narrow, wide = (sum(map(text.count, letters)) for letters in (" ',.:;fijlrt", "MWmw@%"))
    return cell_len(text) + 0.3 * sum(map(str.isupper, text)) + 0.6 * wide - 0.25 * narrow
