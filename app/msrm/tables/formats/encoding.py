"""The bytes of a text file as text."""

import codecs
import re

from msrm.tables.errors import FileError, each_of
from msrm.tables.reading import ReadOptions

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_SCRIPTS = ("cp1251", "cp1250", "cp932", "gbk")
_CHARSETS = re.compile(r"utf-|cp\d|iso8859|mac-|koi8|shift_jis|euc_|gb|big5|ascii")


def decode(body: bytes, reading: ReadOptions) -> str:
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
        raise FileError("encoding", "unknown_encoding", message) from error
    except (LookupError, ValueError) as error:
        message = f"{encoding!r} is not a known encoding. Use a name such as utf-8, cp1252, cp1251 or shift_jis."
        raise FileError("encoding", "unknown_encoding", message) from error


def _western(body: bytes, first: int, reading: ReadOptions) -> str:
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
        fitting = (name for name in _OTHER_SCRIPTS if "\ufffd" not in body.decode(name, errors="replace"))
        raise FileError("encoding", "unknown_encoding", message, each_of("encoding", fitting))
    message = f"The file is not UTF-8, and was read as Windows-1252. If {word!r} looks wrong, set the encoding option."
    reading.note("encoding_assumed", message)
    return text
