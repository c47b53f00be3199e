"""A column that may change what a row means is applied, or else named."""

import pytest

from msrm.errors import ProblemError
from msrm.schemas.imports.options import FileOptions
from msrm.schemas.imports.translate import file_refusals
from msrm.tables.members import read_margins
from service_tests.tables.files import codes, read, refused

BOOKS = ["positions", "holdings", "trades"]
BOOK = "Member,Symbol,{},Quantity\nx,A,{},5\nx,B,{},7\n"
LAYOUTS = {
    **{kind: (kind, BOOK, {}) for kind in BOOKS},
    "wide positions": ("positions", "Member,A,B,{}\nx,5,1,{}\ny,7,2,{}\n", {}),
    "margins": ("margins", "Member,{},Margin\nx,{},5\ny,{},7\n", {}),
    "wide gains": ("scenarios", "Date,{},PnL\n2026-01-05,{},5\n2026-01-06,{},7\n", {"values": "gains"}),
    "one column of gains": (
        "scenarios",
        "Date,{},PnL\n2026-01-05,{},5\n2026-01-06,{},7\n",
        {"values": "gains", "column": "PnL"},
    ),
    "undated gains": ("scenarios", "{0},PnL\n{1},5\n{2},7\n{1},3\n", {"values": "gains"}),
    "one account": ("positions", "Symbol,{},Quantity\nA,{},5\nB,{},7\n", {}),
    "long gains": (
        "scenarios",
        "Scenario,Member,{0},PnL\n1,x,{1},5\n1,y,{2},7\n2,x,{1},1\n2,y,{2},3\n",
        {"values": "gains", "factor": "Member", "column": "PnL"},
    ),
    "long prices": (
        "scenarios",
        "Date,Ticker,{0},Close\n2026-01-05,A,{1},5\n2026-01-05,B,{1},7\n2026-01-06,A,{2},6\n2026-01-06,B,{2},8\n",
        {"values": "prices"},
    ),
    "paired prices": (
        "scenarios",
        "Date,A,Dates,B,{}\n2026-01-05,5,2026-01-06,7,{}\n2026-01-06,6,2026-01-05,8,{}\n",
        {"values": "prices"},
    ),
}


def said(kind, file, **options):
    try:
        if kind != "margins":
            return " ".join(each.message for each in read(kind, file, **options).warnings)
        with file_refusals():
            read_margins(file.encode(), reading := FileOptions()._reading(), None, None)
        return " ".join(each.message for each in reading.notes)
    except ProblemError as problem:
        return problem.faults[0].message


def amounts(kind, file, **options):
    reply = read(kind, file, **options)
    if kind == "positions":
        return reply.portfolio.positions[0]
    return [each.quantity for each in (reply.what_if[0].trades if kind == "trades" else reply.portfolio.holdings)]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "column",
    [
        ("Dr/Cr", "Dr", "Cr"),
        ("D/C", "D", "C"),
        ("Leg", "Pay", "Receive"),
        ("Strona", "kupno", "sprzedaz"),
        ("Sign", "1", "-1"),
        ("Scale", "1000", "1"),
        ("Unit", "thousands", "millions"),
        ("Unit", "M", "MM"),
        ("Status", "Live", "Cancelled"),
        ("Status code", "A", "X"),
        ("Active", "TRUE", "FALSE"),
    ],
    ids=" ".join,
)
def test_no_column_is_passed_over_in_silence(layout, column):
    kind, file, options = LAYOUTS[layout]
    assert repr(column[0]) in said(kind, file.format(*column), **options)


@pytest.mark.parametrize("kind", BOOKS)
@pytest.mark.parametrize("column", [("Dr/Cr", "Dr", "Cr"), ("D/C", "D", "C"), ("Leg", "Pay", "Receive")])
def test_the_user_says_which_side_is_short(kind, column):
    file = BOOK.format(*column)
    found = [amounts(kind, file, **choice.options) for choice in refused(kind, file).choices]
    assert found == [[5, 7], [-5, 7], [5, -7]]


def test_signed_amounts_keep_their_signs():
    reply = read("positions", BOOK.format("Dr/Cr", "Dr", "Cr").replace("7", "-7"))
    assert (reply.portfolio.positions, codes(reply)) == ([[5, -7]], ["columns_skipped"])


def test_a_side_that_no_row_has_is_reported():
    assert codes(read("positions", BOOK.format("Side", "1", "2"), negative="Side:3")) == ["option_unused"]


@pytest.mark.parametrize("kind", BOOKS)
def test_two_columns_of_amounts(kind):
    file = "Member,Symbol,{},{}\nx,A,5,\nx,B,2,9\n"
    assert amounts(kind, file.format("Long", "Short")) == [5, -7]
    assert amounts(kind, file.format("Long", "Short").replace("9", "-9")) == [5, -7]
    assert "minus=" in refused(kind, file.format("Debit", "Credit")).message
    assert amounts(kind, file.format("Debit", "Credit"), quantity="Debit", minus="Credit") == [5, -7]
    assert "'Credit'" in said(kind, file.format("Debit", "Credit"), quantity="Debit")


@pytest.mark.parametrize("kind", BOOKS)
def test_what_is_certain_is_applied(kind):
    assert amounts(kind, BOOK.format("Sign", "1", "-1")) == [5, -7]
    assert amounts(kind, BOOK.format("Unit", "thousands", "mn")) == [5e3, 7e6]
    assert amounts(kind, BOOK.format("Unit", "thousands", "mn"), ignore="Unit") == [5, 7]
    assert amounts(kind, "Member,Symbol,Unit,Quantity,Note\nx,A,thousands,5,\n") == [5e3]


def test_a_unit_beside_two_amounts_is_not_guessed():
    reply = read("positions", "Member,Symbol,Quantity,Market Value,Unit\nx,A,5,2,thousands\n")
    assert (reply.portfolio.positions, codes(reply)) == ([[2]], ["value_chosen", "columns_skipped"])


@pytest.mark.parametrize("kind", BOOKS)
def test_cancelled_rows(kind):
    file = BOOK.format("Status", "Live", "Cancelled")
    choices = refused(kind, file).choices
    assert [amounts(kind, file, **choice.options) for choice in choices] == [[5], [5, 7]]
    assert [codes(read(kind, file, **choice.options)) for choice in choices] == [[], []]


def test_a_scale_in_a_heading():
    assert "'Margin (USD m)'" in said("margins", "Member,Margin (USD m)\nx,5\n")
    assert codes(read("positions", "Exposures in millions\nMember,A,B\nx,5,1\n")) == ["units_assumed"]
    assert codes(read("positions", "Member,AAPL.K,BN,Euribor (3m)\nx,5,1,2\n")) == []


def test_what_only_describes_a_row_is_not_reported():
    file = "Trade ID,Trade date,Member,Trader,Symbol,ISIN,Description,Sector,Market Value,Cost Basis\n"
    file += "1,2026-01-05,x,t,A,XS1,Acme,Energy,5,4\n2,2026-01-06,x,t,B,XS2,Bolt,Energy,7,8\n"
    assert "not used" not in said("positions", file, member="Member", factor="Symbol")


def test_the_month_of_a_future_dates_no_snapshot():
    file = "Member,Symbol,Type,Month,Quantity\nx,CL,Future,2026-03,5\nx,CL,Future,2026-06,7\n"
    assert (amounts("holdings", file), amounts("positions", file)) == ([5, 7], [12])
    assert amounts("holdings", file, dated="snapshots") == amounts("positions", file, dated="snapshots") == [7]


@pytest.mark.parametrize("nothing", ["0", "-"])
def test_a_snapshot_of_zeros_is_a_book(nothing):
    file = f"Date,Member,Symbol,Quantity\n2026-01-29,x,A,1\n2026-01-30,x,A,{nothing}\n"
    assert (amounts("holdings", file), amounts("positions", file)) == ([0], [0])


@pytest.mark.parametrize("last", ["Total,,3", "x,C,0"])
def test_a_stray_row_of_a_later_date_does_not_empty_the_book(last):
    file = f"Date,Member,Symbol,Quantity\n2026-01-29,x,A,1\n2026-01-29,x,B,2\n2026-01-30,{last}\n"
    assert amounts("holdings", file) == amounts("positions", file)[:2] == [1, 2]


def test_sets_under_another_heading():
    file = "{},Member,Symbol,Quantity\nHedge,x,A,1\nSwitch,x,B,3\n"
    assert [each.name for each in read("trades", file.format("Trade")).what_if] == ["Hedge", "Switch"]
    assert "sets=COLUMN" in said("trades", file.format("Plan"))


def test_a_lone_quote_says_that_it_took_the_held_name():
    file = "Date,Open,High,Low,Close\n2026-01-05,5,7,4,6\n2026-01-06,6,7,4,5\n"
    assert "taken for 'Kelp'" in said("scenarios", file, values="prices", held="Kelp")
