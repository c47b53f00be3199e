import math

import numpy as np
import pytest

from msrm.tables.cells.numbers import number, numbers
from service_tests.tables.files import codes, read, refused


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1,234,567.5", ".", 1234567.5),
        ("1.234.567,5", ",", 1234567.5),
        ("1\u202f234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("12,34,567", ".", 1234567),
        ("(1,200.50)", ".", -1200.5),
        ("$ (1,200)", ".", -1200),
        ("-$3.5", ".", -3.5),
        ("12,5 €", ",", 12.5),
        ("12.5-", ".", -12.5),
        ("\u22123", ".", -3),
        ("1.1%", ".", 0.011),
        ("(2,5 %)", ",", -0.025),
        ("(2.5)%", ".", -0.025),
        ("1,5E-03", ",", 0.0015),
        (".5", ".", 0.5),
        ("\uff11\uff12", ".", 12),
    ],
)
def test_spellings(text, mark, value):
    assert number(text, mark) == value


@pytest.mark.parametrize(
    "text", ["1,23", "0,123", "1,2345", "1 2", "1_000", "inf", "nan", "(-1)", "-1-", "(1", "1.2.3", "12 kg", ".", "1²"]
)
def test_what_is_no_number(text):
    assert math.isnan(number(text, "."))
    assert np.isnan(numbers(["1", text], ".")).tolist() == [False, True]


@pytest.mark.parametrize(("mark", "gap"), [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])
def test_random_amounts_survive_every_style(mark, gap):
    rng = np.random.default_rng(0)
    amounts = np.round(rng.standard_normal((40, 3)) * 10.0 ** rng.integers(0, 8, (40, 3)), 2)
    style = str.maketrans({".": mark, ",": gap})
    lines = [";".join(f"{x:,.2f}".translate(style) for x in row) for row in amounts]
    assert read("scenarios", "\n".join(["a;b;c", *lines]), values="gains").model.data == amounts.tolist()


def test_a_mark_that_no_cell_proves_takes_the_option():
    file = "Member;A;B\nx;1.200;5\ny;-3.400;7\n"
    fault = refused("positions", file)
    assert (fault.pointer, fault.code) == ("/decimal", "ambiguous_number")
    assert "Row 2, column B ('A') is '1.200'" in fault.message
    assert read("positions", file, decimal="comma").portfolio.positions == [[1200, 5], [-3400, 7]]
    assert read("positions", file, decimal="point").portfolio.positions == [[1.2, 5], [-3.4, 7]]


def test_one_cell_anywhere_proves_the_mark():
    assert read("positions", "Member;A;B\nx;1.200;5\ny;3;0,125\n").portfolio.positions == [[1200, 5], [3, 0.125]]


def test_quoted_commas_in_a_comma_file_are_thousands_with_a_warning():
    reply = read("positions", 'Member,A,B\nx,"1,200",5\n')
    assert (reply.portfolio.positions, codes(reply)) == ([[1200, 5]], ["decimal_assumed"])


def test_two_marks_in_one_file_are_refused():
    assert refused("positions", "Member;A;B\nx;1.5;2,5\n").code == "mixed_decimal_marks"


@pytest.mark.parametrize("cell", ["1e999", "1e31"])
def test_a_number_out_of_range_is_refused(cell):
    assert refused("positions", f"Member,A\nx,{cell}\n").code == "too_large"
