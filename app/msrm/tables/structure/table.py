"""A table's columns, and their cells as numbers or names, with faults reported by row and column."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from msrm.errors import Choice
from msrm.risk.types import Floats, Mask
from msrm.tables.cells.dates import is_date
from msrm.tables.cells.grid import Cell, letters, listing, require_at_most, taken
from msrm.tables.cells.labels import FACTOR, MEMBER, Heading, fold, group, label
from msrm.tables.cells.numbers import is_dash, is_missing, is_number, number, numbers_by_row, with_marks
from msrm.tables.errors import MAX_CHOICES, FileError, as_list, choice, from_list
from msrm.tables.reading import ReadOptions, Role

# Cells of a column that decide its kind.
_SAMPLE = 24
# Rows that decide what the columns have to do with each other.
_GLANCE = 60
# A code for no value is a letter or a word.
_LONGEST_CODE = 20
_FLAGS = {"true", "false", "yes", "no", "wahr", "falsch", "vrai", "faux", "ja", "nein", "oui", "non"}
_VOID = Heading(r"cancell?ed|cancel|cxl|void(ed)?|rejected|deleted|reversed|storniert|annulee?|anulad[ao]")
# A column with no more different cells than this is shown with them.
_FEW_WORDS = 4
_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True, eq=False)
class Column:
    """`index` counts from 0 in the file. `unit` is what stood between the heading and the data."""

    index: int
    name: str
    cells: Sequence[Cell]
    unit: str = ""

    @property
    def heading(self) -> str:
        return f"{self.name} {self.unit}".strip()

    @cached_property
    def sample(self) -> list[Cell]:
        """Cells that have a value, from the whole height."""
        spread = [cell for cell in self.cells[:: len(self.cells) // _SAMPLE + 1] if not is_missing(cell)]
        if 2 * len(spread) < _SAMPLE < len(self.cells):
            spread = [cell for cell in self.cells if cell != "" and not is_missing(cell)]
        return spread[:: len(spread) // _SAMPLE + 1]

    @cached_property
    def places(self) -> list[int]:
        """For each cell, which of the column's distinct names it is."""
        return group(self.cells)[1]

    @property
    def is_whole(self) -> bool:
        """Whether its numbers could be codes or counts."""
        return all(number(cell, ".").is_integer() for cell in self.sample if is_number(cell))

    @property
    def is_flag(self) -> bool:
        """Whether it says only yes or no, under a heading that does not make those names."""
        words = set(map(fold, self.sample))
        return (words <= _FLAGS or words == {"y", "n"}) and self.name not in MEMBER and self.name not in FACTOR

    @cached_property
    def kind(self) -> Literal["number", "date", "text", "empty"]:
        if not self.sample:
            return "empty"
        if 2 * sum(map(is_number, self.sample)) >= len(self.sample):
            return "number"
        return "date" if 2 * sum(map(is_date, self.sample)) >= len(self.sample) else "text"

    @property
    def is_words(self) -> bool:
        """Whether leaving it out cannot lose an amount, as it would with "12 bn"."""
        amounts = (
            isinstance(c, float) or re.fullmatch(r"\W*\d[\d.,' ]*[ a-zA-Z%]{0,6}\W?", label(c)) for c in self.sample
        )
        return self.kind == "date" or (self.kind == "text" and 2 * sum(map(bool, amounts)) < len(self.sample))


@dataclass(frozen=True)
class Table:
    """`rows` are the file's numbers of the rows. `header` is that of the headings, or 0 if there are none.

    `titles` is the text above the headings. A table is `turned` if its columns are the file's rows, and `joined` if its
    rows were put together by their first cell.
    """

    columns: list[Column]
    rows: list[int]
    header: int
    delimiter: str | None
    reading: ReadOptions
    titles: str = ""
    turned: bool = False
    joined: bool = False

    def where(self, column: Column) -> str:
        return f"row {column.index + 1}" if self.turned else f"column {letters(column.index)}"

    def use(self, role: Role, *columns: Column | None, used: bool = True) -> None:
        """Record, for the reply, what these columns are, and whether they were read."""
        for place in (self.where(column) for column in columns if column):
            self.reading.uses[place] = self.reading.uses[place]._replace(role=role, used=used)

    def is_used(self, column: Column, role: Role | None = None) -> bool:
        use = self.reading.uses[self.where(column)]
        return use.used and role in (None, use.role)

    def ignoring(self, text: str, *columns: Column) -> list[Choice]:
        """The choice of leaving out these columns as well, if they are columns of the file under their own names."""
        uses = self.reading.uses
        if self.joined or self.turned or any(uses[self.where(c)].heading != c.heading for c in columns):
            return []
        names = [
            c.name if c.name and sum(o.name == c.name for o in self.columns) == 1 else self.where(c) for c in columns
        ]
        return [choice(text, ignore=as_list([*self.reading.ignore, *names]))]

    def choosing(self, column: Column, names: Iterable[str] | None = None) -> list[Choice]:
        """The choices of keeping only the rows with one of the column's names, or without one that follows a `!`."""
        if self.joined or self.turned:
            return []
        heading = column.name or self.where(column)
        return [
            choice(
                f"{'Leave out' if name[:1] == '!' else 'Keep only'} the rows where {heading} is {name.lstrip('!')!r}",
                where=as_list([*self.reading.where, f"{heading}:{name}"]),
            )
            for name in (group(column.cells)[0][:MAX_CHOICES] if names is None else names)
        ]

    def without(self, columns: Collection[Column]) -> Self:
        return replace(self, columns=[column for column in self.columns if column not in columns])

    def place(self, row: int, column: Column) -> str:
        if self.joined:
            return f"{column.name!r} at {label(self.columns[0].cells[row])!r}"
        down, across = (column.index + 1, self.rows[row] - 1) if self.turned else (self.rows[row], column.index)
        return f"Row {down}, column {letters(across)}" + (f" ({column.name!r})" if column.name else "")

    def keeping(self, rows: Iterable[int]) -> Self:
        kept = list(rows)
        if kept == list(range(len(self.rows))):
            return self
        if not kept:
            raise FileError("", "no_data", "No row is left once totals and incomplete rows are out. Fill them in.")
        columns = [replace(column, cells=taken(column.cells, kept)) for column in self.columns]
        return replace(self, columns=columns, rows=[self.rows[row] for row in kept])

    def transposed(self, names: Column) -> Self:
        """The table with `names` as its headings. Other columns of words are left out."""
        rest = self.amounts([names])
        require_at_most(len(self.rows), self.reading.max_names + 1, "names")
        columns = [Column(self.header - 1, "", [column.name for column in rest])]
        for row, line in enumerate(self.rows):
            columns.append(Column(line - 1, label(names.cells[row]), [column.cells[row] for column in rest]))
        return replace(self, columns=columns, rows=[column.index + 1 for column in rest], turned=True)

    def named(self, name: str, option: str) -> Column:
        found = [column for column in self.columns if fold(column.name) == fold(name)]
        if len(found) != 1:
            count = "Several columns are" if found else "No column is"
            message = f"{count} headed {name!r}. Set {option} to one of {listing(c.name for c in self.columns)}."
            raise FileError(option, "unknown_column", message)
        return found[0]

    def all_named(self, names: str, option: str) -> list[Column]:
        """One heading, which may have a comma in it, or a list of them."""
        whole = any(fold(column.name) == fold(names) for column in self.columns)
        return [self.named(name, option) for name in ([] if whole else from_list(names)) or [names]]

    def amounts(self, besides: Sequence[Column | None]) -> list[Column]:
        """The other columns that should hold numbers. The rest are left out with a note."""
        others = [column for column in self.columns if column not in besides]
        words = [column for column in others if column.is_words]
        self.leave_out(words)
        if len(words) == len(others):
            raise FileError("", "no_data", "No column holds numbers. Check the file, and the delimiter option.")
        return [column for column in others if column not in words]

    def leave_out(self, columns: Sequence[Column], remedies: Sequence[str] = ()) -> None:
        """Report columns that are not read, unless `where` names them. Rows that one calls cancelled are refused."""
        shown, chosen = [], list(map(fold, self.reading.where))
        for column in columns:
            name, words = column.name or self.where(column), group(column.cells)[0] if column.kind == "text" else []
            if void := [word for word in words if word in _VOID and fold(f"{name}:{word}") not in chosen]:
                where = as_list([*self.reading.where, *(f"{name}:!{word}" for word in void)])
                message = (
                    f"{name!r} marks rows as {listing(void)}. Set where={where} to leave them out, or ignore={name} "
                    "if they count, as they do when they reverse other rows."
                )
                choices = [choice("Leave those rows out", where=where), *self.ignoring("They count", column)]
                raise FileError("where", "ambiguous_status", message, choices)
            if not any(each.startswith(f"{fold(name)}:") for each in chosen):
                shown.append(repr(name) + f" ({listing(words)})" * (0 < len(words) <= _FEW_WORDS))
        if shown:
            ways = ", ".join([*remedies, "where=COLUMN:VALUE to choose rows"])
            message = (
                f"These columns were not used: {', '.join(shown[:_SAMPLE])}{', ...' * (len(shown) > _SAMPLE)}. If one "
                f"changes what a row means, as a sign, a unit or a status does, correct the file or set {ways}. "
                "Otherwise list them in ignore."
            )
            self.reading.note("columns_skipped", message)

    def headings(self, columns: Sequence[Column]) -> list[str] | None:
        """Their names, which must be there and differ."""
        require_at_most(len(columns), self.reading.max_names, "columns of numbers")
        if not self.header:
            return None
        seen: dict[str, Column] = {}
        for column in columns:
            if not column.name:
                row = next((row for row, cell in enumerate(column.cells) if cell != ""), 0)
                message = f"{self.place(row, column)} has no heading. Add one, or set ignore={self.where(column)!r}."
                raise FileError("ignore", "missing_name", message, self.ignoring("Leave it out", column))
            if (first := seen.setdefault(fold(column.name), column)) is not column:
                message = (
                    f"{column.name!r} heads both {self.where(first)} and {self.where(column)}. Rename or remove one."
                )
                raise FileError("", "duplicate_name", message)
        return self.checked([column.name for column in columns])

    def checked(self, names: list[str]) -> list[str]:
        require_at_most(len(names), self.reading.max_names, "names")
        if len(longest := max(names, key=len, default="")) > self.reading.max_name_length:
            message = f"The name {longest[:40]!r}... has over {self.reading.max_name_length} characters. Shorten it."
            raise FileError("", "too_large", message)
        return names

    def values(self, columns: Sequence[Column], dash: float = math.nan, ratios: bool = False) -> Floats:
        """Rows by columns, with NaN where a cell is missing. Anything else that is no number is refused.

        `ratios` says that only the ratios within a column matter.
        """
        values, faults = self.values_and_faults(columns, dash, ratios)
        for *_, fault in faults:
            raise fault
        return values

    def values_and_faults(
        self, columns: Sequence[Column], dash: float = math.nan, ratios: bool = False
    ) -> tuple[Floats, Iterator[tuple[int, int, FileError]]]:
        """The same, with the place and the refusal of each such cell. The values are complete once those are read."""
        mark, reason = self._decimal_mark(columns, ratios)
        values, most = numbers_by_row([column.cells for column in columns], mark), self.reading.max_magnitude
        words = set(map(fold, self.reading.missing_words or ()))

        def faults() -> Iterator[tuple[int, int, FileError]]:
            for place in np.flatnonzero(~((values <= most) & (values >= -most))).tolist():
                row, at = divmod(place, len(columns))
                cell = columns[at].cells[row]
                if cell != "" and is_dash(cell):
                    values[row, at] = dash
                elif not is_missing(cell) and fold(cell) not in words:
                    yield row, at, self._not_a_number(row, columns[at], mark, reason)

        return values, faults()

    def glance(self, columns: Sequence[Column]) -> Floats:
        """Their first rows, to judge what they are. Nothing is refused: NaN stands for what is no number."""
        cells = [column.cells[:_GLANCE] for column in columns]
        point = numbers_by_row(cells, ".")
        comma = numbers_by_row(cells, ",") if np.isnan(point).any() else point
        return comma if np.isnan(comma).sum() < np.isnan(point).sum() else point

    def _not_a_number(self, row: int, column: Column, mark: str, reason: str) -> FileError:
        found = f"{self.place(row, column)} is {label(column.cells[row])!r}"
        if not math.isnan(number(column.cells[row], mark)):
            return FileError("", "too_large", f"{found}, beyond {self.reading.max_magnitude:g}. Change the units.")
        if is_number(column.cells[row]):
            message = f"{found}, but the decimal mark is {mark!r} ({reason}). Write every number the same way."
            return FileError("decimal", "mixed_decimal_marks", message)
        advice = "header_row to the row of the headings" if row < 3 else "ignore=COLUMN to leave its column out"
        message, word = f"{found}, which is not a number. Correct it, or set {advice}.", label(column.cells[row])
        if self.reading.missing_words is None or re.search(r"\d", word) or len(word) > _LONGEST_CODE:
            return FileError("", "not_a_number", message)
        codes = as_list([*self.reading.missing_words, word])
        choices = [choice(f"{word!r} stands for no value", missing_codes=codes)]
        return FileError(
            "", "not_a_number", f"{message} If it stands for no value, set missing_codes={codes}.", choices
        )

    def _decimal_mark(self, columns: Sequence[Column], ratios: bool) -> tuple[str, str]:
        """The mark, and the reason for it. 1.234 and 1,234 prove nothing; 1.5 and 1,234.5 do."""
        if self.reading.decimal:
            return _MARKS[self.reading.decimal], f"decimal={self.reading.decimal}"
        doubts: dict[str, str] = {}
        for column in columns:
            for row, cell in with_marks(column.cells):
                marks = [mark for mark in ".," if not math.isnan(number(cell, mark))]
                if len(marks) == 1:
                    return marks[0], f"{self.place(row, column)} is {cell!r}"
                if marks and (seen := "," if "," in cell else ".") not in doubts:
                    doubts[seen] = f"{self.place(row, column)} is {cell!r}"
        for mark in doubts if ratios else ():
            if all(is_missing(cell) or (isinstance(cell, str) and mark in cell) for c in columns for cell in c.cells):
                return mark, "either reading gives the same ratios"
        if doubts and self.delimiter not in (",", " "):
            message = (
                f"{next(iter(doubts.values()))}, and no cell shows whether that mark sets off decimals or thousands. "
                "Set decimal=point or decimal=comma."
            )
            raise FileError(
                "decimal",
                "ambiguous_number",
                message,
                [choice(f"The decimal mark is a {name}", decimal=name) for name in _MARKS],
            )
        if "," in doubts:
            message = f"{doubts[',']}, whose comma was taken to set off thousands. If not, set decimal=comma."
            self.reading.note("decimal_assumed", message)
        return ".", "the default"

    def report_missing(
        self, gaps: Mask, columns: Sequence[Column], remedy: str, outcome: str, choices: Sequence[Choice]
    ) -> None:
        """Refuse the cells that `gaps` marks, rows by columns, or note their `outcome` if the user asked for one."""
        if not (count := int(gaps.sum())):
            return
        row, at = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
        cell = columns[at].cells[row]
        found = f"{self.place(row, columns[at])} {f'is {cell!r}' if cell != '' else 'is empty'}"
        found += f", the first of {count:,} cells with no value" if count > 1 else ""
        if self.reading.missing == "refuse":
            raise FileError("missing", "missing_cell", f"{found}. Fill in what is missing, or {remedy}.", choices)
        self.reading.note("missing_cells", f"{found}. {outcome}")


def combined(columns: Sequence[Column]) -> Column:
    """The names that several columns make together, with a space between the parts."""
    if len(columns) == 1:
        return columns[0]
    cells = [" ".join(filter(None, map(label, row))) for row in zip(*(column.cells for column in columns), strict=True)]
    return replace(columns[0], cells=cells)
