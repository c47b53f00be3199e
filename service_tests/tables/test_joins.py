"""Several files as one request: through the client, the API and the command."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import msrm as client
from service_tests.cli.running import msrm

DAYS = ["2026-01-26", "2026-01-27", "2026-01-28", "2026-01-29", "2026-01-30"]
LEVELS = {
    "A": [80, 100, 90, 99, 110],
    "B": [50, 40, 42, 42, 35],
    "EURUSD": [1.25, 1.0, 1.6, 1.28, 1.25],
    "VIX": [20, 25, 30, 18, 20],
}


def history(*names, rows=range(5), **others):
    columns = {name: LEVELS[name] for name in names} | others
    return "\n".join(
        [",".join(["Date", *columns]), *(",".join([DAYS[n], *(str(c[n]) for c in columns.values())]) for n in rows)]
    )


def prices(text, **options):
    return client.import_scenarios(text.encode(), **{"values": "prices"} | options)


def returns(name, rows=range(5)):
    levels = np.array(LEVELS[name])[list(rows)]
    return levels[1:] / levels[:-1] - 1


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The command, with a file for each keyword."""
    monkeypatch.chdir(tmp_path)

    def command(words, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return msrm(*words.split(), "--json")

    return command


def codes(reply):
    return [each.code for each in reply.warnings]


def test_prices_are_joined_before_they_become_returns():
    files = [prices(history("A", rows=[0, 1, 3, 4])), prices(history("B", rows=[4, 3, 2, 0]), changes="absolute")]
    joined = client.join_imports(scenarios=files)
    assert (joined.dates, codes(joined)) == (DAYS[3:], ["dates_joined"])
    np.testing.assert_allclose(joined.model.data, np.c_[returns("A", [0, 3, 4]), [-8, -7]])
    carried = client.join_imports(
        scenarios=[prices(history("A", rows=[0, 1, 3, 4]), missing="carry"), prices(history("B"))]
    )
    np.testing.assert_allclose(carried.model.data, np.c_[returns("A", [0, 1, 1, 3, 4]), returns("B")])


def test_files_of_different_years_follow_one_another():
    joined = client.join_imports(
        scenarios=[prices(history("A", "B", rows=[2, 3, 4])), prices(history("B", "A", rows=[0, 1, 2]))]
    )
    assert (joined.model, joined.warnings) == (prices(history("A", "B")).model, [])
    with pytest.raises(client.ProblemError, match="'A' at '2026-01-26' has another value"):
        client.join_imports(scenarios=[prices(history("A", "B")), prices(history("VIX", A=LEVELS["B"]))])


def test_a_factor_that_nobody_holds_costs_no_dates():
    book = client.import_positions(b"Member,A\nx,1\n")
    joined = client.join_imports(positions=book, scenarios=[prices(history("A")), prices(history("B", rows=[3, 4]))])
    assert (joined.model.names, len(joined.dates), codes(joined)) == (["A"], 4, ["not_held"])


def test_downloads_of_one_security_are_named_by_their_files():
    files = {f"data/{name}.csv": prices(history(Close=LEVELS[name])) for name in "AB"}
    assert client.join_imports(scenarios=files).model == prices(history("A", "B")).model


def test_scenarios_are_joined_by_label_or_by_row_with_their_signs():
    gains = prices("Scenario,A\nSlump,-2\nBoom,1\n", values="gains")
    joined = client.join_imports(stress=[gains, prices("Scenario,B\nboom,-3\nSlump,4\n", values="losses")]).stress
    assert (joined.data, joined.values, joined.labels[0]) == ([[-2, -4], [1, 3]], "gains", "Slump")
    joined = client.join_imports(stress=[gains, prices("Scenario,A\nCrash,-9\n", values="gains")]).stress
    assert (joined.data, joined.labels) == ([[-2], [1], [-9]], ["Slump", "Boom", "Crash"])
    assert client.join_imports(scenarios=[gains, prices("B\n5.5\n6\n", values="gains")]).model.data == [
        [-2, 5.5],
        [1, 6],
    ]
    for other in ("B\n5.5\n", "Scenario,B\nSlump,4\n"):
        with pytest.raises(client.ProblemError):
            client.join_imports(stress=[gains, prices(other, values="gains")])


def test_books_are_joined_by_member_and_by_date():
    dated = client.import_positions(b"Date,Member,A\n2026-01-27,x,1\n2026-01-29,x,2\n")
    joined = client.join_imports(positions=[dated, client.import_positions(b"Member,B,a\ny,3,0\nX,4,10\n")])
    assert (joined.portfolio.names, joined.portfolio.factors, codes(joined)) == (["x", "y"], ["A", "B"], ["rows_added"])
    books = {each.start: each.portfolio.positions for each in joined.portfolios}
    assert books == {"2026-01-27": [[11, 4], [0, 3]], "2026-01-29": [[12, 4], [0, 3]]}


def test_the_route_takes_replies_as_they_came(http):
    book = http.post("/v1/imports/holdings", content="Member,Symbol,Quantity\nx,A,2\n").json()
    market = http.post("/v1/imports/scenarios?values=prices", content=history("A")).json()
    joined = http.post(
        "/v1/imports/join", json={"holdings": [book | {"source": "h.csv"}], "scenarios": [market]}
    ).json()
    assert joined["origins"] == ["h.csv, row 2"]
    request = {"book": {"type": "linear", "portfolio": joined["portfolio"], "model": joined["model"]}, "level": 0.9}
    assert http.post("/v1/tail-risk", json=request).json()["cvar"]["value"] == pytest.approx(2 * 110 * 0.1)
    market["prices"]["levels"][1] = [1, 2]
    assert http.post("/v1/imports/join", json={"scenarios": [market]}).status_code == 422


EURO = np.array(LEVELS["EURUSD"])
IN_EUROS = "Member,Symbol,Quantity,Currency\nx,A,10,EUR\ny,B,1,USD\n"


@pytest.mark.parametrize(
    "rates",
    [
        {"EURUSD": EURO},
        {"USDEUR=X": 1 / EURO},
        {"USD per EUR": EURO},
        {"EUR/GBP": EURO / [2, 4, 1, 2, 5], "USDGBP": 1 / np.array([2, 4, 1, 2, 5])},
    ],
    ids=lambda rates: " ".join(rates),
)
def test_a_rate_is_found_whichever_way_it_is_quoted(rates, run):
    name, factor = next(iter(rates)), -0.2 if next(iter(rates)) == "USDEUR=X" else 0.25
    stress = "Scenario,A,B," + ",".join(rates) + f"\nEuro up,-0.5,0,{factor}" + ",0" * (len(rates) - 1)
    files = {"book": IN_EUROS, "shares": history("A", "B"), "rates": history(**rates), "stress": stress}
    given = "--holdings book.csv --currency USD --prices shares.csv --prices rates.csv"
    reply = run(f"tail-risk --level 0.9 {given}", **files).json()
    gains = 10 * 110 * 1.25 * ((1 + returns("A")) * (1 + returns("EURUSD")) - 1) + 35 * returns("B")
    assert reply["cvar"]["value"] == pytest.approx(-gains.min())
    assert any(each["code"] == "rate_found" and name in each["message"] for each in reply["warnings"])
    fund = run(f"default-fund --margin 0 {given} --stress stress.csv values=gains").json()
    assert fund["size"]["value"] == pytest.approx(10 * 110 * 1.25 * (1 - 0.5 * 1.25))


def test_a_rate_or_a_currency_that_is_missing_is_named(run):
    given = "tail-risk --holdings book.csv --prices shares.csv"
    assert "--currency" in run(given, book=IN_EUROS, shares=history("A", "B")).err
    assert "EURUSD or USDEUR" in run(f"{given} --currency USD").err
    assert (
        "--currency"
        in run(
            f"{given} --holdings more.csv", book=IN_EUROS.replace("USD", "EUR"), more=IN_EUROS.replace("EUR", "USD")
        ).err
    )


def put(spot, volatility, days, strike=100):
    width = volatility * np.sqrt(days / 365)
    d = np.log(spot / strike) / width + width / 2
    return strike * norm.cdf(width - d) - spot * norm.cdf(-d)


@pytest.mark.parametrize("column", ["IV,25", "IV,0.25", f"Premium,{put(110, 0.25, 49)}", "IV,"])
@pytest.mark.parametrize("differences", [False, True])
def test_a_sold_put_is_revalued_in_the_last_rows_market(column, differences, run):
    heading, cell = column.split(",")
    book = f"Member,Symbol,Quantity,{heading}\nx,A260320P00100000,-3,{cell}\n"
    words = (
        "tail-risk --level 0.9 --holdings book.csv volatility_factor=VIX --prices p.csv" + " absolute=VIX" * differences
    )
    today = 0.25 if cell else 0.2
    moved = today + np.diff(LEVELS["VIX"]) / 100 if differences else today * (1 + returns("VIX"))
    losses = 300 * (put(110 * (1 + returns("A")), moved, 48) - put(110, today, 49))
    assert run(words, book=book, p=history("A", "VIX")).json()["cvar"]["value"] == pytest.approx(losses.max(), rel=1e-6)


def test_the_command_names_the_row_of_every_bad_instrument(run):
    book = "Member,Symbol,Quantity,Price\nx,A,1,110\nx,A260116P00100000,1,2\nx,A260320P00200000,1,2\ny,Z,1,5\n"
    lines = run("tail-risk --holdings book.csv --prices p.csv", book=book, p=history("A")).err.splitlines()
    errors = [line for line in lines if "warning" not in line and "book.csv, row" in line]
    for line, (row, words) in zip(errors, [(3, "expired"), (4, "no volatility gives"), (5, "rename=")], strict=True):
        assert f"book.csv, row {row}" in line
        assert words in line


def test_prices_give_the_market_for_other_scenarios(run):
    files = {"book": "Member,Symbol,Quantity\nx,A,2\n", "p": history("A"), "s": "A\n-0.05\n0.01\n"}
    reply = run("tail-risk --holdings book.csv --prices p.csv --scenarios s.csv values=gains", **files).json()
    assert reply["cvar"]["value"] == pytest.approx(11)
    assert run("tail-risk --prices p.csv --scenarios s.csv values=gains").status == 2


@pytest.mark.parametrize(
    ("flag", "book", "trades", "after"),
    [
        ("positions", "Member,A\nx,100\ny,50\n", "Member,A,B\nx,-40,70\n", "Member,A,B\nx,60,70\ny,50,0\n"),
        (
            "holdings",
            "Member,Symbol,Quantity,IV\nx,A260320P00100000,-3,25%\ny,A,500,\n",
            "Member,Underlying,Type,Strike,Expiry,Quantity\nx,A,Put,100,2026-03-20,2\nx,B,Share,,,300\n",
            "Member,Symbol,Quantity,IV\nx,A260320P00100000,-1,25%\ny,A,500,\nx,B,300,\n",
        ),
    ],
    ids=["positions", "holdings"],
)
def test_a_what_if_is_the_book_with_its_trades(flag, book, trades, after, run):
    words = f"allocate --cover 0.7 --prices p.csv --{flag}"
    tried = run(
        f"{words} book.csv --what-if trades.csv", book=book, trades=trades, after=after, p=history("A", "B")
    ).json()
    expected = [each["value"] for each in run(f"{words} after.csv").json()["allocations"]]
    assert [each["value"] for each in tried["what_if"][0]["members"]] == pytest.approx(expected, rel=1e-4)


def test_a_trade_with_a_name_of_the_book_and_other_terms_is_another_contract():
    file = "Member,Instrument,Underlying,Type,Strike,Expiry,Quantity,IV\nx,Hedge,A,Put,{},2026-03-20,1,20%\n"
    book, trades = client.import_holdings(file.format(90).encode()), client.import_trades(file.format(95).encode())
    joined = client.join_imports(holdings=book, trades=trades)
    strikes = {each.name: each.strike for each in joined.portfolio.instruments}
    assert strikes[joined.what_if[0].trades[0].instrument] == 95


@pytest.mark.parametrize(("heading", "starts"), [("Date", DAYS[2:4]), ("As of", DAYS[3:])])
def test_a_backtest_takes_each_snapshot_with_the_market_of_its_date(heading, starts, run, tmp_path):
    book = f"{heading},Member,Symbol,Quantity\n2026-01-28,x,A,1\n2026-01-29,x,A,2\n"
    words = "backtest --window 2 --holdings book.csv --prices p.csv --save-request sent.json"
    assert run(words, book=book, p=history("A")).status == 0
    sent = json.loads((tmp_path / "sent.json").read_text())["portfolios"]
    markets = [(each["from"], each["portfolio"]["market"]["levels"]["A"]) for each in sent]
    assert markets == list(zip(starts, [90, 99], strict=True))


@pytest.mark.parametrize("twice", ["--level 0.8 --level 0.9", "--filter --no-filter", "--window 2 --window=3"])
def test_no_repeated_flag_drops_a_value(twice, run):
    outcome = run(f"tail-risk --prices p.csv {twice}", p=history("A"))
    assert (outcome.status, "more than once" in outcome.err) == (2, True)


@pytest.mark.parametrize("flag", ["--margins", "--groups"])
def test_a_second_file_of_margins_or_groups_is_refused(flag, run):
    outcome = run(f"default-fund --prices p.csv {flag} a.csv {flag} b.csv", p=history("A"))
    assert (outcome.status, f"{flag} is given more than once" in outcome.err) == (2, True)


def test_a_book_that_is_closed_out_has_no_risk_in_a_backtest(run, tmp_path):
    book = "Date,Member,Symbol,Quantity\n2026-01-28,x,A,1\n2026-01-29,x,A,0\n"
    words = "backtest --window 2 --holdings book.csv --prices p.csv --save-request sent.json"
    outcome = run(words, book=book, p=history("A"))
    assert outcome.status == 0, outcome.err
    sent = json.loads((tmp_path / "sent.json").read_text())["portfolios"]
    assert [[held["quantity"] for held in each["portfolio"]["holdings"]] for each in sent] == [[1], [0]]


def test_a_history_is_refused_if_its_order_is_unknown(run):
    outcome = run("tail-risk --scenarios s.csv values=gains --window 2", s=history("A").replace("01-28", "02-30"))
    assert (outcome.status, "2026-02-30" in outcome.err) == (2, True)
