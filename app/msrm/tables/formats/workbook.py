"""Workbooks: xlsx, xlsb, xls and ods.

calamine reads them all, and fast, but takes `#REF!` for an empty cell and cannot hold a large sparse sheet. So
openpyxl, which streams rows and shows errors, reads an xlsx file that is small, has an error cell, or defeats calamine.
"""

import io
import os
import pickle
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

from msrm.tables.cells.grid import (
    MAX_CELLS,
    MAX_ROWS,
    MAX_UNPACKED_BYTES,
    Cell,
    Grid,
    Row,
    as_cell,
    listing,
    require_at_most,
)
from msrm.tables.cells.labels import Heading, fold
from msrm.tables.cells.numbers import is_number
from msrm.tables.errors import FileError, each_of
from msrm.tables.formats.archives import read_part
from msrm.tables.reading import ReadOptions

# How xls, and any workbook with a password, starts. The others are zip archives.
COMPOUND = b"\xd0\xcf\x11\xe0"
# Room for 1,000 members by 2,000 factors: a cell takes about 4 tags.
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
# Below this many bytes of XML, about 5,000 cells, another process would save no time.
_WORTH_A_PROCESS = 250_000
_ERROR_CELL = re.compile(rb"""t=["']e["']""")
_ODS_ERROR = re.compile(rb"""value-type=["']error|<text:p>(#|Err:)""")
_MERGED_DOWN = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})["']""")


# The last row of each cell that is merged down one column, by its first row and its column from 0.
_Merged: TypeAlias = dict[tuple[int, int], int]


@dataclass(frozen=True)
class _Sheet:
    """`values(n)` gives the rows from the first: all, or for a glance, no more than `10 n` of `n` columns."""

    title: str
    visible: bool
    values: Callable[[int | None], Iterable[Sequence[object]]]
    merged: Callable[[], _Merged]
    # The rows in which an error cell would pass for an empty one.
    unsure: int = 0


def read_workbook(body: bytes, reading: ReadOptions, titles: Heading) -> Grid:
    """`titles` are the names of a sheet that holds what the caller is after."""
    try:
        with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
            sheet = _choose(_sheets(body, stack), reading, titles)
            rows = list(_unmerged(_rows(sheet), sheet.merged()))
            _note_blank_rows(rows, sheet.unsure, reading)
            return Grid(rows)
    except FileError:
        raise
    except Exception as error:  # The readers have no one error type: damage surfaces as almost anything.
        message = (
            "The file is a damaged workbook, or has a password or cells very far apart, or is another kind of archive. "
            "Save it again as xlsx or CSV."
        )
        raise FileError("", "unreadable_file", message) from error


def _sheets(body: bytes, stack: ExitStack) -> list[_Sheet]:
    if body.startswith(COMPOUND):
        return _by_calamine(body, errors=True)
    with zipfile.ZipFile(io.BytesIO(body)) as archive:
        if {"content.xml", "xl/workbook.bin"} & set(archive.namelist()):
            require_at_most(
                sum(part.file_size for part in archive.infolist()), MAX_UNPACKED_BYTES, "bytes once unpacked"
            )
            ods = "content.xml" in archive.namelist()
            errors = not ods or _ODS_ERROR.search(read_part(archive, archive.getinfo("content.xml")))
            return _by_calamine(body, errors=bool(errors))
    flat = _unpacked(body)
    if len(flat) > _WORTH_A_PROCESS and not _ERROR_CELL.search(flat):
        with suppress(subprocess.CalledProcessError, OSError, FileError):
            return _by_calamine(flat, whole=True)
    return _by_openpyxl(flat, stack)


def _by_calamine(body: bytes, errors: bool = False, whole: bool = False) -> list[_Sheet]:
    """Too large a sheet is refused when it is read, or at once if the workbook must be `whole`.

    `errors` says that the workbook may have error cells.
    """

    def values(rows: list[list[object]] | None, glance: int | None) -> Iterable[Sequence[object]]:
        require_at_most(0 if rows is not None else MAX_CELLS + 1, MAX_CELLS, "cells between a sheet's corners")
        return (row[:glance] for row in (rows or [])[: glance and 10 * glance])

    program = Path(__file__).with_name("calamine_process.py")
    command = [sys.executable, "-P", str(program), str(MAX_CELLS), str(os.getpid())]
    sheets = []
    for title, visible, rows, ranges in pickle.loads(
        subprocess.run(command, input=body, capture_output=True, check=True).stdout
    ):
        merged = {(top + 1, left): bottom + 1 for (top, left), (bottom, right) in ranges if left == right}
        sheets.append(_Sheet(title, visible, partial(values, rows), merged.copy, len(rows or ()) * errors))
        if whole:
            values(rows, None)
    return sheets


def _by_openpyxl(flat: bytes, stack: ExitStack) -> list[_Sheet]:
    from openpyxl import load_workbook  # A third of a second that a CSV need not pay.

    def values(sheet: Any, glance: int | None) -> Any:
        sheet.reset_dimensions()  # Writers often state them wrongly.
        return sheet.iter_rows(values_only=True, max_col=glance, max_row=glance and 10 * glance)

    book = load_workbook(io.BytesIO(flat), read_only=True, data_only=True, keep_links=False)
    stack.callback(book.close)
    return [
        _Sheet(s.title, s.sheet_state == "visible", partial(values, s), partial(_merged_down, s))
        for s in book.worksheets
    ]


def _unpacked(body: bytes) -> bytes:
    """The XML parts, stored flat."""
    flat, tags = io.BytesIO(), 0
    with zipfile.ZipFile(io.BytesIO(body)) as source, zipfile.ZipFile(flat, "w") as target:
        parts = [part for part in source.infolist() if part.filename.endswith((".xml", ".rels"))]
        require_at_most(len(parts), MAX_PARTS, "parts")
        require_at_most(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "bytes once unpacked")
        for part in parts:
            xml = read_part(source, part)
            if b"<!DOCTYPE" in xml.replace(b"\0", b""):
                raise zipfile.BadZipFile("entities could expand")
            tags += xml.count(b"<")
            require_at_most(tags, MAX_TAGS, "XML tags, about four a cell; a CSV file may be larger")
            for strict, usual in _STRICT.items():
                xml = xml.replace(strict, usual)
            target.writestr(part.filename, xml)
    return flat.getvalue()


def _choose(sheets: list[_Sheet], reading: ReadOptions, titles: Heading) -> _Sheet:
    if reading.sheet is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(reading.sheet):
                return sheet
        message = f"No sheet is named {reading.sheet!r}. Set sheet to one of {listing(s.title for s in sheets)}."
        raise FileError("sheet", "unknown_sheet", message, each_of("sheet", (s.title for s in sheets)))
    visible = [sheet for sheet in sheets if sheet.visible] or sheets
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
        raise FileError("sheet", "ambiguous_sheet", message, each_of("sheet", (s.title for s in tables)))
    reading.note("sheet_chosen", f"Of several sheets, {named[0].title!r} was read. Set sheet=NAME for another.")
    return named[0]


def _rows(sheet: _Sheet, glance: int | None = None) -> Iterator[Row]:
    count = 0
    for number, values in enumerate(sheet.values(glance), 1):
        count += len(values)
        require_at_most(number, MAX_ROWS, "rows")
        require_at_most(count, MAX_CELLS, "cells, counting the empty ones to the left of a used one")
        cells = [value if type(value) is float else as_cell(value) for value in values]
        if cells.count("") < len(cells):
            yield Row(number, cells)


def _note_blank_rows(rows: list[Row], unsure: int, reading: ReadOptions) -> None:
    first = next((row.number for row in rows if any(map(is_number, row.cells))), unsure + 2)
    first = max((row.number for row in rows if row.number < first), default=first)
    if blank := sorted(set(range(first, unsure + 1)) - {row.number for row in rows}):
        message = (
            f"Rows {listing(blank)} were skipped. They are empty or hold only errors such as #N/A, which look the "
            "same in this format. Check them, or save the file as xlsx."
        )
        reading.note("rows_skipped", message)


def _merged_down(sheet: Any) -> _Merged:
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:  # A streamed sheet has no public list of its merged cells.
        found = _MERGED_DOWN.findall(source.read())
    return {(int(top), column_index_from_string(column.decode()) - 1): int(last) for column, top, last in found}


def _unmerged(rows: Iterator[Row], merged: _Merged) -> Iterator[Row]:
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
