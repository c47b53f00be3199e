"""The compiled reader of text files, against Python's own `csv` and `float`."""

import csv
import io
import random

import numpy as np
import pytest

from msrm.tables.cells.grid import BLANKS, columns_of
from msrm.tables.cells.numbers import number, numbers
from msrm.tables.errors import FileError
from msrm.tables.formats.delimited import _rows
from service_tests.tables.files import read, refused


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_cells_are_those_of_the_standard_library(delimiter):
    rng, compared = random.Random(1), 0
    pieces = [delimiter, delimiter, '"', '""', "\n", " ", "a", "é", "\xa0", "\u200b", "x y", "\t"]
    for _ in range(2000):
        text = "".join(rng.choices(pieces, k=rng.randrange(14)))
        reader, expected, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), [], 1
        for fields in reader:
            cells = [field.strip(BLANKS) for field in fields]
            expected += [(line, cells)] * any(cells)
            line = reader.line_num + 1
        try:
            found = [(row.number, list(row.cells)) for row in _rows(text, delimiter)]
        except FileError:
            continue
        assert found == expected, repr(text)
        compared += 1
    assert compared > 1900


def test_a_delimiter_of_several_bytes():
    assert read("positions", 'sep=§\nMember§A\n"x§y"§1\n').portfolio.names == ["x§y"]


def column(texts):
    return columns_of(_rows("\n".join(f"x;{text}" for text in texts), ";"), 2)[1]


@pytest.mark.parametrize("form", ["{!r}", "{:.4f}", "{:.18e}", "{:.17g}", "{:+.12E}", "{:.0f}", "{:.20f}"])
def test_numbers_are_the_very_doubles_that_python_reads(form):
    rng = np.random.default_rng(2)
    texts = [form.format(x) for x in (rng.standard_normal(5000) * 10 ** rng.uniform(-9, 19, 5000)).tolist()]
    texts += ["9007199254740993", "9007199254740995", "900719925474099.3", "4503599627370496.5", "4503599627370497.5"]
    assert numbers(column(texts), ".").tolist() == list(map(float, texts))
    assert numbers(column([text.replace(".", ",") for text in texts]), ",").tolist() == list(map(float, texts))


@pytest.mark.parametrize("mark", ".,")
def test_a_column_is_read_as_each_of_its_cells_is(mark):
    rng = random.Random(3)
    texts = ["".join(rng.choices("00123456789.,-+eE%", k=rng.randrange(8))) for _ in range(20_000)]
    np.testing.assert_array_equal(numbers(column(texts), mark), [number(text, mark) for text in texts])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("about 12", "Row 2502, column B ('B') is 'about 12', which is not a number."),
        ("", "Row 2502, column B ('B') is empty."),
        ('"1,5"', "Row 2502, column B ('B') is '1,5', but the decimal mark is '.'"),
        ("1e99", "Row 2502, column B ('B') is '1e99', beyond"),
    ],
)
def test_a_bad_cell_deep_in_a_file_is_named(cell, message):
    rows = [f"{n}.5,-{n}.25" for n in range(3000)]
    assert read("scenarios", "\n".join(["A,B", *rows]), values="losses").model.data[2500] == [2500.5, -2500.25]
    rows[2500] = f"1.5,{cell}"
    assert refused("scenarios", "\n".join(["A,B", *rows]), values="losses").message.startswith(message)
