"""Tables as an xlsx file, in which a user's text stays text."""

import io
import math
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

# What XML cannot hold, and the controls that would reorder or hide the text beside them.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# Excel reads `_x0041_` as `A`, unless the first underscore is itself written so.
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
# In characters.
_NARROWEST, _WIDEST = 15, 100
_SHOWN_DIGITS = 4
_TITLE, _HEADING = Font(name="Calibri", size=14, bold=True), Font(name="Calibri", size=11, bold=True, color="FFFFFF")
_BAND = PatternFill("solid", fgColor="23609E")
_TEXT, _OVER_NUMBERS = (Alignment(horizontal=side, vertical="top", wrap_text=True) for side in ("left", "right"))


class Formatted(NamedTuple):
    value: float | None
    number_format: str


Cell: TypeAlias = str | float | Formatted | None


@dataclass(frozen=True)
class SheetTable:
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Sheet:
    """Tables one below another. A sheet of one table keeps its headings and its first column in view."""

    name: str
    title: str
    tables: Sequence[SheetTable]


def as_xlsx(sheets: Iterable[Sheet]) -> bytes:
    book = Workbook(write_only=True)
    book.properties.creator = "msrm"
    for sheet in sheets:
        _write(book.create_sheet(sheet.name), sheet)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _write(page: Any, sheet: Sheet) -> None:
    page.sheet_view.showGridLines = False
    page.page_setup.orientation, page.page_setup.fitToHeight = "landscape", 0
    page.sheet_properties.pageSetUpPr.fitToPage = True
    if len(sheet.tables) == 1:
        page.freeze_panes, page.print_title_rows = "B4", "3:3"
    for column, width in _widths(sheet).items():
        page.column_dimensions[get_column_letter(column + 1)].width = width
    title = _cell(page, sheet.title)
    title.font, title.alignment = _TITLE, Alignment()
    page.append([title])
    for table in sheet.tables:
        page.append([])
        headings = [_cell(page, heading) for heading in table.headings]
        for column, heading in enumerate(headings):
            heading.font, heading.fill = _HEADING, _BAND
            if not any(isinstance(row[column], str) for row in table.rows if column < len(row)):
                heading.alignment = _OVER_NUMBERS
        page.append(headings)
        for row in table.rows:
            page.append([_cell(page, value) for value in row])


def _widths(sheet: Sheet) -> dict[int, int]:
    widths: dict[int, int] = {}
    for table in sheet.tables:
        for row in ([""] * len(table.headings), *table.rows):
            for column, value in enumerate(row):
                text = value if isinstance(value, str) else f"{value:,.0f}" if isinstance(value, float) else ""
                widths[column] = max(widths.get(column, _NARROWEST), min(len(text) + 3, _WIDEST))
    return widths


def _cell(page: Any, content: Cell) -> Any:
    if isinstance(content, str):
        text = _UNWRITABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", content)
        cell = WriteOnlyCell(page, _ESCAPE.sub("_x005F_", text))
        # openpyxl would take `=A1` for a formula and `#N/A` for an error. The prefix keeps them text when edited.
        cell.data_type, cell.quotePrefix, cell.alignment = "s", True, _TEXT
        return cell
    value, number_format = content if isinstance(content, Formatted) else (content, None)
    if value is None or not abs(value) <= sys.float_info.max:
        return None
    cell = WriteOnlyCell(page, value)
    cell.number_format = number_format or _number_format(value)
    return cell


def _number_format(value: float) -> str:
    """The cell holds every digit, and shows a few."""
    if isinstance(value, int) or value == 0:
        return "#,##0"
    exponent = math.floor(math.log10(abs(value)))
    if not -6 < exponent < 15:
        return "0.00E+00"
    return f"#,##0.{'0' * (_SHOWN_DIGITS - 1 - exponent)}".rstrip(".")
