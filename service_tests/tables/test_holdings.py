"""Files of shares, futures and options."""

import random
from contextlib import suppress

import pytest

import msrm
from msrm.errors import ProblemError
from service_tests.processes import SHARED
from service_tests.tables.files import codes, read, refused

HEAD = "Member,Underlying,Type,Strike,Expiry,Quantity,Multiplier,Volatility,Volatility factor\n"
PUT = {"type": "option", "price": "IDX", "multiplier": 100, "kind": "put", "strike": 4800, "expiry": "2026-03-20"}
CHAIN = SHARED / "data" / "index-options" / "chain.csv"


def instruments(file, **options):
    specs = read("holdings", file, **options).portfolio.instruments
    return [spec.model_dump(mode="json", exclude_defaults=True, exclude={"name"}) for spec in specs]


@pytest.mark.parametrize(
    "file",
    [
        HEAD + "x,IDX,Put,4800,2026-03-20,-66,100,22%,",
        HEAD + "x,IDX,P,4800,20-Mar-26,-66,100,0.22,",
        HEAD + "x,IDX,put option,4800,20260320,-66,100,22,",
        "Account;Symbol;Sec Type;Put/Call;Strike Price;Expiration;B/S;Qty;Mult;IV\n"
        "x;IDX;OPT;P;4.800,00;20.03.2026;Sell;66;100;22,0",
        "Account,Symbol,Quantity,Implied vol\nx,IDX   260320P04800000,-66,22%",
        "Account,Symbol,Quantity,Implied vol\nx,-IDX260320P4800,-66,22%",
        "Account,Symbol,Quantity,Implied vol\nx,IDX 03/20/2026 4800.00 P,-66,22%",
        "Account,Underlying,Symbol,Position,Vol,Price\nx,IDX,IDXW  260320P04800000,-66,22%,70.5",
    ],
)
def test_one_put_in_many_layouts(file):
    assert instruments(file, volatility_factor="VIX") == [PUT | {"volatility": {"factor": "VIX", "value": 0.22}}]
    assert [(each.member, each.quantity) for each in read("holdings", file).portfolio.holdings] == [("x", -66)]


def test_a_premium_stands_in_for_a_volatility():
    file = "Symbol,Quantity,Last,Bid,Ask,IV\nIDX260320P04800000,1,{}\n"
    assert instruments(file.format("60,70,71,"), volatility_factor="V") == [PUT | {"volatility": "V", "premium": 70.5}]
    assert instruments(file.format("60,,,0.00001")) == [PUT | {"premium": 60}]
    assert "volatility_fixed" in codes(read("holdings", file.format("60,,,")))


def test_assets_futures_cash_and_currencies():
    file = (
        "Account,Symbol,Type,Expiry,Quantity,Multiplier,Price,Currency\nx,KELP,Share,,10,,76.4,USD\n"
        "x,DAX,Future,2026-03-20,2,25,24100,EUR\nx,BP,Share,,5,,430,GBp\nx,EUR,Cash,,1000,,,EUR\nx,kelp,,,5,,76.4,USD\n"
    )
    assert [each.options for each in refused("holdings", file).choices] == [
        {"currency": c} for c in ("EUR", "GBP", "USD")
    ]
    assert instruments(file, currency="usd") == [
        {"type": "asset", "price": "KELP"},
        {"type": "future", "price": {"factor": "DAX", "value": 24100}, "multiplier": 25, "fx": "EURUSD"},
        {"type": "asset", "price": "BP", "multiplier": 0.01, "fx": "GBPUSD"},
        {"type": "asset", "price": 1, "fx": "EURUSD"},
    ]
    reply = read("holdings", file, currency="USD", rename="BP:BP.L")
    assert (reply.factors, reply.rows) == (["KELP", "DAX", "EURUSD", "BP.L", "GBPUSD"], [2, 3, 4, 5])


def test_cash_is_a_ticker_too():
    assert instruments("Symbol,Type,Quantity\nCASH,Share,5\n") == [{"type": "asset", "price": "CASH"}]
    assert instruments("Symbol,Quantity,Price\nCASH,5,71.5\nCash balance,9,\n")[0]["price"] == "CASH"
    assert instruments("Symbol,Quantity\nCash,5\n") == [{"type": "asset", "price": 1}]


def test_a_future_needs_only_its_month():
    assert read("holdings", HEAD + "x,IDX,Future,,Mar26,2,50,,").portfolio.instruments[0].name == "IDX future Mar26"


def test_longs_and_shorts_are_netted():
    reply = read("holdings", "Member,Underlying,Long,Short\nx,A,10,4\nx,B,,3\nx,C,2,2\n")
    assert [(each.instrument, each.quantity) for each in reply.portfolio.holdings] == [("A", 6), ("B", -3)]


def test_terms_of_a_row_go_before_those_of_the_file():
    file = "Symbol,Quantity,IV,Rate,Style\nIDX260320P04800000,1,22%,4.1,A\nIDX260320P04800000,2,22%,,\n"
    first, second = instruments(file, rate=0.03, dividend_yield=0.01)
    assert (first["rate"], first["exercise"], first["dividend_yield"]) == (pytest.approx(0.041), "american", 0.01)
    assert (second["rate"], "exercise" in second) == (0.03, False)


def test_every_bad_row_is_reported_at_once():
    rows = {
        "x,IDX,Put,4800,2026-03-20,-1,100,22,V": None,
        "x,IDX,Put,,2026-03-20,-1,100,22,V": "its strike",
        "x,IDX,Put,about 4800,2026-03-20,-1,100,22,V": "not a number",
        "x,IDX,Call,4800,2026-02-30,-1,100,22,V": "2026-02-30",
        "x,IDX,Call,4800,Mar26,-1,100,22,V": "Give the day",
        "x,IDX,Option,4800,2026-03-20,-1,100,22,V": "call or put",
        "x,IDX,Put,4800,2026-03-20,-1,100,0.22,V": "among volatilities in per cent",
        "x,IDX,Put,4800,2026-03-20,-1,100,,": "no volatility and no premium",
        "x,IDX,Put,4800,2026-03-20,,100,22,V": "has no value",
        "x,IDX,Future,,,1,-50,,": "positive",
        "x,EUR10Y,Swap,,,1,,,": "not priced here",
        ",IDX,Share,,,1,,,": "is empty",
        "x,IDX,Put,nonsense,never,0,100,22,V": None,
    }
    with pytest.raises(ProblemError) as caught:
        read("holdings", HEAD + "\n".join(rows))
    expected = [(line, words) for line, words in enumerate(rows.values(), 2) if words]
    for fault, (line, words) in zip(caught.value.faults, expected, strict=True):
        assert fault.message.startswith(f"Row {line}")
        assert words in fault.message


def test_an_expiry_that_could_be_two_days_is_refused():
    file = HEAD + "x,IDX,Put,4800,06/03/2026,-66,100,22%,V"
    days = [instruments(file, **each.options)[0]["expiry"] for each in refused("holdings", file).choices]
    assert days == ["2026-03-06", "2026-06-03"]


def test_totals_summaries_and_snapshots_are_not_added():
    file = (
        "Date,Account,Symbol,Quantity\n2026-01-29,x,A,1\n"
        "2026-01-29,x,B,2\n2026-01-30,x,A,5\n2026-01-30,x,Account Total,\n"
    )
    reply = read("holdings", file)
    assert [[each.quantity for each in book.portfolio.holdings] for book in reply.portfolios] == [[1, 2], [5]]
    assert (reply.portfolio, reply.factors) == (reply.portfolios[-1].portfolio, ["A", "B"])
    lots = "Account,Symbol,Quantity,Detail\nx,A,110,SUMMARY\nx,A,95,LOT\nx,A,15,LOT\nx,B,372,SUMMARY\nx,B,372,LOT\n"
    assert sum(each.quantity for each in read("holdings", lots).portfolio.holdings) == 482


def test_trades_in_either_layout():
    def sets(file):
        return {e.name: [(t.member, t.instrument, t.quantity) for t in e.trades] for e in read("trades", file).what_if}

    assert sets("Member,A,B\nx,0,2\n") == {"Trades": [("x", "B", 2)]}
    assert sets("Set,Member,A,B\none,x,0,2\ntwo,x,1,0\n") == {"one": [("x", "B", 2)], "two": [("x", "A", 1)]}
    file = "What if,Member,Symbol,Quantity\nhedge,x,IDX260320P04800000,6\nsell,y,KELP,-2\nhedge,y,KELP,1\n"
    assert sets(file) == {"hedge": [("x", "IDX260320P04800000", 6), ("y", "KELP", 1)], "sell": [("y", "KELP", -2)]}
    assert read("trades", file).rows == [2, 4]


@pytest.mark.skipif(not CHAIN.exists(), reason="the chain is not beside the project")
def test_a_real_chain():
    file = CHAIN.read_bytes()
    reply = read("holdings", file, quantity="openInterest", volatility_factor="VIX", rename="SPXW:SPX", missing="drop")
    interest = [line.split(b",")[9] for line in file.splitlines()[1:]]
    assert sum(each.quantity for each in reply.portfolio.holdings) == sum(float(each or 0) for each in interest)
    assert sorted(reply.factors) == ["SPX", "VIX"]


def test_damaged_files_get_an_answer_or_a_refusal():
    rng, answered = random.Random(0), 0
    seeds = [
        HEAD + "x,A,Put,4800,2026-03-20,-66,100,22%,V\nx,A,Future,,2026-03-20,2,50,,\ny,B,Share,,,87,1,,\n",
        "Date,Set,Account,Symbol,Side,Qty,Price,Ccy\n2026-01-29,s,x,A260320P04800000,Buy,6,70.5,EUR\n"
        "2026-01-30,s,x,A260320P04800000,Sell,6,70.5,EUR\n2026-01-30,t,y,B,Buy,1,7,GBp\n",
        "Set,Member,A,B\ns,x,1,2\nt,y,0,3\n",
    ]
    pieces = ["", ",", "\n", '"', "Total", "#N/A", "0", "-", "2024-01-02", "%", "1e30", "1e-40", "Call", "x" * 240]
    market = "Date,A,B,V,USDEUR,GBPUSD\n2026-01-29,50,7,20,0.9,1.3\n2026-01-30,51,8,22,0.8,1.2\n"
    prices = read("scenarios", market, values="prices")
    for _ in range(400):
        file = rng.choice(seeds)
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(file) + 1)
            file = file[:at] + rng.choice(pieces) + file[at + rng.randrange(9) :]
        kind = rng.choice(["holdings", "trades"])
        options = {"missing": rng.choice(["refuse", "drop"]), "currency": "USD"}
        options |= rng.choice([{}, {}, {"end": "2026-01-29"}, {"where": "B:!x"}, {"rename": "A:B"}, {"header_row": 0}])
        with suppress(ProblemError):
            msrm.join_imports(**{kind: read(kind, file, **options)}, scenarios=prices)
            answered += 1
    assert answered > 60
