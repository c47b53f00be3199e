"""Sheets as an xlsx file, in which a user's text stays text."""

import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.page import PageMargins

from msrm.report.sheets import Cell, Sheet, SheetTable, formatted, height, widths

# What XML cannot hold, and the controls that would reorder or hide the text beside them.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# Excel reads `_x0041_` as `A`, unless the first underscore is itself written so.
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
# Excel's tallest row, in points, and the text that it surely holds. The rest goes on in the rows below.
_TALLEST, _LONGEST_TEXT = 409, 900
# A page of A4 holds so many characters at full size, upright and on its side.
_UPRIGHT_WIDTH, _PAGE_WIDTH = 94, 135
# This prints 11 points at 8. A sheet that would need less goes on to further pages.
_LEAST_SCALE = 0.73
_A4 = 9
_TITLE, _HEADING = Font(name="Calibri", size=14, bold=True), Font(name="Calibri", size=11, bold=True, color="FFFFFF")
_BAND = PatternFill("solid", fgColor="23609E")
_RULE = Border(bottom=Side("thin", color="D9DEE4"))
# The indent keeps text apart from a number before it. On the right, LibreOffice would drop it from some numbers.
_LEFT = Alignment(horizontal="left", vertical="top", wrap_text=True, indent=1)
_RIGHT = Alignment(horizontal="right", vertical="top", wrap_text=True)
_NUMBER = Alignment(horizontal="right", vertical="top")


def as_xlsx(sheets: Iterable[Sheet]) -> bytes:
    book = Workbook(write_only=True)
    book.properties.creator = "msrm"
    for sheet in sheets:
        _SheetWriter(book.create_sheet(sheet.name), sheet).write()
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


class _SheetWriter:
    def __init__(self, page: Any, sheet: Sheet) -> None:
        self._page, self._sheet, self._widths = page, sheet, widths(sheet)
        self._last_column = get_column_letter(len(self._widths))
        self._rows = 0
        # Styling a cell costs more than writing it. A row is written at once, so the next can use the same cells.
        self._styled: dict[tuple[int, str], Any] = {}

    def write(self) -> None:
        page, sheet = self._page, self._sheet
        fits = sum(self._widths) * _LEAST_SCALE <= _PAGE_WIDTH
        self._set_up(fits)
        title = self._text(sheet.title, Alignment())
        title.font, title.border = _TITLE, Border()
        self._append([title])
        for table in sheet.tables:
            self._append([])
            self._table(table)
        if not fits:
            # The first column is repeated on each page, and would bring the title with it, cut off.
            page.print_area, page.print_title_cols = f"A3:{self._last_column}{self._rows}", "A:A"
            page.oddHeader.left.text = _writable(sheet.title).replace("&", "&&")

    def _set_up(self, fits: bool) -> None:
        page = self._page
        for number, width in enumerate(self._widths, 1):
            page.column_dimensions[get_column_letter(number)].width = width
        page.sheet_view.showGridLines = False
        upright = sum(self._widths) * _LEAST_SCALE <= _UPRIGHT_WIDTH
        page.page_setup.orientation, page.page_setup.paperSize = "portrait" if upright else "landscape", _A4
        page.page_margins = PageMargins(left=0.5, right=0.5, top=0.7, bottom=0.7, header=0.35, footer=0.35)
        page.oddFooter.left.text, page.oddFooter.right.text = "&A", "Page &P of &N"
        if fits:
            page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0
        else:
            page.page_setup.scale = round(100 * _LEAST_SCALE)
        if len(self._sheet.tables) == 1:
            page.freeze_panes, page.print_title_rows = "B4", "3:3"

    def _table(self, table: SheetTable) -> None:
        columns = range(len(table.headings))
        spans = self._widths[: len(columns)] if len(columns) > 1 else [sum(self._widths)]
        numeric = (any(not isinstance(cell, str | None) for cell in table.column(at)) for at in columns)
        sides = [_RIGHT if each else _LEFT for each in numeric]
        typical = [self._sheet.typical_size(table, at) for at in columns]
        headings = list(map(self._text, table.headings, sides))
        for heading in headings:
            heading.font, heading.fill = _HEADING, _BAND
        self._append(headings, height(list(map(_writable, table.headings)), spans), len(columns) == 1)
        for row in table.rows:
            for line in zip_longest(*map(_pieces, row)):
                cells = [self._cell(cell, at, sides[at], typical[at]) for at, cell in enumerate(line)]
                self._append(cells, height(line, spans), len(columns) == 1)

    def _append(self, cells: list[Any], points: float | None = None, across: bool = False) -> None:
        self._rows += 1
        if points:
            self._page.row_dimensions[self._rows].height = min(points, _TALLEST)
        if across and len(self._widths) > 1:
            self._page.merged_cells.add(f"A{self._rows}:{self._last_column}{self._rows}")
        self._page.append(cells)

    def _cell(self, content: Cell, column: int, side: Alignment, typical: float) -> Any:
        if isinstance(content, str):
            if (cell := self._styled.get(key := (column, str(side.horizontal)))) is None:
                cell = self._styled[key] = self._text("", side)
            return _as_text(cell, content)
        value, pattern = formatted(content, typical) or (None, "General")
        if (cell := self._styled.get((column, pattern))) is None:
            cell = self._styled[column, pattern] = WriteOnlyCell(self._page)
            cell.number_format, cell.alignment, cell.border = pattern, _NUMBER, _RULE
        cell.value = value
        return cell

    def _text(self, content: str, alignment: Alignment) -> Any:
        cell = WriteOnlyCell(self._page)
        # The prefix keeps `=A1` text when it is edited.
        cell.quotePrefix, cell.alignment, cell.border = True, alignment, _RULE
        return _as_text(cell, content)


def _as_text(cell: Any, content: str) -> Any:
    cell.value = _ESCAPE.sub("_x005F_", _writable(content))
    cell.data_type = "s"  # openpyxl has taken `=A1` for a formula, and `#N/A` for an error.
    return cell


def _writable(text: str) -> str:
    return _UNWRITABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def _pieces(content: Cell) -> Sequence[Cell]:
    if not isinstance(content, str):
        return (content,)
    text = _writable(content)
    return textwrap.wrap(text, _LONGEST_TEXT) if len(text) > _LONGEST_TEXT else (text,)
