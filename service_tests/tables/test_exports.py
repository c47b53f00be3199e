"""The layouts of vendors' and brokers' files. Each holds the same few numbers, worked by hand."""

import numpy as np
import pytest

from service_tests.tables.files import codes, read, refused

DAYS = ["2024-01-16", "2024-01-17", "2024-01-18", "2024-01-19"]
CLOSES = {"A": [80, 100, 110, 99], "B": [50, 40, 42, 42]}
RETURNS = [[0.25, -0.2], [0.1, 0.05], [-0.1, 0]]
GAINS = [[1.5, -2], [3, 4], [-5, 6.5]]


def wide(headings, row):
    """In `row`, a and b are the prices, d the day, and x a number that must not be read."""
    rows = zip(DAYS, *CLOSES.values(), strict=True)
    return "\n".join([headings, *(row.format(d=d, a=a, b=b, x=7.5 + n % 2) for n, (d, a, b) in enumerate(rows))])


def uses(reply):
    return [(column.heading, column.role) for column in reply.columns if column.used]


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("Date,Open,High,Low,Close,Volume", "{d},{x},{x},{x},{a},1200"),
        ("Date,Open,High,Low,Close,Adj Close,Volume", "{d},{x},{x},{x},{x},{a},0"),
        ("Date,Open,High,Low,Close,Volume,Dividends,Stock Splits", "{d} 00:00:00-05:00,{x},{x},{x},{a},5,0.0,0.0"),
        ("Date,Close/Last,Volume,Open,High,Low", "{d},${a},5,${x},${x},${x}"),
        ("Date,Price,Open,High,Low,Vol.,Change %", "{d},{a},{x},{x},{x},1.2M,-0.4%"),
        ("timestamp,1. open,2. high,3. low,4. close,5. adjusted close,6. volume", "{d},{x},{x},{x},{x},{a},5"),
        ("Index,A.Open,A.High,A.Low,A.Close,A.Volume,A.Adjusted", "{d},{x},{x},{x},{x},5,{a}"),
        ("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>", "A,D,{d},000000,{x},{x},{x},{a},5"),
        ("Datum;Eröffnung;Hoch;Tief;Schlusskurs;Volumen", "{d};{x};{x};{x};{a};5"),
        ("date,open,high,low,close,volume,trade_count,market_cap", "{d},{x},{x},{x},{a},5,3,{x}"),
        ("Date,Close,Volume", "{d},{a},5"),
        ("Daily prices\nSource,Exchange\nDate,Open,Close", "{d},{x},{a}"),
        ("Price,Close,High,Low,Open,Volume\nTicker,A,A,A,A,A\nDate,,,,,", "{d},{a},{x},{x},{x},5"),
    ],
)
def test_one_security_gives_its_close(headings, row):
    reply = read("scenarios", wide(headings, row), values="prices")
    np.testing.assert_allclose(reply.model.data, np.array(RETURNS)[:, :1])
    assert "column_chosen" in codes(reply)
    assert sorted(role for _, role in uses(reply) if role != "factor") == ["date", "price"]


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("Price,Close,Close,Open,Open,Volume,Volume\nTicker,A,B,A,B,A,B\nDate,,,,,,", "{d},{a},{b},{x},{x},5,5"),
        ("Ticker,A,A,A,B,B,B\nPrice,Open,Close,Volume,Open,Close,Volume\nDate,,,,,,", "{d},{x},{a},5,{x},{b},5"),
        (",Adj Close,Adj Close,Close,Close\n,A,B,A,B\nDate,,,,", "{d},{a},{b},{x},{x}"),
        ("Price,Close,,Open,\nTicker,A,B,A,B\nDate,,,,", "{d},{a},{b},{x},{x}"),
        ("Date,Close_A,Close_B,Open_A,Open_B", "{d},{a},{b},{x},{x}"),
        ("Date,A Close,A Volume,B Close,B Volume", "{d},{a},5,{b},5"),
        (""""('Date', '')","('Close', 'A')","('Close', 'B')","('Low', 'A')","('Low', 'B')\"""", "{d},{a},{b},{x},{x}"),
        (",A,,B,\nDates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME", "{d},{a},5,{b},5"),
        ("A,,,B,\nDate,PX_LAST,,Date,PX_LAST", "{d},{a},,{d},{b}"),
        ("Date,Ticker,Open,High,Low,Close,Volume", "{d},A,{x},{x},{x},{a},5\n{d},B,{x},{x},{x},{b},5"),
        ("date,name,symbol,close,adjusted,currency", "{d},Alder,A,{x},{a},USD\n{d},Birch,B,{x},{b},EUR"),
        ("date,permno,ticker,prc,vol", "{d},10001,A,{a},5\n{d},10002,B,{b},5"),
        ("Date,Ticker,Close", "{d} 00:00:00-05:00,A,{a}\n{d} 00:00:00+09:00,B,{b}"),
        ("Date,Which,Level", "{d}T21:00:00Z,A,{a}\n{d}T16:30:00Z,B,{b}"),
    ],
)
def test_several_securities_give_their_closes(headings, row):
    reply = read("scenarios", wide(headings, row), values="prices")
    assert (reply.model.names, reply.dates) == (["A", "B"], DAYS[1:])
    np.testing.assert_allclose(reply.model.data, RETURNS)


def test_rows_of_headings_over_serial_numbers():
    file = wide("Price,Close,Close,Low,Low\nTicker,A,B,A,B\nDate,,,,", "{d},{a},{b},{x},{x}").replace("2024-01-", "453")
    np.testing.assert_allclose(read("scenarios", file, values="prices").model.data, RETURNS)


def test_the_user_may_choose_another_field():
    for file in (
        wide("Date,Close,Adj Close,Low", "{d},{a},{x},{x}"),
        wide("Date,Ticker,Adj Close,Close", "{d},A,{x},{a}"),
    ):
        np.testing.assert_allclose(read("scenarios", file, values="prices", column="close").model.data[0], [0.25])
        assert refused("scenarios", file, values="prices", column="Mid").code == "unknown_column"


@pytest.mark.parametrize("names", [["LOW", "OPEN"], ["Oil Price", "Oil Vol"], ["A Close", "B Close"], ["Bid", "Ask"]])
def test_series_that_look_like_fields_stay_series(names):
    assert read("scenarios", wide(f"Date,{','.join(names)}", "{d},{a},{b}"), values="prices").model.names == names


def test_tickers_that_are_also_fields_stay_in_a_universe():
    names = ["PX", "LOW", "BID", "OPEN", "A", "B", "C", "D"]
    assert read("scenarios", wide(f"Date,{','.join(names)}", "{d}" + ",{a}" * 8), values="prices").model.names == names


@pytest.mark.parametrize(
    "file",
    [
        wide("Date,Contract,A,B", "{d},H24,{a},{b}").replace("H24", "Z23", 2),
        wide("Event,Regime,A,B", "on {d},calm,{a},{b}").replace("calm", "wild", 2),
    ],
)
def test_a_word_beside_each_row_does_not_make_a_file_long(file):
    np.testing.assert_allclose(read("scenarios", file, values="prices").model.data, RETURNS)


@pytest.mark.parametrize(
    "file",
    [
        wide("Date,Ticker,Close", "{d},A,{a}\n{d},B,{b}") + "".join(f"\n2023-12-{n},A,70" for n in range(10, 30)),
        "Date,A,Date,B\n2024-01-15,70,2024-01-16,50\n2024-01-16,80,2024-01-17,40\n2024-01-17,100,2024-01-18,42\n"
        "2024-01-18,110,2024-01-19,42\n2024-01-19,99,,\n",
        "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n19/01/2024,99,,22/01/2024,1\n18/01/2024,110,,19/01/2024,42\n"
        "17/01/2024,100,,18/01/2024,42\n16/01/2024,80,,17/01/2024,40\n,,,16/01/2024,50\n",
        "Date,A,,Date,B\n45306,70,,45307,50\n45307,80,,45308,40\n"
        "45308,100,,45309,42\n45309,110,,45310,42\n45310,99,,,\n",
        wide("A,Date,B,Date", "{a},{d},{b},{d}") + "\n70,2024-01-15,1,2024-01-22",
    ],
    ids=["late listing", "pairs", "pairs with fields", "pairs of serial numbers", "dates last"],
)
def test_series_are_joined_on_the_dates_that_all_have(file):
    reply = read("scenarios", file, values="prices")
    assert (reply.model.names, reply.dates) == (["A", "B"], DAYS[1:])
    np.testing.assert_allclose(reply.model.data, RETURNS)
    assert "missing_cells" in codes(reply)
    assert refused("scenarios", file, values="prices", missing="refuse").code == "missing_cell"


def test_midnights_that_were_converted_to_one_zone_keep_their_days():
    days = ["2024-01-19", "2024-01-22", "2024-01-23", "2024-01-24"]
    evenings = ["2024-01-18", "2024-01-21", "2024-01-22", "2024-01-23"]
    rows = zip(days, evenings, *CLOSES.values(), strict=True)
    file = "Date,Ticker,Close\n" + "".join(f"{d} 05:00Z,A,{a}\n{e} 15:00Z,B,{b}\n" for d, e, a, b in rows)
    reply = read("scenarios", file, values="prices")
    assert (reply.dates, codes(reply)[0]) == (days[1:], "dates_assumed")
    np.testing.assert_allclose(reply.model.data, RETURNS)


def test_intraday_series_are_joined_on_the_instant():
    file = "Time,Ticker,Close\n" + "".join(
        f"2024-01-16 1{n}:00+00:00,A,{a}\n2024-01-16 1{n + 1}:00+01:00,B,{b}\n"
        for n, (a, b) in enumerate(zip(*CLOSES.values(), strict=True))
    )
    np.testing.assert_allclose(read("scenarios", file, values="prices").model.data, RETURNS)


@pytest.mark.parametrize("missing", ["refuse", "drop"])
@pytest.mark.parametrize(
    "file",
    [
        *(wide("Date,A,C,B", "{d},{a},{x},{b}").replace("7.5", fault, 1) for fault in ("", "0", "halted", "-999")),
        wide("Date,A,C,B,C", "{d},{a},{x},{b},{x}"),
        wide("Date,Ticker,Close", "{d},A,{a}\n{d},B,{b}") + "\n2024-01-19,C,1\n2024-01-20,C,1",
        wide("Date,A,Date,B,Date,C", "{d},{a},{d},{b},,") + "\n,,,,2024-01-20,5",
    ],
)
def test_factors_that_nobody_holds_cost_nothing(file, missing):
    reply = read("scenarios", file, values="prices", held="b,a", missing=missing)
    assert (reply.model.names, codes(reply)[0]) == (["A", "B"], "not_held")
    np.testing.assert_allclose(reply.model.data, RETURNS)


def test_sound_factors_stay_though_nobody_holds_them():
    file = wide('Date,"A, Inc.",B', "{d},{a},{b}")
    assert read("scenarios", file, values="prices", held='"A, Inc."') == read("scenarios", file, values="prices")


def long(headings, row):
    rows = (row.format(n=n + 1, who="AB"[at], id=101 + at, v=GAINS[n][at]) for at in (0, 1) for n in range(3))
    return "\n".join([headings, *rows])


@pytest.mark.parametrize(
    "file",
    [
        long("Desk,Sample,PnL", "{who},{n},{v}"),
        long("Desk,k,PnL", "{who},{n},{v}"),
        long("Desk,Sample,PnL", "{who},{n},{v}") + "\nA,Total,-0.5\nB,Total,8.5\nTotal,,8",
        long("Unit,Sample,PnL", "{id},{n},{v}"),
        long(",Desk,SampleNum,PnL", "{id}{n},{who},{n},{v}"),
        long("desk_id,sample_id,pnl", "{id},{n},{v}"),
        long("Strategy ID,Iteration,PnL", "{id},{n},{v}"),
        long("As of,Desk,Desk ID,Path,PnL", "2024-01-16,{who},{id},{n},{v}"),
        long("Trade ID,Scenario,Book,PnL,Ccy", "9{id}{n},{n},{who},{v},EUR"),
        long("Desk,Shock,PnL", "{who},shock {n},{v}"),
        long("Book,Date,PnL", "{id},2024-01-1{n},{v}"),
        "Run,Path,A,B\n1,1,1.5,-2\n1,2,3,4\n1,3,-5,6.5\n",
        "A,B,Sample\n1.5,-2,2\n3,4,0\n-5,6.5,1\n",
        "Date,Batch ID,A,B\n2024-01-16,881,1.5,-2\n2024-01-17,907,3,4\n2024-01-18,912,-5,6.5\n",
    ],
)
def test_ids_are_no_factors(file):
    model = read("scenarios", file, values="gains").model
    assert model.data == GAINS
    assert model.names in (["A", "B"], ["101", "102"])


def test_a_long_file_keeps_its_weights():
    model = read("scenarios", long("Desk,Sample,PnL,Weight", "{who},{n},{v},{n}"), values="gains").model
    assert (model.data, model.weights) == (GAINS, [1, 2, 3])


def test_a_real_value_that_looks_like_a_code_is_kept():
    assert read("scenarios", "A,B\n-999,5\n1500,-99\n-420,80\n", values="gains").model.data[:2] == [
        [-999, 5],
        [1500, -99],
    ]
    assert read("scenarios", "A\n1\n9999\n2\n", values="gains", missing_codes="9999", missing="drop").model.data == [
        [1],
        [2],
    ]


@pytest.mark.parametrize("between", ["", "\n", "\nPage 2\n"])
def test_the_pages_of_one_table_are_one_table(between):
    file = f"Date,A,B\n2024-01-16,1.5,-2\n2024-01-17,3,4\n{between}Date,A,B\n2024-01-18,-5,6.5\n"
    assert read("scenarios", file, values="gains", missing="drop").model.data == GAINS


@pytest.mark.parametrize("between", [",A\n", "\nAnnual\n"])
def test_years_below_months_are_another_table(between):
    file = f",A\n202301,1\n202302,2\n{between}2022,10\n2023,20\n"
    assert refused("scenarios", file, values="gains", missing="drop").code == "ambiguous_table"


def test_pairing_by_row_is_said():
    file = "Date,A,Dates,B\n2024-01-16,80,2024-01-17,40\n2024-01-17,100,2024-01-18,42\n"
    assert codes(read("scenarios", file, values="prices", ignore="Dates")) == ["dates_assumed"]


def test_names_may_stand_over_the_dates():
    model = read("scenarios", wide("A,,,B,", "{d},{a},,{d},{b}"), values="prices", header_row=1).model
    assert model.names == ["A", "B"]
    np.testing.assert_allclose(model.data, RETURNS)


def test_counts_are_valued_at_the_last_price():
    model = read("scenarios", wide("Date,A,B", "{d},{a},{b}"), values="prices", changes="at_last_price").model
    np.testing.assert_allclose(model.data, np.array(RETURNS) * [99, 42])


def test_dates_can_be_cut():
    reply = read(
        "scenarios", wide("Date,A,B", "{d},{a},{b}").replace("99", ""), values="prices", start=DAYS[1], end=DAYS[2]
    )
    assert reply.dates == [DAYS[2]]
    np.testing.assert_allclose(reply.model.data, RETURNS[1:2])
    assert refused("scenarios", "A\n1\n2\n", values="prices", start=DAYS[0]).pointer == "/start"


def series(values, heading="A"):
    return f"Date,{heading}\n" + "".join(f"2024-01-{day + 10},{value}\n" for day, value in enumerate(values))


@pytest.mark.parametrize(
    ("file", "values", "expected"),
    [
        (series([90, 91, 90.5, 45.9, 46, 45.2]), "prices", ["price_jump"]),
        (series([90, 91, 90.5, 60.9, 61, 60.2]), "prices", ["price_jump"]),
        (series([9, 9.1, 9.05, 18.3, 18, 18.2]), "prices", ["price_jump"]),
        (series([90, 91, 90.5, 75, 76, 75.2]), "prices", []),
        (series([4.1, 4.15, 4.05, 4.2], "10 Yr"), "prices", ["looks_like_yields"]),
        (series([0.05, 0.048, 0.045, -0.02, -0.022, -0.023, -0.021]), "gains", ["looks_like_prices"]),
        (series([0.4, -1.2, 0.7, 0.1, -0.6]), "gains", ["looks_like_percent"]),
        (series(["0.4%", "-1.2%", "0.7%", "0.1%", "-0.6%"]), "gains", []),
        (series([0.004, -0.012, 0.007, 0.001, -0.006]), "gains", []),
        ("Desk,PnL\nx,5\nx,-6\ny,7\ny,-8\n", "gains", ["columns_assumed"]),
        (series([400, -1200, 700, 100, -600]), "gains", []),
        ("Desk,Run,PnL,Ccy\nx,1,5,EUR\nx,2,-6,EUR\ny,1,700,JPY\ny,2,-800,JPY\n", "gains", ["mixed_currencies"]),
    ],
)
def test_what_looks_wrong_is_said(file, values, expected):
    assert codes(read("scenarios", file, values=values)) == expected


@pytest.mark.parametrize(
    "file",
    [
        "Symbol,Quantity,Price,Market Value\nA,3,100,300\nB,-2,50,-100\n",
        "Account,Symbol,Description,Market Value\nx,A,Alder,300\nx,B,Birch,-100\nx,,Account Total,200\n",
        "Symbol,Market Value\nA,300\nB,-100\nTotal,200\n",
        "Ticker,Name,Shares,Value\nA,Alder,3,300\nB,Birch,-2,100\n",
        "Name,Ticker,ISIN,Asset Class,Weight (%),Quantity,Market Value\n"
        "Alder,A,X1,Equity,150,3,300\nBirch,B,X2,Equity,-50,-2,-100\n",
        '"Positions for account 123 as of 01/16/2024"\n\nSymbol,Description,Qty (Quantity),Price,'
        "Mkt Val (Market Value),Cost Basis,Reinvest?,Security Type\n"
        "A,Alder,3,$100.00,$300.00,$250.00,No,Equity\n"
        "B,Birch,-2,$50.00,-$100.00,-$90.00,Yes,Equity\n"
        "Account Total,--,--,--,$200.00,$160.00,--,--\n",
        "Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Type\n"
        "Z1,Joint,A,Alder,3,$100,$300,Cash\nZ1,Joint,B,Birch,-2,$50,-$100,Margin\n",
        "Account,Symbol,Position,Mark Price,Position Value\nx,A,3,100,300\nx,B,-2,50,-100\n",
        "Account,Symbol,Qty,Market Value (Local),Market Value (Base),Currency\n"
        "x,A,3,45000,300,JPY\nx,B,-2,-90,-100,EUR\n",
        "Account,Symbol,Market Value\nx,A,300\nx,Equities Total,300\nx,B,-100\nx,Bonds Total,-100\nx,Total for x,200\n",
    ],
)
def test_a_statement_gives_the_money_in_each_holding(file):
    reply = read("positions", file)
    assert (reply.portfolio.factors, reply.portfolio.positions) == (["A", "B"], [[300, -100]])
    assert "mixed_currencies" not in codes(reply)


def test_the_reply_shows_how_each_column_was_read():
    reply = read("positions", "Account,Symbol,Quantity,Price,Market Value,Ccy,Note\nx,A,3,100,300,EUR,new\n")
    assert [(c.place[-1], c.role, c.used) for c in reply.columns] == [
        ("A", "member", True),
        ("B", "factor", True),
        ("C", "quantity", False),
        ("D", "price", False),
        ("E", "amount", True),
        ("F", "currency", False),
        ("G", "text", False),
    ]
    assert codes(reply) == ["value_chosen", "columns_skipped"]


def test_counts_can_be_multiplied_by_a_price_and_a_rate():
    file = "Account,Symbol,Shares,Price,Ccy,FX\nx,A,3,200,AUD,0.5\ny,B,2,50,USD,1\n"
    assert codes(read("positions", file)) == ["counts_not_money", "columns_skipped"]
    assert codes(read("positions", file, times="Price")) == ["mixed_currencies", "columns_skipped"]
    reply = read("positions", file, times="Price,FX")
    assert (reply.portfolio.positions, codes(reply)) == ([[300, 0], [0, 100]], [])


def test_a_company_called_total_is_no_account_total():
    assert read("positions", "Account,Symbol,Amount\nx,Airbus,100\nx,Total SE,100\n").portfolio.positions == [
        [100, 100]
    ]


def test_several_columns_make_a_name():
    book = read("positions", "Firm,Desk,A\nx,FX,1\nx,Rates,2\n", member="Firm,Desk").portfolio
    assert (book.names, book.positions) == (["x FX", "x Rates"], [[1], [2]])


@pytest.mark.parametrize(
    ("file", "code"),
    [
        ("Member,Factor,Amount\nx,A,$5\ny,B,€7\n", "mixed_currencies"),
        ("Member,A,B,Currency\nx,1,2,EUR\ny,3,4,JPY\n", "mixed_currencies"),
        ("Member,Factor,Kind,Amount\nx,A,first order,5\nx,A,second order,7\n", "rows_added"),
    ],
)
def test_amounts_that_may_be_unlike_are_named(file, code):
    assert code in codes(read("positions", file))
