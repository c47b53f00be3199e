"""Columns, cells and options that change what a file means, and so are applied or reported."""

import numpy as np
import pytest

from msrm.schemas.imports.options import FileOptions
from msrm.tables.members import read_groups
from service_tests.tables.files import codes, read, refused

CONTRACTS = "Account,Symbol,Quantity,Multiplier,Price\nx,A,4,1000,2.5\nx,B,3,,7\n"
PRICES = "Date,Share,Yield\n2024-01-15,80,4.5\n2024-01-16,100,4.25\n2024-01-17,50,-0.25\n"


def test_a_multiplier():
    assert "multiplier_unused" in codes(read("positions", CONTRACTS))
    assert read("positions", CONTRACTS, times="Multiplier").portfolio.positions == [[4000, 3]]
    for times in ("Price", "Price,Multiplier"):
        assert read("positions", CONTRACTS, times=times).portfolio.positions == [[10_000, 21]]
    assert read("positions", CONTRACTS, times="Price", ignore="Multiplier").portfolio.positions == [[10, 21]]


@pytest.mark.parametrize("pence", ["GBp", "GBX"])
def test_pence_beside_pounds(pence):
    file = f"Account,Symbol,Quantity,Price,Currency\nx,A,10,450,{pence}\nx,B,3,7,GBP\nx,A,2,4.5,GBP\n"
    reply = read("positions", file, times="Price")
    assert (reply.portfolio.positions, "mixed_currencies" in codes(reply)) == ([[54, 21]], False)
    assert "mixed_currencies" in codes(read("positions", f"Account,Symbol,Amount,Ccy\nx,A,4500,{pence}\nx,B,21,GBP\n"))


@pytest.mark.parametrize(
    "file",
    [
        "Member,Underlying,Type,Quantity\nx,IDX,Put,-400\nx,IDX,Future,20\n",
        "Member,Underlying,Put/Call,Quantity\nx,IDX,P,-400\nx,IDX,,20\n",
        "Member,Underlying,Strike,Quantity\nx,IDX,4800,-400\nx,IDX,,20\n",
        "Member,Underlying,Description,Quantity\nx,IDX,IDX260320P04800000,-400\nx,IDX,Index,20\n",
    ],
)
def test_options_are_not_their_underlying(file):
    assert "--holdings" in refused("positions", file).message
    assert "options_as_positions" in codes(read("positions", file.replace("Quantity", "Exposure")))


def test_a_remark_makes_no_option():
    assert codes(read("positions", "Member,Factor,Amount,Comment\nx,A,1,margin call\nx,B,2,\n")) == ["columns_skipped"]


def test_an_option_may_be_a_factor_of_its_own():
    reply = read("positions", "Member,Symbol,Quantity\nx,IDX   260320P04800000,-4\n")
    assert (reply.portfolio.positions, codes(reply)) == ([[-4]], ["options_as_positions"])


def test_true_is_no_member():
    reply = read("positions", "symbol,isFund,value\nA,TRUE,4.5\nB,FALSE,2.5\nC,TRUE,1\n")
    assert (reply.portfolio.positions, codes(reply)) == ([[4.5, 2.5, 1]], ["one_member", "columns_skipped"])


def test_shares_and_yields_share_a_file():
    reply = read("scenarios", PRICES, values="prices", absolute="yield")
    assert (reply.model.data, reply.prices.absolute) == ([[0.25, -0.25], [-0.5, -4.5]], [False, True])
    reply = read("scenarios", PRICES, values="prices", absolute="Y10", rename="Yield:Y10", percent=True)
    np.testing.assert_allclose(reply.model.data, [[0.25, -0.0025], [-0.5, -0.045]])
    assert reply.model.names == ["Share", "Y10"]
    assert refused("scenarios", PRICES, values="prices", absolute="Yield,Bund").pointer == "/absolute"


def test_the_order_of_returns():
    assert read("scenarios", "A\n0.5\n0.25\n", values="gains", order="newest_first").model.data == [[0.25], [0.5]]


@pytest.mark.parametrize(
    "options",
    [{"order": "newest_first"}, {"changes": "absolute"}, {"absolute": "Yield"}, {"zeros": "missing"}, {"sheet": "A"}],
    ids=str,
)
def test_an_option_that_does_nothing_is_reported(options):
    assert codes(read("scenarios", PRICES, values="gains", **options)) == ["option_unused"]


def test_a_date_that_cannot_be_read():
    (warning,) = read("scenarios", PRICES.replace("01-16", "02-30"), values="gains").warnings
    assert (warning.code, "2024-02-30" in warning.message) == ("dates_unread", True)


def test_a_letter_for_no_value():
    file = "Date,A\n2024-01-15,C\n2024-01-16,0.01\n2024-01-17,-0.02\n"
    (choice,) = refused("scenarios", file, values="gains", missing="drop").choices
    assert read("scenarios", file, values="gains", missing="drop", **choice.options).model.data == [[0.01], [-0.02]]


def test_scenarios_keep_their_names():
    assert read("scenarios", "Scenario,A\nSlump,-0.2\nBoom,0.1\n", values="gains").model.labels == ["Slump", "Boom"]
    assert read("scenarios", "Factor,Slump,Boom\nA,-0.2,0.1\n", values="gains").model.labels == ["Slump", "Boom"]
    assert "labels" not in read("scenarios", "Scenario,A\n1,-0.2\n2,0.1\n", values="gains").model.model_dump()


@pytest.mark.parametrize("mark", ["-", "None", "n/a", "0", "No group"])
def test_a_placeholder_is_no_group(mark):
    reading = FileOptions()._reading()
    groups = read_groups(f"Member,Group\na,{mark}\nb,{mark}\nc,Harbour\nd,Harbour\n".encode(), reading, None, None)
    assert (groups, [note.code for note in reading.notes]) == ({"Harbour": ["c", "d"]}, ["no_group"])


def test_a_file_of_no_groups_is_reported():
    reading = FileOptions()._reading()
    assert (read_groups(b"Member,Group\n", reading, None, None), len(reading.notes)) == ({}, 1)
