import numpy as np
import pytest

from service_tests.tables.files import codes, read, refused

FULL = [[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]]
INDEFINITE = ",a,b,c\na,1,1,0\nb,1,1,1\nc,0,1,1\n"


@pytest.mark.parametrize(
    "file",
    [
        ",a,b,c\na,1,0.5,-0.2\nb,0.5,1,0.1\nc,-0.2,0.1,1\n",
        "Correlations\n\nPearson,a,b,c\n C ,-20%,10%,100%\nA,100%,50%,-20%\nb,50%,100%,10%\n",
        ",a,b,c\na,1\nb,0.5,1\nc,-0.2,0.1,1\n",
        ";a;b;c\na;1;0,5;(0,2)\nb;;1;0,1\nc;;;1\n",
        ",a,b,c\na,1,-,-\nb,0.5,1,-\nc,-0.2,0.1,1\n",
        ",a,b,c\na,1,0,0\nb,0.5,1,0\nc,-0.2,0.1,1\n",
        ",a,b,c\na,,,\nb,0.5,,\nc,-0.2,0.1,\n",
        ",a,b,c\na,,0.5,-0.2\nb,,,0.1\nc,,,\n",
        "a,b,c\n1,0.5,-0.2\n0.5,1,0.1\n-0.2,0.1,1\n",
        "a,1,0.5,-0.2\nb,0.5,1,0.1\nc,-0.2,0.1,1\n",
        "a,1\nb,0.5,1\nc,-0.2,0.1,1\n",
        '"a" "b" "c"\n"a" 1 0.5 -0.2\n"b" 0.5 1 0.1\n"c" -0.2 0.1 1\n',
    ],
)
def test_layouts(file):
    reply = read("matrix", file)
    assert (reply.names, reply.matrix) == (["a", "b", "c"], FULL)


@pytest.mark.parametrize(
    ("file", "names"),
    [
        ("1,0.5,-0.2\n0.5,1,0.1\n-0.2,0.1,1\n", None),
        ("1\n0.5,1\n-0.2,0.1,1\n", None),
        (",0,1,2\n0,1,0.5,-0.2\n1,0.5,1,0.1\n2,-0.2,0.1,1\n", ["0", "1", "2"]),
        ("Tenor,2,5,10\n2,1,0.5,-0.2\n5,0.5,1,0.1\n10,-0.2,0.1,1\n", ["2", "5", "10"]),
        (",2Y,5Y,10Y\n2Y,1,0.5,-0.2\n5Y,0.5,1,0.1\n10Y,-0.2,0.1,1\n", ["2Y", "5Y", "10Y"]),
        (",EUR,USD,Total\nEUR,1,0.5,-0.2\nUSD,0.5,1,0.1\nTotal,-0.2,0.1,1\n", ["EUR", "USD", "Total"]),
    ],
)
def test_names(file, names):
    reply = read("matrix", file)
    assert (reply.names, reply.matrix) == (names, FULL)


@pytest.mark.parametrize("lower", [True, False])
def test_a_large_triangle(lower):
    matrix = np.corrcoef(np.random.default_rng(0).standard_normal((150, 400))).round(4)
    names = [f"f{n}" for n in range(150)]
    cells = np.where(np.tri(150, dtype=bool) if lower else np.tri(150, dtype=bool).T, matrix.astype(str), "")
    file = "\n".join([",".join(["", *names]), *(",".join([n, *row]) for n, row in zip(names, cells, strict=True))])
    assert read("matrix", file).matrix == matrix.tolist()


@pytest.mark.parametrize(
    ("file", "code", "words"),
    [
        (",a,b\na,1,0.5\nb,0.4,1\n", "not_symmetric", "Row 2, column C ('b') is 0.5"),
        (",a,b\na,1,0.5\nc,0.5,1\n", "names_differ", "rows: 'c'"),
        ("a,b\n1,0.5\n0.5,1\n0.1,0.2\n", "not_square", "3 rows and 2 columns"),
        (",a,b,c\na,1,,0.1\nb,0.5,1,0.1\nc,0.1,0.1,1\n", "missing_cell", "Row 2, column C"),
        (",a,b,c\na,1,,\nb,0.5,1,\nc,,0.1,1\n", "missing_cell", "is empty"),
    ],
)
def test_faults(file, code, words):
    fault = refused("matrix", file)
    assert fault.code == code
    assert words in fault.message


def test_a_name_with_no_values_is_dropped_on_request():
    reply = read("matrix", ",a,dead,b\na,1,NaN,0.5\ndead,NaN,NaN,NaN\nb,0.5,NaN,1\n", missing="drop")
    assert (reply.names, reply.matrix) == (["a", "b"], [[1, 0.5], [0.5, 1]])


def test_an_indefinite_matrix_is_repaired_only_on_request():
    before, after = read("matrix", INDEFINITE), read("matrix", INDEFINITE, repair="nearest")
    assert (codes(before), before.repair, before.matrix[0]) == (["not_positive_semidefinite"], None, [1, 1, 0])
    assert codes(after) == ["matrix_repaired"]
    assert after.repair.distance == pytest.approx(np.linalg.norm(np.subtract(after.matrix, before.matrix)))
    assert after.repair.smallest_eigenvalue == pytest.approx(1 - np.sqrt(2))
    assert np.linalg.eigvalsh(after.matrix)[0] > -1e-14


def test_repair_leaves_a_sound_matrix_alone():
    reply = read("matrix", ",a,b\na,4,1\nb,1,9\n", repair="nearest")
    assert (reply.matrix, reply.repair.distance, reply.warnings) == ([[4, 1], [1, 9]], 0, [])
