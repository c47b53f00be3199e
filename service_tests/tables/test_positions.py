import numpy as np
import pytest

from service_tests.processes import SHARED
from service_tests.tables.files import codes, read, refused

CLEARING_HOUSE = SHARED / "data" / "clearing-house"


@pytest.mark.parametrize(
    "file",
    [
        "Member,Factor,Quantity\nx,A,1\nx,B,-2\ny,B,3\n",
        "Qty;Ticker;Desk\n0,5;A;x\n-2;B;x\n3; b ;y\n0,5;a;X\n",
        "Who,What,Size\nx,A,1\nx,B,-2\ny,B,3\n",
        "Date,Account,CC,Delta,Currency\n2024-01-02,x,A,1,EUR\n2024-01-02,x,B,-2,EUR\n2024-01-02,y,B,3,EUR\n",
        "Member,Ticker,Price,Position\nx,A,9,1\nx,B,8,-2\ny,B,8,3\n",
        "Member,Factor,Side,Quantity\nx,A,Buy,1\nx,B,SELL,2\ny,B,buy,3\n",
        "Member,Factor,L/S,Quantity\nx,A,L,1\nx,B,S,-2\ny,B,L,3\n",
        "Member,Factor,Quantity\nx,A,1\nx,B,-2\nx Total,,-1\ny,B,3\ny Total,,3\nGrand Total,,2\n",
        "Member,Factor,Quantity\nx,A,1\nx,B,-2\nx,Total,-1\ny,B,3\ny,Total,3\n",
        "Member,Factor,Quantity\nx,A,1\nx,B,-2\ny,B,3\n,,2\n",
        ",Member,Factor,Quantity\n0,x,A,1\n1,x,B,-2\n2,y,B,3\n",
        "Member,A,B\nx,1,-2\ny,-,3\n",
        "Member,A,B\nx,1,-2\ny,0,1\nY,0,2\n",
        "Member,Name,A,B\nx,X Bank,1,-2\ny,Y Bank,0,3\n",
        "Member ID,Date,A,B\nx,2024-01-02,1,-2\ny,2024-01-02,0,3\n",
    ],
)
def test_layouts(file):
    portfolio = read("positions", file).portfolio
    assert portfolio.model_dump() == {"names": ["x", "y"], "factors": ["A", "B"], "positions": [[1, -2], [0, 3]]}


@pytest.mark.parametrize(
    "file",
    [
        "Member,Factor,Quantity\n11,7203,1\n12,6758,2\n",
        "Member,7203,6758\n11,1,0\n12,0,2\n",
        ",7203,6758\n11,1,0\n12,0,2",
    ],
)
def test_names_that_are_numbers(file):
    portfolio = read("positions", file).portfolio
    assert portfolio.model_dump() == {"names": ["11", "12"], "factors": ["7203", "6758"], "positions": [[1, 0], [0, 2]]}


def test_names_that_look_like_something_else_stay_names():
    portfolio = read("positions", "Member,Factor,Qty\nNA,10Y,1\n007,NA,2\n=1+1,Total,3\nMax,EUR,4\n").portfolio
    assert (portfolio.names, portfolio.factors) == (["NA", "007", "=1+1", "Max"], ["10Y", "NA", "Total", "EUR"])


@pytest.mark.parametrize(("second", "pointer"), [("x", "/quantity"), ("y", "/factor")])
def test_two_columns_of_numbers_need_a_choice(second, pointer):
    file = f"Member,CC,Delta,Value\nx,A,1,50\n{second},B,2,60\n"
    fault = refused("positions", file)
    assert fault.pointer == pointer
    assert "'Delta', 'Value'" in fault.message
    assert np.sum(read("positions", file, quantity=" delta").portfolio.positions) == 3
    assert "'Member', 'CC', 'Delta', 'Value'" in refused("positions", file, quantity="Size").message


def test_a_missing_cell_is_dropped_only_on_request():
    for file in ("Member,A,B\nx,1,\ny,,3\n", "Member,Factor,Qty\nx,A,1\nx,B,\ny,B,3\n,B,9\n"):
        assert refused("positions", file).pointer == "/missing"
        reply = read("positions", file, missing="drop")
        assert (reply.portfolio.positions, codes(reply)) == ([[1, 0], [0, 3]], ["missing_cells"])


def test_total_is_also_a_company():
    reply = read("positions", "Member,Airbus,Total\nx,1,5\ny,2,-7\n")
    assert (reply.portfolio.factors, codes(reply)) == (["Airbus", "Total"], ["total_kept"])
    file = "Member,A,B\nx,1,5\nTotal,2,-7\n"
    assert refused("positions", file).pointer == "/totals"
    assert read("positions", file, totals="keep").portfolio.names == ["x", "Total"]
    assert read("positions", file, totals="drop").portfolio.names == ["x"]


def test_a_small_member_that_resembles_a_total_is_kept():
    file = "Member,A\nx,1000000\ny,-1000000\nTotal Energies,300\nz,-300\n"
    assert refused("positions", file).pointer == "/totals"
    assert read("positions", file.replace("300", "9000")).portfolio.names == ["x", "y", "Total Energies", "z"]


@pytest.mark.parametrize(
    ("file", "code"),
    [
        ("Member,Factor,Qty\nBirch,A,1\nBirch.,A,2\n", "similar_names"),
        ("Date,Member,Factor,Qty\n2024-01-02,x,A,1\n2024-01-03,x,A,1\n", "several_dates"),
        ("Date,Member,A,B\n2024-01-02,x,1,1\n2024-01-02,x,1,1\n", "rows_added"),
        ("Who,What,Size\nx,A,1\nx,B,2\n", "columns_assumed"),
    ],
)
def test_doubts_are_voiced(file, code):
    assert code in codes(read("positions", file))


def test_a_side_against_the_sign_is_refused():
    assert refused("positions", "Member,Factor,Side,Qty\nx,A,buy,-1\nx,B,sell,2\n").code == "ambiguous_sign"


def test_too_many_names_are_refused_before_the_matrix_is_made():
    file = "Member,Factor,Qty\n" + "".join(f"m{n},f{n},1\n" for n in range(3000))
    assert refused("positions", file).code == "too_large"


@pytest.mark.skipif(not CLEARING_HOUSE.is_dir(), reason="the clearing house's files are not beside the project")
def test_the_clearing_house():
    wide = read("positions", (CLEARING_HOUSE / "positions.csv").read_bytes()).portfolio
    sheet = (CLEARING_HOUSE / "positions.xlsx").read_bytes()
    assert "'Delta', 'UDL value'" in refused("positions", sheet).message
    long = read("positions", sheet, member="Member", factor="CC", quantity="Delta").portfolio
    assert long.names == wide.names
    ordered = np.array(long.positions)[:, [long.factors.index(name) for name in wide.factors]]
    np.testing.assert_allclose(ordered, wide.positions, rtol=1e-9, atol=1e-6)
    matrix = read("matrix", (CLEARING_HOUSE / "correlation_matrix.xlsx").read_bytes())
    assert (len(matrix.names), matrix.warnings) == (140, [])
    assert set(wide.factors) <= set(matrix.names)


@pytest.mark.parametrize("corner", ["Member", "", "Who"])
@pytest.mark.parametrize("factors", [["Stocks", "Bonds"], ["Banks", "Funds", "Oil"], ["DT", "TAG", "ID"]], ids=str)
def test_factors_that_look_like_headings_stay_factors(corner, factors):
    cells = ",7" * len(factors)
    assert read("positions", f"{corner},{','.join(factors)}\nx{cells}\ny{cells}\n").portfolio.factors == factors


def test_a_name_written_once_above_its_rows_is_not_advised_away():
    assert "repeat each name" in refused("positions", "Member,Factor,Quantity\nx,A,1\n,B,2\ny,A,3").message
