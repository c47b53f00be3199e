from datetime import datetime, timedelta

import pytest

from service_tests.tables.files import codes, read, refused

PRICES = ["8,16", "10,12", "15,18", "7.5,18"]
RETURNS = [[0.25, -0.25], [0.5, 0.5], [-0.5, 0]]
DAYS = [datetime(2023, 12, 29), datetime(2024, 1, 2), datetime(2024, 1, 11), datetime(2024, 2, 1)]
GAINS = [[1.5, -2], [3, 4], [-5, 6.5]]


def dated(dates, heading="Date", step=1):
    return "\n".join([f"{heading},A,B", *[f'"{day}",{row}' for day, row in zip(dates, PRICES, strict=True)][::step]])


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("heading", ["Date", "", "Séance"])
@pytest.mark.parametrize(
    "dates",
    [
        *(
            [f"{day:{form}}" for day in DAYS]
            for form in [
                "%F",
                "%d/%m/%Y",
                "%m/%d/%y",
                "%d.%m.%Y",
                "%Y/%m/%d",
                "%Y%m%d",
                "%d-%b-%y",
                "%b %d, %Y",
                "%A %d %B %Y",
                "%d%b%Y",
            ]
        ),
        [f"{day:%FT16:30:00+01:00}" for day in DAYS],
        [f"{day:%m/%d/%Y} 4:00:00 PM" for day in DAYS],
        [f"{day.year}年{day.month}月{day.day}日" for day in DAYS],
        [(day - datetime(1899, 12, 30)).days for day in DAYS],
        ["29 déc. 2023", "2 janv. 2024", "11 janvier 2024", "1er février 2024"],
        ["Nov-23", "Dec-23", "Jan-24", "Feb-24"],
        ["2023-11", "2023-12", "2024-01", "2024-02"],
        ["2023Q3", "2023Q4", "2024Q1", "2024Q2"],
        ["2024-01-02 09:00", "2024-01-02 09:30", "2024-01-02 10:00", "2024-01-02 14:00"],
    ],
    ids=lambda dates: str(dates[0]),
)
def test_prices_under_any_dates(dates, heading, step):
    model = read("scenarios", dated(dates, heading, step), values="prices").model
    assert (model.names, model.values, model.data) == (["A", "B"], "gains", RETURNS)


@pytest.mark.parametrize("dates", [[2020, 2021, 2022, 2023], [int(day.timestamp()) for day in DAYS], [1, 2, 3, 4]])
def test_any_number_orders_prices_under_a_heading_that_says_so(dates):
    assert read("scenarios", dated(dates, "Time", -1), values="prices").model.data == RETURNS


@pytest.mark.parametrize(
    "dates", [[2020, 2021, 2022, 2023], [202311, 202312, 202401, 202402], [int(day.timestamp()) for day in DAYS]]
)
def test_years_months_and_unix_times_order_prices_under_an_empty_heading(dates):
    reply = read("scenarios", dated(dates, "", -1), values="prices")
    assert (reply.model.data, codes(reply)) == (RETURNS, ["dates_assumed"])


def test_dates_are_in_doubt_only_if_their_order_is():
    assert (
        read("scenarios", dated(["01/02/24", "01/03/24", "01/04/24", "01/05/24"]), values="prices").model.data
        == RETURNS
    )
    file = dated(["04/01/2024", "03/02/2024", "02/03/2024", "01/04/2024"])
    assert refused("scenarios", file, values="prices").pointer == "/dates"
    assert read("scenarios", file, values="prices", dates="dmy").model.data == RETURNS
    assert read("scenarios", file, values="prices", dates="mdy").model.data[0] == [1, 0]


@pytest.mark.parametrize(
    "file",
    [
        ",2024-01-02,2024-01-03,2024-01-04,2024-01-05\nA,8,10,15,7.5\nB,16,12,18,18\n",
        "Date,Ticker,Close\n"
        + "".join(f"{d:%F},A,{p.replace(',', f'{chr(10)}{d:%F},B,')}\n" for d, p in zip(DAYS, PRICES, strict=True)),
        "Price,Close,Close\nTicker,A,B\n" + dated(DAYS).replace("A,B", ","),
        ",A,B\n" + dated(DAYS, "Dates").replace("A,B", "PX_LAST,PX_LAST"),
        dated(DAYS) + "\nAverage,10,16\nSource: exchange",
        "Date,A,,Date,B\n"
        + "".join(f"{d:%F},{p.replace(',', f',,{d:%F},')}\n" for d, p in zip(DAYS, PRICES, strict=True)),
        "\n".join(dated(DAYS).splitlines()[n] for n in (0, 2, 1, 4, 3)),
    ],
    ids=["across", "long", "three headings", "field names", "summary", "a date each", "shuffled"],
)
def test_layouts_of_prices(file):
    model = read("scenarios", file, values="prices").model
    assert (model.names, model.data) == (["A", "B"], RETURNS)


def test_prices_without_dates():
    reply = read("scenarios", "\n".join(["A,B", *PRICES]), values="prices")
    assert (reply.model.data, codes(reply)) == (RETURNS, ["order_assumed"])
    assert (
        read("scenarios", "\n".join(["A,B", *PRICES[::-1]]), values="prices", order="newest_first").model.data
        == RETURNS
    )


def test_a_missing_price_is_dropped_only_on_request():
    file = dated(DAYS) + "\n2024-01-01,9,#N/A"
    assert "Row 6, column C ('B') is '#N/A'" in refused("scenarios", file, values="prices").message
    reply = read("scenarios", file, values="prices", missing="drop")
    assert reply.model.data == RETURNS
    assert "1 of 5 rows" in reply.warnings[-1].message


@pytest.mark.parametrize(
    ("file", "code"),
    [
        (dated(DAYS).replace("7.5", "0"), "not_a_price"),
        (dated([*DAYS[:3], DAYS[0]]), "duplicate_date"),
        (dated([*DAYS[:3], "2024-02-30"]), "not_a_date"),
        ("Date,A\n2024-01-02,1\n", "no_data"),
        ("Date,Settled,A\n2024-01-02,2024-01-04,1\n2024-01-03,2024-01-05,1\n", "ambiguous_date"),
        ("Date,Ticker,Bid,Ask\n2024-01-02,A,1,1\n2024-01-02,B,1,1\n", "ambiguous_columns"),
    ],
)
def test_faults_in_prices(file, code):
    assert refused("scenarios", file, values="prices").code == code


@pytest.mark.parametrize(
    "file",
    [
        "A,B\n1.5,-2\n3,4\n-5,6.5\n",
        "Scenario,A,B\n1,1.5,-2\n2,3,4\n3,-5,6.5\nTotal,-0.5,8.5\n",
        "# seed 1\n# A B\n1.5 -2\n3 4\n-5 6.5\n",
        "#,A,B\n1,1.5,-2\n2,3,4\n3,-5,6.5\n",
        ",A,B\n0,1.5,-2\n1,3,4\n2,-5,6.5\n",
        "Event,A,B\nLehman,1.5,-2\nBrexit,3,4\nCovid,-5,6.5\n",
        "Date,A,B,Total\n2024-01-04,-5,6.5,1.5\n2024-01-03,3,4,7\n2024-01-02,1.5,-2,-0.5\n",
        "Member,s1,s2,s3\nA,1.5,3,-5\nB,-2,4,6.5\n",
        "Scenario,Desk,PnL\n1,A,1.5\n1,B,-2\n2,A,3\n2,B,4\n3,B,6.5\n3,A,-5\n",
    ],
)
def test_layouts_of_gains(file):
    model = read("scenarios", file, values="gains").model
    assert (model.names, model.values, model.data, model.weights) == (["A", "B"], "gains", GAINS, None)


@pytest.mark.parametrize("file", ["1.5,-2\n3,4\n-5,6.5\n", "# saved\n1.5e0 -2\n3 4\n-5 6.5\n", "1,5;-2\n3;4\n-5;6,5"])
def test_no_headings(file):
    reply = read("scenarios", file, values="losses")
    assert (reply.model.names, reply.model.data, codes(reply)) == (None, GAINS, ["no_names"])


def test_a_first_row_that_could_be_headings_needs_the_option():
    file = "7203,6758\n1.5,-2\n3,4\n-5,6.5\n"
    assert refused("scenarios", file, values="gains").pointer == "/header_row"
    assert read("scenarios", file, values="gains", header_row=1).model.data == GAINS
    assert len(read("scenarios", file, values="gains", header_row=0).model.data) == 4


@pytest.mark.parametrize("title", ["", "Book, daily\n\n"])
def test_one_column_with_decimal_commas(title):
    assert read("scenarios", title + "PnL\n1,5\n-2\n3,25\n", values="gains").model.data == [[1.5], [-2], [3.25]]


def test_tickers_that_look_like_headings_stay_factors():
    for file in (
        "Date,DT,DAY,RUN\n2024-01-02,3,1,9\n2024-01-03,5,2,2\n2024-01-04,4,3,4\n",
        "DT,DAY,RUN\n3.5,2,9\n5,1,2\n4,3,4\n",
    ):
        assert read("scenarios", file, values="gains").model.names == ["DT", "DAY", "RUN"]


def test_a_first_column_of_amounts_with_units_is_not_taken_for_names():
    assert refused("scenarios", "A,B\n1.2k,3\n4k,5\n", values="gains").code == "not_a_number"


def test_the_headings_that_pandas_writes_by_default():
    model = read("scenarios", "0,1\n1.5,-2.0\n3.0,4.0\n-5.0,6.5\n", values="gains").model
    assert (model.names, model.data) == (["0", "1"], GAINS)


def test_prices_need_no_decimal_mark_where_both_give_the_same_returns():
    assert read("scenarios", "Tag;A\n1;1,000\n2;1,250\n", values="prices").model.data == [[0.25]]
    assert refused("scenarios", "Tag;A\n1;800\n2;1.000\n", values="prices").pointer == "/decimal"


def test_weights():
    reply = read("scenarios", "A,Probability\n1,25%\n2,75%\n", values="losses")
    assert (reply.model.data, reply.model.weights, codes(reply)) == ([[1], [2]], [0.25, 0.75], ["weights_assumed"])
    assert read("scenarios", "w,A\n3,1\n4,2\n", values="losses", weights="w").model.weights == [3, 4]
    assert refused("scenarios", "w,A\n-3,1\n4,2\n", values="losses", weights="w").code == "no_weight"


@pytest.mark.parametrize("heading", ["A (%),Bond 5%", "A,Bond 5%\n%,EUR"])
def test_a_heading_in_per_cent_needs_the_option(heading):
    file = f"{heading}\n1.5,2\n"
    assert refused("scenarios", file, values="gains").pointer == "/percent"
    assert read("scenarios", file, values="gains", percent=True).model.data == [[0.015, 2]]
    assert read("scenarios", file, values="gains", percent=False).model.data == [[1.5, 2]]


def test_doubts_are_voiced():
    rising = "Date,A\n" + "".join(f"{DAYS[0] + timedelta(n):%F},{100 + n}\n" for n in range(30))
    assert codes(read("scenarios", rising, values="gains")) == ["looks_like_prices"]
    assert codes(read("scenarios", rising.replace(",129", ",1290"), values="prices")) == ["price_jump"]
    assert codes(read("scenarios", "k,A\n1,5\n2,-3\n3,7\n", values="gains")) == ["counter_kept"]
    assert codes(read("scenarios", "A,B,Firm\n1,5,6\n-2,-3,-5\n3,7,10\n", values="gains")) == ["total_kept"]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("written", "dates"),
    [
        ([f"{day:%d.%m.%Y}" for day in DAYS], ["2023-12-29", "2024-01-02", "2024-01-11", "2024-02-01"]),
        ([f"{day:%F} 00:00:00+09:00" for day in DAYS], ["2023-12-29", "2024-01-02", "2024-01-11", "2024-02-01"]),
        ([45289, 45293, 45302, 45323], ["2023-12-29", "2024-01-02", "2024-01-11", "2024-02-01"]),
        ([int(f"170{n}000000") for n in range(4)], ["2023-11-14", "2023-11-26", "2023-12-08", "2023-12-19"]),
        (["01/02/24", "01/03/24", "01/04/24", "01/05/24"], ["2024-01-02", "2024-01-03", "2024-01-04", "2024-01-05"]),
        ([202311, 202312, 202401, 202402], ["2023-11-01", "2023-12-01", "2024-01-01", "2024-02-01"]),
        ([f"2024-01-02 1{n}:30+01:00" for n in range(1, 5)], [f"2024-01-02T1{n}:30:00" for n in range(4)]),
        ([1, 2, 3, 4], None),
    ],
)
def test_each_row_keeps_its_date(written, dates, step):
    assert read("scenarios", dated(written, step=step), values="gains").dates == dates
    assert read("scenarios", dated(written, step=step), values="prices").dates == (dates and dates[1:])
