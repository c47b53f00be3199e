"""Positions and prices together, through the command, the client and the API."""

import pandas as pd
import pytest

import msrm as client
from service_tests.cli.running import msrm

PRICES = "Date,A,B,New\n2024-01-16,80,50,\n2024-01-17,100,40,\n2024-01-18,110,42,5\n2024-01-19,100,42,6\n"
PER_SHARE = "A,B\n25,-8.4\n10,2.1\n-9,0\n"
STATEMENT = "Account,Symbol,Quantity,Price,Market Value\nx,A,1,100,100\nx,B,10,42,420\n"
COUNTS = "Member,Ticker,Shares\nx,A,1\nx,B,10\n"


@pytest.mark.parametrize(
    ("positions", "data", "warning"),
    [
        ("Member,A,B\nx,100,420\n", ["--prices", PRICES], "not_held"),
        ("Member,A,New,B\nx,100,0,420\n", ["--prices", PRICES, "missing=drop"], "not_held"),
        (STATEMENT, ["--prices", PRICES], "value_chosen"),
        (STATEMENT, ["--prices", PRICES, "changes=at_last_price"], "size_chosen"),
        (STATEMENT, ["--scenarios", PER_SHARE, "values=gains"], "size_chosen"),
        ("Symbol,Shares,Last Price\nA,1,100\nB,10,42\n", ["--prices", PRICES], "size_chosen"),
        (COUNTS, ["--prices", PRICES, "changes=at_last_price"], "not_held"),
        ("Member,Ticker,Qty\nx,A,100\nx,B,420\n", ["--prices", PRICES], "counts_not_money"),
    ],
)
def test_the_command_finds_the_worst_day(positions, data, warning, tmp_path):
    flag, text, *options = data
    (tmp_path / "data.csv").write_text(text)
    files = ["--positions", "-", flag, tmp_path / "data.csv", *options]
    reply = msrm("tail-risk", "--level", 0.9, "--json", *files, stdin=positions.encode()).json()
    assert reply["cvar"]["value"] == pytest.approx(420 * 0.2 - 100 * 0.25)
    assert warning in [each["code"] for each in reply["warnings"]]


def test_the_client_takes_a_portfolio_for_what_is_held():
    portfolio = client.import_positions(b"Member,B,New,A\nx,1,0,2\n").portfolio
    for held in (portfolio, portfolio.model_dump(), pd.DataFrame({"A": [1], "B": [2], "New": [0]}), ["A", "B"], "A,B"):
        assert client.import_scenarios(PRICES.encode(), values="prices", held=held).model.names == ["A", "B"]


def test_choices_and_a_long_list_of_factors_travel_over_http(http):
    (fault,) = http.post("/v1/imports/scenarios?values=prices", content=PRICES).json()["errors"]
    assert [choice["options"] for choice in fault["choices"]] == [
        {"missing": "drop"},
        {"missing": "carry"},
        {"ignore": "New"},
    ]
    assert "choices" not in http.post("/v1/imports/scenarios", content=PRICES).json()["errors"][0]
    with client.Client(str(http.base_url)) as remote:
        with pytest.raises(client.ProblemError) as caught:
            remote.import_scenarios(PRICES.encode(), values="prices")
        assert caught.value.faults[0].choices[2].options == {"ignore": "New"}
        held = ["A", *(f"XS{n:010}" for n in range(1999))]
        assert remote.import_scenarios(PRICES.encode(), values="prices", held=held).model.names == ["A"]
        with pytest.raises(client.ProblemError, match="in process"):
            remote.import_scenarios(PRICES.encode(), values="prices", held=[name * 5 for name in held])
