"""CSV and TSV: the delimiter and the rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, takewhile

from msrm.tables.cells.numbers import is_number
from msrm.tables.errors import FileError
from msrm.tables.formats.encoding import decode
from msrm.tables.formats.grid import BLANKS, MAX_CELLS, MAX_ROWS, MAX_TEXT, Grid, Row, require_at_most
from msrm.tables.reading import ReadOptions

# In order of precedence: commas and spaces also occur inside the numbers of files that the others split.
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
# Enough lines to outvote any title.
_SAMPLE = 100


def read_delimited(body: bytes, reading: ReadOptions) -> Grid:
    text = decode(body, reading).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text or re.match(
        r"\s*(<[?!a-zA-Z]+( |>(?![,;\t]))|%PDF|[\[{]\s*[\[{\"]|--.*\s+Content-Disposition)", text
    ):
        message = (
            "This is not a CSV, a TSV or a workbook. Save it as one, and send its bytes as the body, not in a form."
        )
        raise FileError("", "unsupported_file", message)
    require_at_most(max(text.count("\n"), text.count("\r")), MAX_ROWS, "rows")
    declared = re.match(r'"?sep=([^\r\n"])"?[,;]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    delimiter = DELIMITERS[reading.delimiter] if reading.delimiter else declared[1] if declared else _sniff(text)
    require_at_most(text.count(delimiter), MAX_CELLS, "cells")
    try:
        return Grid(_uncommented(list(_rows(text, delimiter)), delimiter), delimiter)
    except csv.Error as error:
        message = "A cell runs on for over 100,000 characters. Close its quotation mark, or set the delimiter option."
        raise FileError("", "unreadable_file", message) from error


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for fields in reader:
        cells = [field.strip(BLANKS)[:MAX_TEXT] for field in fields]
        if reader.line_num > line and any(_swallows_rows(field, delimiter, len(fields)) for field in fields):
            message = f"A quotation mark in row {line} is not closed, so the rows after it run into one cell. Close it."
            raise FileError("", "unreadable_file", message)
        if any(cells):
            yield Row(line, cells)
        line = reader.line_num + 1


def _uncommented(rows: list[Row], delimiter: str) -> list[Row]:
    """Without leading lines of "# ...". NumPy writes its headings as the last of them."""
    count = sum(1 for _ in takewhile(lambda row: re.match(r"#( |$)", str(row.cells[0])), rows))
    if not 0 < count < len(rows):
        return rows
    last, first = rows[count - 1], rows[count]
    opening = str(last.cells[0])[1:].strip()
    cells = [opening, *last.cells[1:]] if opening or delimiter != " " else last.cells[1:]
    heads = len(cells) == len(first.cells) and any(map(is_number, first.cells))
    return [Row(last.number, cells)] * heads + rows[count:]


def _swallows_rows(field: str, delimiter: str, width: int) -> bool:
    lines = [line.split(delimiter) for line in field.split("\n")[1:_SAMPLE]]
    return any(len(cells) >= max(width, 2) and any(map(is_number, cells[:_SAMPLE])) for cells in lines)


def _sniff(text: str) -> str:
    """The first delimiter that sets a number apart on about as many lines as any does."""
    lines = [line[:10_000] for line in islice(filter(str.strip, io.StringIO(text, newline=None)), _SAMPLE)]
    whole = [is_number(line.strip(" \n")[:MAX_TEXT]) for line in lines]
    heading = max((place for place, alone in enumerate(whole) if not alone), default=0)
    if heading + 1 < len(lines) and not re.search(r"[,;\t|]", lines[heading]) and not any(whole[1:heading]):
        return ";"  # One column, whose commas belong to its numbers.
    votes = {}
    for delimiter in DELIMITERS.values():
        split = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines)
        votes[delimiter] = sum(
            len(cells) > 1 and any(is_number(cell.strip()[:MAX_TEXT]) for cell in cells[:_SAMPLE]) for cells in split
        )
    spaces = votes.pop(" ")
    if best := max(votes.values()):
        return next(delimiter for delimiter, count in votes.items() if 2 * count > best)
    most = max(votes, key=lambda delimiter: sum(delimiter in line for line in lines))
    return " " if spaces > sum(whole) and spaces > sum(most in line for line in lines) else most
