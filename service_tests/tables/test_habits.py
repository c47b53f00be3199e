"""Other languages and other vendors' habits: each is read rightly, or else is not read in silence."""

import io

import pandas as pd
import pytest

import msrm
from service_tests.tables.files import codes, read, refused

PUT = ("option", "IDX", "put", 4800, "2026-03-20")


def held(file, **options):
    book = read("holdings", file, **options).portfolio
    specs = {spec.name: spec.model_dump(mode="json") for spec in book.instruments}
    fields = ("type", "price", "kind", "strike", "expiry")
    return [(each.quantity, tuple(filter(None, map(specs[each.instrument].get, fields)))) for each in book.holdings]


def parquet(frame):
    frame.to_parquet(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "file",
    [
        "Underlying,Type,Strike,Expiry,Qty,IV\nIDX,Short Put,4800,2026-03-20,6,22%\nK,Share,,,2,",
        "Symbol,Action,Qty,IV\nIDX260320P04800000,Sell to Open,6,22%\nK,Buy,2,",
        "Symbol,Position,Qty,IV\nIDX260320P04800000,Short,6,22%\nK,Long,2,",
        "Symbol,Side,Qty,IV,Multiplier\nIDX US 03/20/26 P4800 Index,SLD,6,22%,100\nK,BOT,2,,0",
        "Symbol,Description,Qty,Price\nIDX,PUT IDX 03/20/26 4800,-6,(70.5)\nK,Kelp Inc,2,76",
        'Symbol,Asset class,Qty,IV\n"IDX Mar 20, 2026 4,800 Put",Option,-6,22%\nK,Asian equity,2,',
        "Basiswert;Art;Ausübungspreis;Fälligkeit;Richtung;Anzahl;Vola\n"
        "IDX;Verkaufsoption;4800;20.03.2026;Verkauf;6;22,5\nK;Aktie;;;Kauf;2;",
        "Activo;Tipo;Precio de ejercicio;Vencimiento;Cantidad;Volatilidad\n"
        "IDX;Opción de venta;4800;20/03/2026;-6;22,5\nK;Acción;;;2;",
    ],
)
def test_six_puts_sold_and_two_shares_bought(file):
    assert held(file) == [(-6, PUT), (2, ("asset", "K"))]


@pytest.mark.parametrize(
    ("heading", "sold", "bought"),
    [("Richtung", "Verkauf", "Kauf"), ("Action", "S", "B"), ("Order", "Sell Short", "Buy to Cover")],
)
def test_sides_of_positions(heading, sold, bought):
    file = f"Account,Symbol,{heading},Quantity\nx,A,{sold},5\nx,B,{bought},7\n"
    assert read("positions", file).portfolio.positions == [[-5, 7]]


@pytest.mark.parametrize("names", [("B", "S"), ("BTC", "STO"), ("Long stock", "Short stock")])
def test_names_that_look_like_sides(names):
    file = "Desk,A\n{},5\n{},7\n".format(*names)
    assert read("positions", file).portfolio.positions == [[5], [7]]


@pytest.mark.parametrize(
    ("kind", "file", "code"),
    [
        ("holdings", "Account,Symbol,Rodzaj,Kurs wykonania,Qty\nx,WIG,opcja,2400,-6", "columns_skipped"),
        ("holdings", "Account,Symbol,Type,Qty\nx,A,Turbo,5", "terms_assumed"),
        ("holdings", "Account,Underlying,Symbol,Qty\nx,A,OESX P4800 0326,5", "terms_assumed"),
        ("holdings", "Account,Symbol,Asset class,Expiry,Qty\nx,A,Equity,2026-03-20,5", "terms_assumed"),
        ("holdings", "Account,Symbol,Amount\nx,A,50000", "columns_assumed"),
        ("holdings", "Account,Symbol,Qty,Price\nx,A,5,€120.5\nx,B,7,$200.1", "mixed_currencies"),
        ("holdings", "Date,Member,Symbol,Qty\n2026-01-29,x,A,1\n2026-01-30,x,A,0", "several_dates"),
        ("positions", "Run,Member,Factor,Exposure\n1,x,A,5\n2,x,A,7", "columns_skipped"),
        ("positions", "As of,Member,Factor,Exposure\n2026-01-30 12:00,x,A,5\n2026-01-30 17:00,x,A,7", "several_dates"),
        ("positions", "Export date,Member,Factor,Exposure\n2026-01-29,x,A,5\n2026-01-30,x,A,7", "several_dates"),
    ],
)
def test_a_doubt_is_told(kind, file, code):
    assert codes(read(kind, file)) == [code]


def test_a_plain_statement_has_no_warning():
    file = "Account,Symbol,Description,Type,Qty,Price,Market Value,Cost Basis,Sector\nx,A,Acme,ETF,5,10,50,45,Energy"
    assert codes(read("holdings", file)) == []


def test_options_in_german_are_no_positions():
    file = "Konto;Basiswert;Typ;Anzahl\nx;DAX;Verkaufsoption;-66\nx;SAP;Aktie;3\n"
    assert refused("positions", file).code == "options_as_positions"


def test_the_currency_is_the_holdings_own():
    file = "Account,Base Currency,Symbol,Currency,Qty\nx,USD,SAP,EUR,5\nx,USD,CHF Cash,,7\n"
    assert [spec.fx for spec in read("holdings", file, currency="USD").portfolio.instruments] == ["EURUSD", "CHFUSD"]


def test_the_member_goes_before_its_trader():
    assert read("holdings", "Trader,Member,Symbol,Qty\nt,x,A,5\nt,y,A,7\n").portfolio.names == ["x", "y"]


def test_a_low_volatility_under_a_per_cent_sign():
    (spec,) = read("holdings", "Symbol,Qty,Vol (%)\nZT260320P00102000,5,2.1\n").portfolio.instruments
    assert spec.volatility == pytest.approx(0.021)


def test_a_symbols_day_is_settled_as_an_expiry_is():
    file = "Symbol,Qty,Price\nIDX 03/06/2026 4800 P,-5,70\n"
    assert [held(file, **each.options)[0][1][-1] for each in refused("holdings", file).choices] == [
        "2026-06-03",
        "2026-03-06",
    ]
    assert held(file + "IDX 03/20/2026 4800 P,1,80\n")[0][1][-1] == "2026-03-06"


def test_a_futures_month_dates_no_snapshot():
    file = "Member,Underlying,Type,Contract Month,Qty\nx,CL,Future,2026-03,5\nx,CL,Future,2026-06,-4\n"
    assert [quantity for quantity, _ in held(file)] == [5, -4]


def test_pence_in_the_heading():
    reply = read("positions", "Account,Symbol,Qty,Price (p)\nx,BP,200,430\n", times="Price (p)")
    assert reply.portfolio.positions == [[860]]


def test_a_lone_quote_keeps_the_name_that_the_user_gives():
    file = "Date,Open,High,Low,Close\n2026-01-29,20,22,19,21\n2026-01-30,21,25,20,24\n"
    assert read("scenarios", file, values="prices", held="A", rename="Close:VIX").model.names == ["VIX"]
    assert "option_unused" in codes(read("scenarios", file, values="prices", held="A", absolute="Close"))


def test_a_wide_cube_and_a_yield_are_told():
    cube = "Date,Scenario,A\n" + "".join(f"2026-01-{day},{n},{day * n}00\n" for day in (29, 30) for n in (1, 2, 3))
    assert "several_dates" in codes(read("scenarios", cube, values="gains"))
    yields = "Date,US10Y\n2026-01-29,4.1\n2026-01-30,4.2\n"
    assert codes(read("scenarios", yields, values="prices")) == ["looks_like_yields"]


def test_what_pandas_leaves_in_parquet():
    frame = pd.DataFrame({"Date": pd.date_range("2026-01-26", periods=4), "A": [100.0, 110, 1, 99]})
    filtered = read("scenarios", parquet(frame.iloc[[0, 1, 3]]), values="prices").model
    assert (filtered.names, filtered.data) == (["A"], [[pytest.approx(0.1)], [pytest.approx(-0.1)]])
    periods = parquet(frame.set_index("Date").to_period("D"))
    assert "to_timestamp" in refused("scenarios", periods, values="prices").message
    accounts = pd.DataFrame({"Account": [12345678901234561, 12345678901234562], "Symbol": "A", "Qty": [1, 2]})
    assert read("positions", parquet(accounts)).portfolio.names == ["12345678901234561", "12345678901234562"]


@pytest.mark.parametrize(
    ("factor", "volatility"), [({}, 0.3), ({"volatility_factor": "V"}, {"factor": "V", "value": 0.3})]
)
def test_a_stale_premium_takes_the_fallback_of_its_own_file(factor, volatility):
    file = "Member,Symbol,Qty,Price\n{0},A260320C00040000,1,{1}\n{0},A260320C00050000,1,2\n"
    books = [msrm.import_holdings(file.format("x", 3).encode(), fallback_volatility=0.3, **factor)]
    prices = msrm.import_scenarios(b"Date,A,V\n2026-01-29,51,20\n2026-01-30,50,22\n", values="prices")
    joined = msrm.join_imports(holdings=books, scenarios=prices)
    stale, sound = (spec.model_dump(exclude_defaults=True) for spec in joined.portfolio.instruments)
    assert (stale["volatility"], "premium" in stale, sound["premium"]) == (volatility, False, 2)
    assert codes(joined) == ["volatility_assumed"]
    assert "A260320C00040000" in joined.warnings[0].message
    books.append(msrm.import_holdings(file.format("y", 4).encode(), **factor))
    assert msrm.join_imports(holdings=books, scenarios=prices).portfolio.instruments[2].premium == 4
    absurd = msrm.import_holdings(b"Symbol,Qty,IV\nA260320C00040000,1,617%\n", fallback_volatility=0.3, **factor)
    (spec,) = msrm.join_imports(holdings=absurd, scenarios=prices).portfolio.instruments
    assert spec.model_dump(exclude_defaults=True)["volatility"] == volatility


def test_strikes_in_another_unit_than_the_prices():
    prices = read("scenarios", "Date,A\n2026-01-29,420\n2026-01-30,430\n", values="prices")
    for strike, warnings in ((4.3, ["prices_differ"]), (300, [])):
        book = read("holdings", f"Symbol,Qty,IV\nA260320P{strike},-1,20%\n")
        assert codes(msrm.join_imports(holdings=book, scenarios=prices)) == warnings
