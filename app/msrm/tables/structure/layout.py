"""From a file to its table: without titles, units, footnotes, or the other tables around it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from msrm.tables.cells.dates import is_date
from msrm.tables.cells.grid import MAX_CELLS, Grid, Row, are_empty, columns_of, letters, listing, require_at_most
from msrm.tables.cells.labels import Heading, fold, label, names_labels
from msrm.tables.cells.numbers import is_missing, is_number
from msrm.tables.errors import FileError, choice, from_list
from msrm.tables.formats.archives import ZIP, unpacked
from msrm.tables.formats.delimited import read_delimited
from msrm.tables.formats.parquet import PARQUET, read_parquet
from msrm.tables.formats.workbook import COMPOUND, read_workbook
from msrm.tables.reading import ReadOptions
from msrm.tables.structure.header import REACH, Shape, find_header, quote_header
from msrm.tables.structure.roles import record_roles
from msrm.tables.structure.selection import columns_called, selected
from msrm.tables.structure.stacked import chosen_rows
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.unread import in_whole_units

# The width of a worksheet.
MAX_COLUMNS = 16_384


def read_table(body: bytes, reading: ReadOptions, titles: Heading, wanted: Sequence[str] = ()) -> Table:
    """`titles` name the right sheet of a workbook, and `wanted` are headings, or lists of them, that the user gave."""
    grid = read_grid(body, reading, titles)
    require_at_most(max(len(row.cells) for row in grid.rows), MAX_COLUMNS, "columns")
    if grid.header and reading.header_row is None:
        reading = replace(reading, header_row=grid.header, table=reading.table or 0)
    every = chosen_rows(grid.rows, reading)
    present = {fold(cell) for row in every[:REACH] for cell in row.cells} if wanted else set()
    wanted = [name for names in wanted for name in ([names] if fold(names) in present else from_list(names))]
    header, units, rows = _split(every, reading, wanted)
    # What stands at the top of a file may speak of all its tables.
    top = takewhile(lambda row: row.number < header.number and not is_number(row.cells[-1]), grid.rows[:REACH])
    above = dict.fromkeys(
        " ".join(map(label, row.cells)) for row in (*top, *every[:REACH]) if row.number < header.number
    )
    if grid.delimiter and header.cells:
        header = _aligned(header, rows, grid.delimiter)
    width = max(len(row.cells) for row in (header, *rows))
    require_at_most(width * len(rows), MAX_CELLS, "cells between its corners")
    cells = columns_of(rows, width)
    columns = [
        Column(index, label(header.at(index)), cells[index], " ".join(label(row.at(index)) for row in units).strip())
        for index in range(width)
        if header.at(index) != "" or cells[index].count("") < len(rows)
    ]
    table = Table(columns, [row.number for row in rows], header.number, grid.delimiter, reading, "\n".join(above))
    record_roles(table)
    return in_whole_units(narrowed(table, _one_table(columns, reading, wanted)))


def narrowed(table: Table, columns: list[Column]) -> Table:
    """To these columns less those of `ignore`, and to the rows of `where` that hold anything in them."""
    kept = {column.index for column in _without_ignored(columns, table.columns, table.reading)}
    table = selected(table)
    table = replace(table, columns=[column for column in table.columns if column.index in kept])
    empty = np.all([are_empty(column.cells) for column in table.columns], axis=0)
    return table.keeping(np.flatnonzero(~empty).tolist())


def read_grid(body: bytes, reading: ReadOptions, titles: Heading) -> Grid:
    """The rows of a file of any format, of which there is at least one."""
    body, reading = unpacked(body, reading)
    if body.startswith((ZIP, COMPOUND)):
        grid = read_workbook(body, reading, titles)
    else:
        grid = read_parquet(body) if body.startswith(PARQUET) and b"\0" in body else read_delimited(body, reading)
        reading.note_unused("the file is no workbook", sheet=reading.sheet)
    if not grid.delimiter:
        reading.note_unused("the file is not text", encoding=reading.encoding, delimiter=reading.delimiter)
    if not grid.rows:
        raise FileError("", "no_data", "The file is empty. Export it again.")
    return grid


def _split(rows: list[Row], reading: ReadOptions, wanted: Sequence[str]) -> tuple[Row, list[Row], list[Row]]:
    """The headings, the rows of units below them, and the data."""
    shape = Shape.of(rows)
    quotes = quote_header(rows, shape) if reading.header_row is None and not wanted else None
    if quotes:
        place: int | None = quotes[2] - 1
    elif reading.header_row is None:
        place = find_header(rows, shape, wanted)
    else:
        place = next((place for place, row in enumerate(rows) if row.number == reading.header_row), None)
        if place is None and reading.header_row:
            message = f"Row {reading.header_row} is empty. Set header_row to the row of the headings, counting from 1."
            raise FileError("header_row", "no_data", message)
    if place is None:
        header, start = Row(0, []), next(n for n, row in enumerate(rows) if any(map(is_number, row.cells)))
        if reading.header_row is None:
            _require_no_header(rows, start)
    else:
        header, start = rows[place], place + 1
    first = start
    while place is not None and first < min(len(rows), start + 3) and shape.is_subheading(rows[first]):
        first += 1
    end = len(rows)
    while end > first + 1 and _is_remark(rows[end - 1], shape):
        end -= 1
    while end < len(rows) and not _is_footnote(rows[end], rows[end - 1], shape):
        end += 1
    data = [row for row in rows[first:end] if row.cells != header.cells or is_number(row.cells[-1])]
    if not data:
        raise FileError("header_row", "no_data", f"There are no rows below the headings in row {header.number}.")
    above = [row for row in rows[: place or 0] if all(row.at(at) != "" for at in shape.numeric + shape.labels)]
    above = [] if quotes else above
    if skipped := [row.number for row in (*above, *rows[start:first], *rows[end:])]:
        reading.note("rows_skipped", f"Rows taken for titles, units or footnotes were left out: {listing(skipped)}.")
    return (quotes[0], [quotes[1]], data) if quotes else (header, rows[start:first], data)


def _require_no_header(rows: Sequence[Row], start: int) -> None:
    """A file may have no headings. But where a row could be them, taking it for data or a title would go unseen."""
    whole = [all(re.fullmatch(r"\d+", label(c)) for c in row.cells if is_number(c)) for row in rows[start : start + 3]]
    first = rows[start]
    distinct = len(set(first.cells)) == len(first.cells) and sum(map(is_number, first.cells)) > 1
    above = rows[start - 1] if start and rows[start - 1].number == first.number - 1 else None
    if above and not label(above.cells[0]).startswith(("#", "`")):
        doubtful = above
    elif whole[0] and distinct and not all(whole):
        doubtful = first
    else:
        return
    message = (
        f"It is not clear whether row {doubtful.number} ({listing(map(label, doubtful.cells), 4)}) holds the headings. "
        f"Set header_row={doubtful.number} if it does, or header_row=0 if the file has none."
    )
    choices = [choice("It has the headings", header_row=doubtful.number), choice("There are none", header_row=0)]
    raise FileError("header_row", "ambiguous_header", message, choices)


def _is_remark(row: Row, shape: Shape) -> bool:
    """Whether the row holds only words at its start, or a pair such as "Rows: 3"."""
    filled = [cell for cell in row.cells if cell != ""]
    used = shape.numeric + shape.labels
    if is_number(filled[0]) or is_date(filled[0]) or is_missing(filled[0]):
        return False
    pair = len(filled) == 2 and label(filled[0]).endswith(":") and len(used) > 2
    return row.at(min(used, default=0)) != "" and (len(filled) == 1 or pair)


def _is_footnote(row: Row, before: Row, shape: Shape) -> bool:
    """Whether a remark is plainly no name whose numbers are missing."""
    text = " ".join(map(label, row.cells))
    return bool(shape.dated or row.number > before.number + 1 or re.search(r"^ *([*`©(]|# )|: |(\S+ ){4}\S", text))


def _aligned(header: Row, rows: Sequence[Row], delimiter: str) -> Row:
    """R writes no heading over the row names. Any other row longer than the headings has had a cell split in two."""
    width = len(header.cells)
    longer = all(len(row.cells) == width + 1 and not is_number(row.cells[0]) for row in rows)
    if longer and rows[-1].cells[-1] != "" and not names_labels(header.cells[0]):
        return Row(header.number, ["", *header.cells])
    for row in rows:
        if len(row.cells) > width and any(row.cells[width:]):
            message = (
                f"Row {row.number} has {len(row.cells)} cells and the headings in row {header.number} have {width}. "
                f"Add the heading, or put quotation marks around a cell that contains {delimiter!r}."
            )
            raise FileError("", "ragged_row", message)
    return header


def _one_table(columns: list[Column], reading: ReadOptions, wanted: Sequence[str]) -> list[Column]:
    """An empty column starts another table if what follows has labels of its own, or no headings."""
    tables = [columns[:1]]
    for column in columns[1:]:
        apart = column.index > tables[-1][-1].index + 1 and (column.kind == "text" or not column.name)
        # Another series, beside dates of its own.
        apart &= not (column.kind == "date" and tables[-1][0].kind == "date" and _is_series(columns, column))
        if apart and any(other.kind == "number" for other in tables[-1]) and any(c.name for c in columns):
            tables.append([])
        tables[-1].append(column)
    keys = set(map(fold, wanted))
    chosen = next((table for table in tables if keys <= {fold(column.name) for column in table}), columns)
    if others := [column.name or letters(column.index) for column in columns if column not in chosen]:
        reading.note("columns_skipped", f"Columns beyond an empty one were taken for another table: {listing(others)}.")
    return chosen


def _is_series(columns: list[Column], dates: Column) -> bool:
    return any(column.index == dates.index + 1 and column.kind == "number" for column in columns)


def _without_ignored(columns: list[Column], every: list[Column], reading: ReadOptions) -> list[Column]:
    for name in reading.ignore:
        if not (found := columns_called(every, name)):
            message = (
                f"No column is {name!r}. Give ignore a column's letter, or one of {listing(c.name for c in every)}."
            )
            raise FileError("ignore", "unknown_column", message)
        columns = [column for column in columns if column not in found]
    return columns
