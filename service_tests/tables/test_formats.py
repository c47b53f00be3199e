"""Parquet, archives, and what a format hides."""

import gzip
import io
import zipfile
from datetime import date
from decimal import Decimal

import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

from msrm.tables.formats import archives, parquet
from service_tests.tables.files import codes, read, refused, workbook

BOOK = "Member,A,B\nx,1,-2\ny,0,3\n"
ROWS = [["Member", "A", "B"], ["x", 1, -2], ["y", 0, 3]]


def zipped(files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return saved.getvalue()


def arrow(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), saved := io.BytesIO(), row_group_size=1)
    return saved.getvalue()


@pytest.mark.parametrize(
    "file",
    [
        gzip.compress(BOOK.encode()),
        gzip.compress(BOOK[:14].encode()) + gzip.compress(BOOK[14:].encode()),
        zipped({"export/": "", "export/book.csv": BOOK, "__MACOSX/._book.csv": "x", "README.txt": "Words"}),
        zipped({"book.xlsx": workbook(Book=ROWS)}),
        zipped({"book.csv.gz": gzip.compress(BOOK.encode())}),
        arrow(Member=["x", "y"], A=[1, 0], B=[Decimal("-2.00"), Decimal("3.00")]),
        pd.read_csv(io.StringIO(BOOK), index_col=0).astype("float32").to_parquet(),
        pd.read_csv(io.StringIO(BOOK)).astype({"Member": "category"}).set_axis([7, 3]).to_parquet(),
    ],
    ids=["gzip", "two members", "zip", "zipped xlsx", "zipped gzip", "parquet", "index", "unnamed index"],
)
def test_every_wrapping_gives_the_same_book(file):
    assert read("positions", file).portfolio == read("positions", BOOK).portfolio


def test_one_of_several_files_of_an_archive_is_chosen():
    file = zipped({"a.csv": BOOK, "b.csv": BOOK.replace("3", "9")})
    choices = refused("positions", file).choices
    assert [read("positions", file, **each.options).portfolio.positions[1][1] for each in choices] == [3, 9]


def test_parquet_keeps_dates_gaps_and_headings_that_are_numbers():
    days = pd.date_range("2024-01-15", periods=3, tz="Asia/Tokyo", unit="ns", name="Date")
    reply = read("scenarios", pd.DataFrame({"7203": [8, 10, 5.0]}, days).to_parquet(), values="prices")
    assert (reply.model.names, reply.model.data, reply.dates) == (
        ["7203"],
        [[0.25], [-0.5]],
        ["2024-01-16", "2024-01-17"],
    )
    for gap in (None, float("nan")):
        file = arrow(Date=[date(2024, 1, 15), date(2024, 1, 16)], A=[1.5, gap])
        assert refused("scenarios", file, values="gains").message.startswith("Row 3, column B ('A') is empty")


@pytest.mark.parametrize(
    ("file", "code"),
    [
        (gzip.compress(BOOK.encode())[:-9], "unreadable_file"),
        (zipped({"a.csv": BOOK})[:-30], "unreadable_file"),
        (zipped({"a/": ""}), "no_data"),
        (arrow(A=[1.5, 2.5])[:-20], "unreadable_file"),
        (arrow(A=[[1.5], [2.5]]), "unsupported_file"),
        (arrow(A=pyarrow.array([], "float64")), "no_data"),
    ],
    ids=["gzip", "zip", "empty zip", "parquet", "lists", "no rows"],
)
def test_damage_is_refused(file, code):
    assert refused("scenarios", file, values="gains").code == code


def test_the_limit_is_on_the_unpacked_size(monkeypatch):
    for module in (archives, parquet):
        monkeypatch.setattr(module, "MAX_UNPACKED_BYTES", 1000)
    text = BOOK + "z,1,1\n" * 200
    for file in (gzip.compress(text.encode()), zipped({"a.csv": text}), arrow(Member=["x" * 2000], A=[1])):
        assert "bytes once unpacked" in refused("positions", file).message


def ods(*rows):
    namespaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    kinds = {
        "#": 'office:value-type="string" office:string-value=""',
        "1": 'office:value-type="float" office:value="1"',
    }
    word = 'office:value-type="string"'
    cells = (
        "".join(f"<table:table-cell {kinds.get(c[0], word)}><text:p>{c}</text:p></table:table-cell>" for c in r)
        for r in rows
    )
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    body = (
        "<office:body><office:spreadsheet>"
        f'<table:table table:name="S">{table}</table:table></office:spreadsheet></office:body>'
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {namespaces}>{body}</office:document-content>",
        }
    )


@pytest.mark.parametrize("at", [1, 2, 3])
def test_a_row_of_errors_that_the_reader_cannot_see_is_reported(at):
    rows = [["Member", "A"], ["x", "1"], ["y", "1"]]
    assert codes(read("positions", ods(*rows))) == []
    rows.insert(at, ["#N/A", "#N/A"])
    (warning,) = read("positions", ods(*rows)).warnings
    assert warning.message.startswith(f"Rows {at + 1} were skipped")
