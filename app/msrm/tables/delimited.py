"""CSV and TSV: the encoding, the delimiter and the rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, takewhile

from msrm.risk.types import IllPosedError
from msrm.tables.grid import BLANKS, MAX_CELLS, MAX_ROWS, MAX_TEXT, Grid, Reading, Row, require_at_most
from msrm.tables.numbers import is_number

# In order of precedence: commas and spaces also occur inside the numbers of files that the others split.
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
# Enough lines to outvote any title.
_SAMPLE = 100
# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CHARSETS = re.compile(r"utf-|cp\d|iso8859|mac-|koi8|shift_jis|euc_|gb|big5|ascii")


def read_delimited(body: bytes, reading: Reading) -> Grid:
    text = _decode(body, reading).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text or re.match(r"\s*(<[?!a-zA-Z]+[ >]|%PDF|[\[{]\s*[\[{\"]|--.*\s+Content-Disposition)", text):
        message = "This is not a CSV, TSV or xlsx file. Save it as one, and send its bytes as the body, not in a form."
        raise IllPosedError("", "unsupported_file", message)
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
        raise IllPosedError("", "unreadable_file", message) from error


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for fields in reader:
        cells = [field.strip(BLANKS)[:MAX_TEXT] for field in fields]
        if reader.line_num > line and any(_swallows_rows(field, delimiter, len(fields)) for field in fields):
            message = f"A quotation mark in row {line} is not closed, so the rows after it run into one cell. Close it."
            raise IllPosedError("", "unreadable_file", message)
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


def _decode(body: bytes, reading: Reading) -> str:
    encoding = next((name for mark, name in _MARKS if body.startswith(mark)), reading.encoding)
    head = body[:200]
    if (
        encoding is None
        and 4 * head.count(0) > len(head)
        and not (any(head[::2]) and any(head[1::2]) and b"\0\0" in head)
    ):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if encoding and not _CHARSETS.match(codecs.lookup(encoding).name):
            raise LookupError(encoding)
        return body.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return _western(body, error.start, reading)
        message = f"Byte {error.start} is not {encoding}. Save the file as UTF-8, or set encoding to its code page."
        raise IllPosedError("encoding", "unknown_encoding", message) from error
    except (LookupError, ValueError) as error:
        message = f"{encoding!r} is not a known encoding. Use a name such as utf-8, cp1252, cp1251 or shift_jis."
        raise IllPosedError("encoding", "unknown_encoding", message) from error


def _western(body: bytes, first: int, reading: Reading) -> str:
    """Windows-1252, unless the text is plainly in another script: Western words have few accents in a row."""
    text = body.decode("cp1252", errors="replace")
    mended = body.decode("utf-8", errors="surrogateescape")
    strays = len(mended) - len(body.decode("utf-8", errors="ignore"))
    if len(body) - len(mended) > 2 * strays:  # UTF-8 after all, with a little pasted in from elsewhere.
        reading.note("encoding_assumed", f"Byte {first} is not UTF-8 as the rest is, and was read as Windows-1252.")
        return mended.translate({0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)})
    word = re.split(r"[,;\t\r\n]", text[max(0, first - 30) : first])[-1] + re.split(r"[,;\t\r\n]", text[first:][:30])[0]
    if "\0" in text:
        return text
    if re.search(r"\ufffd|[^\0-\x7f\xa0]{4}", text):
        message = (
            f"The file is in a code page that it does not name: as Western text it has {word!r}. Save it as UTF-8, or "
            "set the encoding, such as encoding=cp1251 (Cyrillic), cp1250 (Central European), cp932 or gbk."
        )
        raise IllPosedError("encoding", "unknown_encoding", message)
    message = f"The file is not UTF-8, and was read as Windows-1252. If {word!r} looks wrong, set the encoding option."
    reading.note("encoding_assumed", message)
    return text
