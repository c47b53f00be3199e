"""A file inside a gzip or zip archive."""

import gzip
import io
import re
import zipfile
import zlib
from dataclasses import replace

from msrm.tables.cells.grid import MAX_UNPACKED_BYTES, listing, require_at_most
from msrm.tables.cells.labels import NameIndex
from msrm.tables.errors import FileError, each_of
from msrm.tables.reading import ReadOptions

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_WORKBOOK_PART = re.compile(r"\[Content_Types\]\.xml|content\.xml|xl/.*")
# Folders, and what an operating system leaves in them.
_CLUTTER = re.compile(r".*/|(.*/)?(\.|__MACOSX).*")
_TABLE = re.compile(r".*\.([ct]sv|xls[xmb]?|ods|parquet|gz)", re.IGNORECASE)


def unpacked(body: bytes, reading: ReadOptions) -> tuple[bytes, ReadOptions]:
    """The file itself, and the options that are left for it: in an archive of several, `sheet` chooses the file."""
    try:
        if body.startswith(ZIP):
            body, reading = _from_zip(body, reading)
        if body.startswith(GZIP):
            body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(MAX_UNPACKED_BYTES + 1)
            require_at_most(len(body), MAX_UNPACKED_BYTES, "bytes once unpacked")
    except FileError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        message = "The file is a damaged archive or workbook, or has a password. Save it again as xlsx or CSV."
        raise FileError("", "unreadable_file", message) from error
    return body, reading


def read_part(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bytes:
    """It is not inflated beyond its declared size, so a false size gains nothing."""
    require_at_most(part.file_size, MAX_UNPACKED_BYTES, "bytes once unpacked")
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile("a compression that cannot be bounded")
    with archive.open(part) as stream:
        return stream.read(part.file_size)


def _from_zip(body: bytes, reading: ReadOptions) -> tuple[bytes, ReadOptions]:
    with zipfile.ZipFile(io.BytesIO(body)) as archive:
        if any(map(_WORKBOOK_PART.fullmatch, archive.namelist())):
            return body, reading
        files = [name for name in archive.namelist() if not _CLUTTER.fullmatch(name)]
        chosen = NameIndex(files).find(reading.sheet) if reading.sheet else None
        if chosen is not None:
            return read_part(archive, archive.getinfo(files[chosen])), replace(reading, sheet=None)
        tables = list(filter(_TABLE.fullmatch, files)) or files
        if not tables:
            raise FileError("", "no_data", "The archive holds no file. Export it again.")
        if len(tables) > 1:
            message = f"The archive holds several files. Choose one by sheet=NAME, from {listing(tables)}."
            raise FileError("sheet", "ambiguous_sheet", message, each_of("sheet", tables))
        if len(files) > 1:
            reading.note("sheet_chosen", f"Of the archive's files, {tables[0]!r} was read. Set sheet=NAME for another.")
        return read_part(archive, archive.getinfo(tables[0])), reading
