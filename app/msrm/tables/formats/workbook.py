"""xlsx workbooks.

openpyxl streams rows and shows error cells. calamine is faster, but reads `#REF!` as an empty cell, and aborts the
process on a 2 kB file that has one cell in each far corner.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime
from itertools import islice
from typing import Any

from msrm.tables.cells.labels import Heading, fold
from msrm.tables.cells.numbers import is_number
from msrm.tables.errors import FileError
from msrm.tables.formats.grid import (
    BLANKS,
    MAX_CELLS,
    MAX_ROWS,
    MAX_TEXT,
    Cell,
    Grid,
    ReadOptions,
    Row,
    listing,
    require_at_most,
)

# Both leave room for 1,000 members by 2,000 factors: a cell takes about 50 bytes and 4 tags.
MAX_UNPACKED_BYTES = 200_000_000
MAX_TAGS = 10_000_000
MAX_PARTS = 2_000
# Rows and columns of each sheet that are looked at to tell a table from a page of notes.
_GLANCE = 60
# "Strict Open XML" is the same format under other namespaces.
_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_MERGED_DOWN = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})["']""")


def read_workbook(body: bytes, reading: ReadOptions, titles: Heading) -> Grid:
    """`titles` are the names of a sheet that holds what the caller is after."""
    from openpyxl import load_workbook  # A third of a second that a CSV need not pay.

    try:
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(_unpacked(body), read_only=True, data_only=True, keep_links=False)
            with closing(book):
                sheet = _choose(book.worksheets, reading, titles)
                return Grid(list(_unmerged(_rows(sheet), _merged_down(sheet))))
    except FileError:
        raise
    except Exception as error:  # The reader has no error type of its own: damage surfaces as almost anything.
        message = "The file is a damaged workbook, or an archive that is not xlsx. Save it again as xlsx or CSV."
        raise FileError("", "unreadable_file", message) from error


def _unpacked(body: bytes) -> io.BytesIO:
    """The XML parts, stored flat. No part is inflated beyond its declared size, so a false size gains nothing."""
    flat, tags = io.BytesIO(), 0
    with zipfile.ZipFile(io.BytesIO(body)) as source, zipfile.ZipFile(flat, "w") as target:
        parts = [part for part in source.infolist() if part.filename.endswith((".xml", ".rels"))]
        require_at_most(len(parts), MAX_PARTS, "parts")
        require_at_most(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes once unpacked")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("a compression that cannot be bounded")
            with source.open(part) as stream:
                xml = stream.read(part.file_size)
            if b"<!DOCTYPE" in xml.replace(b"\0", b""):
                raise zipfile.BadZipFile("entities could expand")
            tags += xml.count(b"<")
            require_at_most(tags, MAX_TAGS, "XML tags, about four a cell; a CSV file may be larger")
            for strict, usual in _STRICT.items():
                xml = xml.replace(strict, usual)
            target.writestr(part.filename, xml)
    return flat


def _choose(sheets: list[Any], reading: ReadOptions, titles: Heading) -> Any:
    if reading.sheet is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(reading.sheet):
                return sheet
        message = f"No sheet is named {reading.sheet!r}. Set sheet to one of {listing(s.title for s in sheets)}."
        raise FileError("sheet", "unknown_sheet", message)
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    heights = [
        sum(any(map(is_number, row.cells)) for row in islice(_rows(sheet, _GLANCE), _GLANCE)) for sheet in visible
    ]
    tables = [sheet for sheet, height in zip(visible, heights, strict=True) if height >= min(2, max(heights))]
    if len(tables) == 1 or not any(heights):
        return tables[0]
    named = [sheet for sheet in tables if sheet.title in titles]
    if len(named) != 1:
        message = f"Several sheets hold numbers. Choose one by sheet=NAME, from {listing(s.title for s in tables)}."
        raise FileError("sheet", "ambiguous_sheet", message)
    reading.note("sheet_chosen", f"Of several sheets, {named[0].title!r} was read. Set sheet=NAME for another.")
    return named[0]


def _rows(sheet: Any, glance: int | None = None) -> Iterator[Row]:
    sheet.reset_dimensions()  # Writers often state them wrongly.
    count = 0
    for number, values in enumerate(
        sheet.iter_rows(values_only=True, max_col=glance, max_row=glance and 10 * glance), 1
    ):
        count += len(values)
        require_at_most(number, MAX_ROWS, "rows")
        require_at_most(count, MAX_CELLS, "cells, counting the empty ones to the left of a used one")
        cells = ["" if value is None else _cell(value) for value in values]
        if cells.count("") < len(cells):
            yield Row(number, cells)


def _merged_down(sheet: Any) -> dict[tuple[int, int], int]:
    """The last row of each cell that is merged down one column, by its first row and its column from 0."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:  # A streamed sheet has no public list of its merged cells.
        found = _MERGED_DOWN.findall(source.read())
    return {(int(top), column_index_from_string(column.decode()) - 1): int(last) for column, top, last in found}


def _unmerged(rows: Iterator[Row], merged: dict[tuple[int, int], int]) -> Iterator[Row]:
    """A name or a date stands in each row of numbers that it spans. An amount does not, or it would count twice."""
    spans: dict[int, tuple[Cell, int]] = {}
    for row in rows:
        if merged and any(map(is_number, row.cells)):
            cells = list(row.cells)
            for column, cell in enumerate(cells):
                if (row.number, column) in merged and not is_number(cell):
                    spans[column] = cell, merged[row.number, column]
                elif cell == "" and column in spans and row.number <= spans[column][1]:
                    cells[column] = spans[column][0]
            row = Row(row.number, cells)
        yield row


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    return str(value)[:MAX_TEXT].strip(BLANKS)
