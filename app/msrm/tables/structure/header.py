"""Which row holds the headings, among titles, export details, group names and units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

from msrm.tables.cells.dates import is_date
from msrm.tables.cells.grid import Cell, Row
from msrm.tables.cells.labels import DATE, fold, label, names_labels
from msrm.tables.cells.numbers import CURRENCY, is_missing, is_number
from msrm.tables.cells.quotes import CLOSING, quote_field
from msrm.tables.errors import FileError, choice
from msrm.tables.structure.table import Column

# The headings are looked for in this many rows, and columns, from the top left.
REACH = 60
# Names, fields, a description of each and the heading of the dates.
_HEADING_ROWS = 4
_UNIT = re.compile(
    rf"|[(\[].*[)\]]|(in )?([km]|mn|bn)? ?({CURRENCY}|%) ?([km]|mn|bn|'?000s?)?|units?|lots|shares|contracts|bps?|text"
    r"|-|[dmy]+[-/.][dmy]+[-/.][dmy]+|currency|ccy",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Shape:
    """The columns of the leftmost table, by what they mostly hold. If `counted`, the first holds whole numbers."""

    numeric: list[int]
    dated: list[int]
    worded: list[int]
    counted: bool

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Shape":
        data = [row for row in rows[: 2 * REACH] if any(map(is_number, row.cells[:REACH]))]
        data = data or [row for row in rows[:REACH] if any(map(is_number, row.cells))]
        if not data:
            message = "The file holds no rows of numbers. Check that it is the right one, and the delimiter option."
            raise FileError("", "no_data", message)
        # The later rows are the likeliest to be data, not details of the export.
        data = data[len(data) // 3 :]
        kinds: dict[str, list[int]] = {"number": [], "date": [], "text": [], "empty": []}
        for index in range(max(len(row.cells) for row in data)):
            if len(kinds["number"]) >= REACH or (kinds["number"] and all(row.at(index) == "" for row in rows[:REACH])):
                break
            kinds[Column(index, "", [row.at(index) for row in data]).kind].append(index)
        first = min(kinds["number"] + kinds["date"] + kinds["text"], default=0)
        return cls(kinds["number"], kinds["date"], kinds["text"], all(label(row.at(first)).isdigit() for row in data))

    @property
    def labels(self) -> list[int]:
        return sorted(self.dated + self.worded)

    def is_full(self, row: Row) -> bool:
        """Whether the row is data from end to end."""
        return (
            all(is_number(row.at(index)) for index in self.numeric)
            and all(is_date(row.at(index)) for index in self.dated)
            and all(row.at(index) != "" for index in self.worded)
        )

    def names_dates(self, row: Row) -> bool:
        return any(row.at(index) in DATE for index in self.dated)

    def could_head(self, row: Row) -> bool:
        """Whether it has words over most of the numbers, or a name for the labels beside headings that are numbers."""
        over = [row.at(index) for index in self.numeric]
        beside = [row.at(index) for index in self.labels]
        if any(is_date(row.at(index)) for index in self.dated) or any(label(c).endswith(":") for c in beside):
            return False
        words = sum(map(_is_word, over))
        if 2 * words >= len(over) and words > sum(map(is_number, over)):
            return True
        if self.counted and len(over) > 2 and not is_number(over[0]):
            return "" not in over[1:]
        titled = map(names_labels, beside)
        return len(over) > 1 and "" not in over and bool(beside) and all(titled)

    def merit(self, row: Row) -> tuple[int, bool, int, bool]:
        over = [row.at(index) for index in self.numeric]
        return (
            len({fold(cell) for cell in over} - {""}),
            not all(map(_is_unit, over)),
            sum(row.at(index) != "" for index in self.labels[1:]),
            any(row.at(index) != "" and names_labels(row.at(index)) for index in self.labels),
        )

    def is_subheading(self, row: Row) -> bool:
        """Whether a row below the headings gives units or field names, and cannot be data with a fault in it."""
        over = [row.at(index) for index in self.numeric]
        beside = [row.at(index) for index in self.labels]
        if any(map(is_number, over)):
            return False
        if not beside:
            return all(map(_is_unit, over)) and any(map(_is_word, over))
        return all(_is_unit(cell) or cell in DATE for cell in beside)


def find_header(rows: Sequence[Row], shape: Shape, wanted: Sequence[str]) -> int | None:
    """The place in `rows` of the headings. `wanted` are headings that the user has named."""
    keys = set(map(fold, wanted))
    candidates: list[int] = []
    for place, row in enumerate(rows[:REACH]):
        if keys and keys <= set(map(fold, row.cells)):
            return place
        if place == 0 and not shape.labels and _counts_columns(row, rows[1:REACH]):
            return place
        numeric = any(is_number(row.at(index)) for index in shape.numeric)
        # A title with a comma in it covers some columns, and must not end the search as whole headings do.
        whole = candidates and all(rows[candidates[-1]].at(index) != "" for index in shape.numeric[1:])
        if numeric and (whole or (candidates and shape.is_full(row))) and not shape.names_dates(row):
            if not shape.dated or any(is_date(row.at(index)) for index in shape.dated):
                break
        elif shape.could_head(row):
            if candidates and row.number > rows[candidates[-1]].number + 1 and not shape.is_subheading(row):
                candidates.clear()
            candidates.append(place)
        elif shape.is_full(row) and (shape.dated or len(shape.numeric + shape.worded) != 2 or not shape.worded):
            break
    if not candidates:
        return None
    best = max(candidates, key=lambda place: shape.merit(rows[place]))
    for place in candidates:
        as_good = shape.merit(rows[place])[:2] == shape.merit(rows[best])[:2]
        if place > best and as_good and shape.is_subheading(rows[place]):
            message = f"Rows {rows[best].number} and {rows[place].number} could each hold the headings. Set header_row."
            choices = [
                choice(f"Row {rows[at].number} has the headings", header_row=rows[at].number) for at in (best, place)
            ]
            raise FileError("header_row", "ambiguous_header", message, choices)
    return best


def quote_header(rows: Sequence[Row], shape: Shape) -> tuple[Row, Row, int] | None:
    """Headings in two rows, of securities and of their fields, as yfinance and Bloomberg write them.

    Gives those rows, with each name repeated over all of its fields, and the place of the first row of data.
    """
    numbered = not shape.dated and any(row.at(0) in DATE for row in rows[:_HEADING_ROWS])  # Serial numbers.
    starts = (
        is_number(row.at(0)) if numbered else any(is_date(row.at(n)) for n in shape.dated) for row in rows[:REACH]
    )
    first, labels = next((at for at, data in enumerate(starts) if data), 0), shape.labels + [0] * numbered
    above = rows[max(first - _HEADING_ROWS, 0) : first]
    for fields, row in permutations(reversed(above), 2):
        width = range(max(len(fields.cells), len(row.cells)))
        places = [
            at for at in width if at not in labels and fields.at(at) not in DATE and (fields.at(at) or row.at(at))
        ]
        # A heading that is merged across several columns stands in the first.
        across = _spread(fields, places, width)
        known = [quote_field(across[at]) for at in places]
        if 2 * known.count(None) >= len(known) or not set(known) & set(CLOSING):
            continue
        repeated = len({across[at] for at in places}) < len(places)
        names = _spread(row, places, width) if repeated else [row.at(at) if at in places else "" for at in width]
        pairs = {(names[at], across[at]) for at in places if not _is_unit(names[at])}
        if len(pairs) == len(places) and not all(quote_field(name) for name, _ in pairs):
            return Row(row.number, names), Row(fields.number, across), first
    return None


def _spread(row: Row, places: Sequence[int], width: range) -> list[Cell]:
    """At each of `places`, the nearest heading at or before it."""
    cells: list[Cell] = []
    last: Cell = ""
    wanted = set(places)
    for at in width:
        last = row.at(at) or last
        cells.append(last if at in wanted else "")
    return cells


def _counts_columns(row: Row, below: Sequence[Row]) -> bool:
    """Whether it is the 0, 1, 2 that pandas writes for headings, over numbers that are not counts."""
    counts = len(row.cells) > 1 and all(label(cell) == str(index) for index, cell in enumerate(row.cells))
    return counts and bool(below) and not any(label(each.at(0)).lstrip("-").isdigit() for each in below[:3])


def _is_word(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell)


def _is_unit(cell: Cell) -> bool:
    return _UNIT.fullmatch(label(cell)) is not None
