"""The workbook on paper. LibreOffice prints it, and Poppler says where each word landed."""

import io
import re
import shutil
import subprocess
from itertools import combinations

import numpy as np
import openpyxl
import pytest

from msrm.report import workbook
from msrm.report.sheets import Sheet, SheetTable, exact
from msrm.report.xlsx import as_xlsx
from service_tests.report.test_workbook import sheets

NAMES = ["WWW MUTUAL OF THE NORTHERN AND WESTERN MARCHES, " * 4 + "Limited", *(f"Member {n}" for n in range(39))]
NOTES = ["A warning that goes on. " * 12 + "first_end", "Another, too long for a row. " * 120 + "second_end"]
AMOUNTS = (np.random.default_rng(0).normal(size=(40, 40)) * 1e9).tolist()
HEADINGS = ["Member", "Pro rata to the worst stress loss", "Zone"]
SHEETS = [
    Sheet(
        "Summary", "Title", [SheetTable(["Figure", "Value"], [["Total", 1.5]]), SheetTable(["Notes"], [*zip(NOTES)])]
    ),
    Sheet("Members", "Title", [SheetTable(HEADINGS, [[name, -1e12, "yellow"] for name in NAMES])]),
    Sheet("Days", "P&L", [SheetTable(["Date", *NAMES], [["2024-01-31", *row] for row in AMOUNTS])]),
]


def test_rows_that_wrap_are_taller_and_a_wide_sheet_is_not_shrunk_to_fit():
    book = openpyxl.load_workbook(io.BytesIO(as_xlsx(SHEETS)))
    members, days = book["Members"], book["Days"]
    assert members.row_dimensions[4].height >= 60
    assert members.row_dimensions[5].height is None
    assert members.sheet_properties.pageSetUpPr.fitToPage
    assert not days.sheet_properties.pageSetUpPr.fitToPage
    assert (days.page_setup.scale > 70, days.print_title_cols, days.print_title_rows) == (True, "$A:$A", "$3:$3")


def test_a_long_note_goes_on_in_the_rows_below():
    lines = [row[0] for row in sheets(as_xlsx(SHEETS[:1]))["Summary"]]
    assert " ".join(lines).endswith(" ".join(NOTES))


def test_a_users_own_numbers_keep_their_digits():
    formats = [exact(number).number_format for number in (4_700.0, 1.25, 0.1 + 0.2, -0.0425)]
    assert formats == ["#,##0", "#,##0.00", "#,##0.0", "#,##0.0000"]


def test_ten_years_of_200_members_are_not_left_out():
    days = Sheet("Days", "Title", [SheetTable(["heading"] * 206, [[1.0] * 206] * 3_653)])
    assert workbook._within_limits(days) is days


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("soffice") and shutil.which("pdftotext")), reason="needs LibreOffice and Poppler")
def test_every_word_is_printed_legibly_and_none_over_another(tmp_path):
    (tmp_path / "book.xlsx").write_bytes(as_xlsx(SHEETS))
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "pdf", "book.xlsx"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(["pdftotext", "-bbox", "book.pdf", "-"], cwd=tmp_path, text=True)
    words = set(re.findall(r">([^<]+)</word>", printed))
    assert {"first_end", "second_end", "Limited", "P&amp;L", *(f"{x:,.0f}" for row in AMOUNTS for x in row)} <= words
    for page in printed.split("<page")[1:]:
        found = re.findall(r'xMin="(.*?)" yMin="(.*?)" xMax="(.*?)" yMax="(.*?)"', page)
        boxes = [tuple(map(float, box)) for box in found]
        assert min(bottom - top for _, top, _, bottom in boxes) >= 7
        for a, b in combinations(boxes, 2):
            assert min(a[2], b[2]) - max(a[0], b[0]) < 1 or min(a[3], b[3]) - max(a[1], b[1]) < 4
