import io
import zipfile
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest

from service_tests.tables.files import codes, read, refused, workbook

ROWS = [["Member", "A", 7203], ["x", 1.5, -2], ["y", "3.25", 4]]
SHEET = "xl/worksheets/sheet1.xml"


def edited(file, change):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(file)) as source, zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, change(name, source.read(name)))
    return saved.getvalue()


def with_rows(xml):
    return edited(workbook(Book=ROWS), lambda _, part: part.replace(b"</sheetData>", xml + b"</sheetData>"))


def test_numbers_as_text_and_headings_as_numbers():
    portfolio = read("positions", workbook(Notes=[["About"], ["Version", 3]], Data=ROWS, Empty=[])).portfolio
    assert (portfolio.factors, portfolio.positions) == (["A", "7203"], [[1.5, -2], [3.25, 4]])


def test_several_tables_need_a_choice_unless_a_name_makes_it():
    other = [["Member", "A"], ["x", 9], ["y", 8]]
    file = workbook(Monday=ROWS, Tuesday=other)
    assert "'Monday', 'Tuesday'" in refused("positions", file).message
    assert read("positions", file, sheet="tuesday").portfolio.positions == [[9], [8]]
    assert refused("positions", file, sheet="Friday").code == "unknown_sheet"
    reply = read("positions", workbook(Prices=ROWS, Positions=other))
    assert (reply.portfolio.positions, codes(reply)) == ([[9], [8]], ["sheet_chosen"])


def grouped(names, keys, amounts):
    """As pandas saves a series with two levels of labels: the first is merged down its rows."""
    saved = io.BytesIO()
    pd.Series(amounts, pd.MultiIndex.from_product(keys, names=names[:2]), name=names[2]).to_excel(saved, startrow=2)
    return saved.getvalue()


def test_a_merged_name_or_date_holds_for_each_of_its_rows():
    file = grouped(["Member", "Factor", "Quantity"], [["x", "y"], ["A", "B", "C"]], [1, 2, 3, 4, 5, 6])
    assert read("positions", file).portfolio.positions == [[1, 2, 3], [4, 5, 6]]
    days = [datetime(2024, 1, 3), datetime(2024, 1, 2)]
    file = grouped(["Date", "Ticker", "Close"], [days, ["A", "B"]], [15, 4, 10, 8])
    assert read("scenarios", file, values="prices").model.data == [[0.5, -0.5]]


@pytest.mark.parametrize(
    ("span", "last", "place"),
    [
        (b"C2:C3", [["x", "B", None], ["y", "A", 2]], "Row 3, column C"),
        (b"A2:A3", [[None, "B", 2]] * 2, "Row 4, column A"),
    ],
    ids=["an amount", "beyond the span"],
)
def test_a_merge_fills_nothing_else(span, last, place):
    merge = b'</sheetData><mergeCells><mergeCell ref="%b"/></mergeCells>' % span
    file = workbook(Book=[["Member", "Factor", "Quantity"], ["x", "A", 1], *last])
    assert place in refused("positions", edited(file, lambda _, part: part.replace(b"</sheetData>", merge))).message


def test_an_error_cell_is_reported_as_it_shows():
    fault = refused("positions", workbook(Book=[*ROWS, ["z", "#REF!", 1]]))
    assert "Row 4, column B ('A') is '#REF!'" in fault.message


def test_date_cells_order_prices():
    rows = [["Date", "A"], [datetime(2024, 1, 3), 3], [datetime(2024, 1, 2), 2]]
    assert read("scenarios", workbook(Prices=rows), values="prices").model.data == [[0.5]]


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    days = [datetime(2024, 11, 1), datetime(2024, 12, 1), "13/01/2024", "14/01/2024", datetime(2024, 1, 2)]
    file = workbook(Prices=[["Date", "A"], *([day, 10 + n] for n, day in enumerate(days))])
    assert refused("scenarios", file, values="prices").code == "ambiguous_date"


def test_strict_open_xml():
    usual, strict = b"schemas.openxmlformats.org/spreadsheetml/2006/main", b"purl.oclc.org/ooxml/spreadsheetml/main"
    file = edited(workbook(Book=ROWS), lambda _, part: part.replace(usual, strict))
    assert read("positions", file).portfolio.names == ["x", "y"]


def test_a_cell_in_the_far_corner_costs_nothing():
    reply = read("positions", with_rows(b'<row r="1048576"><c r="XFD1048576"><v>2</v></c></row>'))
    assert (reply.portfolio.positions, codes(reply)) == ([[1.5, -2], [3.25, 4]], ["columns_skipped"])


@pytest.mark.parametrize(
    "rows",
    [
        b'<row r="99999999999"><c r="A99999999999"><v>2</v></c></row>',
        b"".join(b'<row r="%d"><c r="XFD%d"><v>2</v></c></row>' % (n, n) for n in range(9, 5000)),
        b"<x/>" * 10_000_001,
    ],
    ids=["endless", "wide", "tags"],
)
def test_a_small_file_that_expands_is_refused(rows):
    assert refused("positions", with_rows(rows)).code == "too_large"


@pytest.mark.parametrize(("size", "code"), [(300_000_000, "too_large"), (100, "unreadable_file")])
def test_a_part_is_held_to_its_declared_size(size, code):
    file = bytearray(workbook(Book=ROWS))
    entry = file.rindex(SHEET.encode()) - 46
    file[entry + 24 : entry + 28] = size.to_bytes(4, "little")
    assert refused("positions", bytes(file)).code == code


def test_entities_and_damage_are_refused():
    entities = edited(workbook(Book=ROWS), lambda name, part: b"<!DOCTYPE a []>" * (name == SHEET) + part)
    for file in (entities, workbook(Book=ROWS)[:900], with_rows(b"<row")):
        assert refused("positions", file).code == "unreadable_file"


def test_an_old_xls_workbook():
    """Its sheets: notes, long prices from B2 with each date merged over two rows, and a hidden one with #REF! in C2."""
    file = Path(__file__).with_name("prices.xls").read_bytes()
    reply = read("scenarios", file, values="prices")
    assert (reply.model.names, reply.model.data, reply.dates) == (["A", "B"], [[0.5, -0.5]], ["2024-01-03"])
    assert "Row 2, column C ('B') is empty" in refused("positions", file, sheet="Broken").message
    assert refused("positions", file[:1500]).code == "unreadable_file"


def ods(rows):
    spaces = "".join(f' xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest></manifest:manifest>")
        book.writestr(
            "content.xml",
            f'<office:document-content{spaces}><office:body><office:spreadsheet><table:table table:name="Book">{rows}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return saved.getvalue()


def ods_row(*cells):
    word = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    amount = '<table:table-cell office:value-type="float" office:value="{}"></table:table-cell>'
    row = "".join((word if isinstance(cell, str) else amount).format(cell) for cell in cells)
    return f"<table:table-row>{row}</table:table-row>"


def test_an_ods_workbook():
    rows = "".join(ods_row(*row) for row in ROWS)
    assert read("positions", ods(rows)).portfolio == read("positions", workbook(Book=ROWS)).portfolio
    endless = ods_row(1).replace("<table:table-row", '<table:table-row table:number-rows-repeated="1000000"')
    endless = endless.replace("<table:table-cell", '<table:table-cell table:number-columns-repeated="16000"')
    assert refused("positions", ods(rows + endless)).code in ("too_large", "unreadable_file")


@pytest.mark.parametrize(
    "file",
    [
        workbook(Notes=[["About"]], Data=[[], *([None, *row] for row in ROWS)]),
        workbook(Book=[["Member", "Date", "A"], ["x", datetime(2024, 1, 2), 1], [" y ", None, "2%"]]),
        grouped(["Member", "Factor", "Quantity"], [["x", "y"], ["A", "B"]], [1, 2, 3, 4]),
        workbook(Book=[*ROWS, ["z", "#REF!", 1]]),
        with_rows(b'<row r="1048576"><c r="XFD1048576"><v>2</v></c></row>'),
    ],
    ids=["offset", "kinds of cell", "merged", "error", "far corner"],
)
def test_a_large_xlsx_file_is_read_as_a_small_one_is(file):
    large = edited(file, lambda name, part: part + b" " * 300_000 * (name == SHEET))
    assert read("positions", large, missing="drop") == read("positions", file, missing="drop")
