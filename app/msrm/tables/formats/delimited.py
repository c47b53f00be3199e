"""CSV and TSV: the delimiter and the rows."""

import csv
import re
from itertools import islice, pairwise, takewhile

import numpy as np

from msrm.tables.cells.grid import BLANKS, MAX_CELLS, MAX_ROWS, MAX_TEXT, Grid, Row, require_at_most
from msrm.tables.cells.numbers import is_number
from msrm.tables.cells.scanner import split
from msrm.tables.cells.texts import Store, Texts
from msrm.tables.errors import FileError
from msrm.tables.formats.encoding import decode
from msrm.tables.reading import ReadOptions

# In order of precedence: commas and spaces also occur inside the numbers of files that the others split.
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
# Enough lines to outvote any title.
_SAMPLE = 100
# The bytes of a cell that has surely lost its closing quotation mark.
_RUNAWAY = 131_072
# Bytes that are counted at a time, so that they stay in the cache.
_BLOCK = 2**18


def read_delimited(body: bytes, reading: ReadOptions) -> Grid:
    text = decode(body, reading).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text or re.match(
        r"\s*(<[?!a-zA-Z]+( |>(?![,;\t]))|%PDF|[\[{]\s*[\[{\"]|--.*\s+Content-Disposition)", text
    ):
        message = (
            "This is not a CSV, a TSV or a workbook. Save it as one, and send its bytes as the body, not in a form."
        )
        raise FileError("", "unsupported_file", message)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    declared = re.match(r'"?sep=([^\n"])"?[,;]*(?=\n)', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    delimiter = DELIMITERS[reading.delimiter] if reading.delimiter else declared[1] if declared else _sniff(text)
    return Grid(_uncommented(_rows(text, delimiter), delimiter), delimiter)


def _rows(text: str, delimiter: str) -> list[Row]:
    """Those that hold anything."""
    byte = ord(delimiter) if delimiter.isascii() else 0
    if not byte:  # The scanner knows delimiters of one byte.
        text = re.sub(rf'("[^"]*")|{delimiter}', lambda found: found[1] or "\0", text)
    data = bytearray(text, "utf-8", "replace")
    data += b"\n"
    codes = np.frombuffer(data, np.uint8)
    height, gaps = (
        sum(int(np.count_nonzero(codes[at : at + _BLOCK] == code)) for at in range(0, len(codes), _BLOCK))
        for code in (ord("\n"), byte)
    )
    require_at_most(height - 1, MAX_ROWS, "rows")
    require_at_most(gaps, MAX_CELLS, "cells")
    require_at_most(len(data), np.iinfo(np.int32).max, "bytes")
    (starts, ends), (firsts, lines) = np.zeros((2, height + gaps + 1), np.int32), np.zeros((2, height + 1), np.int64)
    untidy, marked = np.zeros((2, len(starts)), np.bool_)
    count = split(codes, byte, starts, ends, untidy, marked, firsts, lines)
    firsts, lines = firsts[: count + 1], lines[: count + 1]
    starts, ends = starts[: firsts[-1] + 1], ends[: firsts[-1] + 1]
    if (longest := (ends - starts).max()) > _RUNAWAY:
        message = "A cell runs on for over 100,000 characters. Close its quotation mark, or set the delimiter option."
        raise FileError("", "unreadable_file", message)
    for row in np.flatnonzero(np.diff(lines) > 1):
        fields = [data[starts[at] : ends[at]].decode() for at in range(firsts[row], firsts[row + 1])]
        if any(_swallows_rows(field, delimiter, len(fields)) for field in fields):
            message = f"A quotation mark in row {lines[row]} is not closed, so the rows after it run into one cell."
            raise FileError("", "unreadable_file", f"{message} Close it.")
    for at in np.flatnonzero(untidy[: len(ends)] | (longest > MAX_TEXT and ends - starts > MAX_TEXT)).tolist():
        cell = data[starts[at] : ends[at]].decode().strip(BLANKS)[:MAX_TEXT].encode()
        ends[at] = starts[at] + len(cell)
        data[starts[at] : ends[at]] = cell
    store = Store(data, starts, ends, marked)
    blanks = np.diff(np.searchsorted(np.flatnonzero(store.empty), firsts)).tolist()
    sizes = np.add.reduceat(ends - starts, firsts[:-1], dtype=np.int32).tolist()
    return [
        Row(line, Texts(store, range(*span), empty, size))
        for line, span, empty, size in zip(lines.tolist(), pairwise(firsts.tolist()), blanks, sizes, strict=False)
        if size
    ]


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
    lines = [line[0][:10_000] for line in islice(filter(lambda m: m[0].strip(), re.finditer(".+", text)), _SAMPLE)]
    whole = [is_number(line.strip(" ")[:MAX_TEXT]) for line in lines]
    heading = max((place for place, alone in enumerate(whole) if not alone), default=0)
    if heading + 1 < len(lines) and not re.search(r"[,;\t|]", lines[heading]) and not any(whole[1:heading]):
        return ";"  # One column, whose commas belong to its numbers.
    votes = {}
    for delimiter in DELIMITERS.values():
        parts = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines)
        votes[delimiter] = sum(
            len(cells) > 1 and any(is_number(cell.strip()[:MAX_TEXT]) for cell in cells[:_SAMPLE]) for cells in parts
        )
    spaces = votes.pop(" ")
    if best := max(votes.values()):
        return next(delimiter for delimiter, count in votes.items() if 2 * count > best)
    most = max(votes, key=lambda delimiter: sum(delimiter in line for line in lines))
    return " " if spaces > sum(whole) and spaces > sum(most in line for line in lines) else most
