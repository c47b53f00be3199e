"""Choosing rows: by a column's value, by date, and among snapshots and sections."""

import pytest

from service_tests.tables.files import codes, read, refused

BOOK = "Member,Desk,Book,Factor,Amount\nx,Rates,1,A,1\nx,FX,2,A,20\ny,Rates,2,A,300\ny,Oil: Asia,2,B,4000\n"
SNAPSHOTS = "Date,Member,Factor,Amount\n31/03/2025,x,A,5\n28/03/2025,x,A,1\n28/03/2025,y,B,2\n31/03/2025,y,B,7\n"
CUBE = "Trade,Date,Sample,Value\n" + "".join(
    f"{trade},2025-03-{day},{sample},{day + sample * size}.5\n"
    for trade, size in (("a", 100), ("b", 1000))
    for day in (17, 24)
    for sample in (1, 2, 3)
)
STATEMENT = """Statement,Header,Field,Value
Statement,Data,Title,Invented
Cash,Header,Currency,Total
Cash,Data,USD,120.5
Open Positions,Header,Symbol,Quantity,Value
Open Positions,Data,A,10,400.5
Open Positions,Data,B,20,900.5
Open Positions,Total,,,1301
"""


def total(file, **options):
    return sum(map(sum, read("positions", file, **options).portfolio.positions))


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("Desk:rates", 301),
        ("Desk:Rates,Desk:FX", 321),
        ("Desk:Rates,Member:y", 300),
        ("Desk:!Rates,Desk:!FX", 4000),
        ("Desk:Oil: Asia", 4000),
        ("Book:2.0", 4320),
        ("column B:FX", 20),
    ],
)
def test_where(where, expected):
    assert total(BOOK, member="Member", where=where) == expected
    assert total(BOOK, where=where, ignore="Desk,Book") == expected


def test_where_says_what_is_there():
    assert refused("positions", BOOK, where="Team:FX").code == "unknown_column"
    assert refused("positions", BOOK, where="Desk:FX,Member:y").code == "no_data"
    choices = refused("positions", BOOK, where="Member:x,Desk:Metals").choices
    assert choices[1].options == {"where": "Member:x,Desk:FX"}


@pytest.mark.parametrize(
    "file", [SNAPSHOTS, "Date,Member,A,B\n20250328,x,1,0\n20250328,y,0,2\n20250331,x,5,0\n20250331,y,0,7"]
)
def test_snapshots_are_not_added_up(file):
    reply = read("positions", file)
    assert (reply.portfolio.positions, "several_dates" in codes(reply)) == ([[5, 0], [0, 7]], True)
    dated = reply.model_dump()["portfolios"]
    assert [(each["from"], each["portfolio"]["positions"][1][1]) for each in dated] == [
        ("2025-03-28", 2),
        ("2025-03-31", 7),
    ]
    assert total(file, end="2025-03-30") == total(file, where="Date:2025-03-28") == 3
    assert total(file, dated="trades") == 15
    assert "from 2025-03-28 to 2025-03-31" in refused("positions", file, start="2026-01-01").message


@pytest.mark.parametrize(
    "file",
    [
        SNAPSHOTS.replace("Date", "Trade date"),
        "Date,Member,Factor,Amount\n2025-03-28,x,A,3\n2025-03-31,y,A,12\n",
        "Date,Member,Factor,Side,Amount\n2025-03-28,x,A,Buy,20\n2025-03-31,x,A,Sell,5\n",
    ],
)
def test_trades_are_added_up_and_that_is_said(file):
    reply = read("positions", file)
    assert (total(file), reply.portfolios, "several_dates" in codes(reply)) == (15, None, True)
    assert len(read("positions", file, dated="snapshots").portfolios) == 2


def test_an_expiry_dates_no_snapshot():
    assert total(SNAPSHOTS.replace("Date", "Expiry")) == 15


def test_one_date_of_a_cube():
    options = {"values": "gains", "scenario": "Sample", "factor": "Trade"}
    expected = [[124.5, 1024.5], [224.5, 2024.5], [324.5, 3024.5]]
    assert read("scenarios", CUBE, **options, where="Date:2025-03-24").model.data == expected
    for given in (options, {"values": "gains"}):
        last = refused("scenarios", CUBE, **given).choices[-1]
        assert read("scenarios", CUBE, **given, **last.options).model.data == expected


def test_a_statement_in_sections():
    *_, last = refused("positions", STATEMENT).choices
    assert "Open Positions" in last.label
    assert total(STATEMENT, **last.options, account="Mine") == 1301
    assert total(STATEMENT, where="A:Open Positions", account="Mine") == 1301


def test_accounts_one_below_another_are_not_merged_but_pages_are():
    file = "{}\nSymbol,Quantity,Value\nA,1,10.5\nB,1,20.5\n\n{}\nSymbol,Quantity,Value\nB,1,40.5\nC,1,80.5\n"
    assert refused("positions", file.format("Account 111", "Account 112"), missing="drop").code == "ambiguous_table"
    assert total(file.format("Account 111", "Account 112"), table=2) == 121
    assert total(file.format("Holdings, page 1", "Holdings, page 2").replace(", ", " "), missing="drop") == 152
