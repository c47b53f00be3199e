import csv
import io
import json

import pytest

from service_tests import example_prices
from service_tests.cli.running import msrm
from service_tests.processes import EXAMPLES
from service_tests.traffic import timeless

PRICES, STORM = EXAMPLES / "prices.csv", EXAMPLES / "backtest-storm.json"
FILES = ["--positions", EXAMPLES / "positions.csv", "--prices", PRICES]


def test_the_example_prices_are_their_scripts():
    assert PRICES.read_text() == example_prices.as_csv()
    assert PRICES.with_name("volatility.csv").read_text() == example_prices.as_csv(
        ["Equity vol"], example_prices.implied_volatility
    )


@pytest.mark.parametrize(
    "command",
    [["tail-risk"], ["allocate", "--cover", 0.99], ["default-fund", "--size", 1e6], ["fit"]],
    ids=lambda command: command[0],
)
def test_the_flags_make_a_history(command):
    flags = ["--window", 300, "--volatility-floor", 1, "--family", "gaussian", "--horizon", 2]
    files = FILES[2:] if command == ["fit"] else FILES
    history = msrm(*command, *files, *flags, "--json").json()["history"]
    assert [history[name] for name in ("rows", "family", "horizon", "last_date")] == [300, "gaussian", 2, "2025-11-03"]
    assert min(each["ratio"] for each in history["volatility"]) == 1
    assert "volatility today is 1.00" in msrm(*command, *files, *flags).out


def test_with_resamples_the_interval_shown_is_that_of_the_data():
    arguments = ["tail-risk", *FILES, "--fit", "gaussian", "--resamples", 20]
    first = msrm(*arguments, "--json").json()["contributions"][0]
    _, row, *_ = csv.reader(io.StringIO(msrm(*arguments, "--csv", "-").out))
    assert list(map(float, row[2:])) == first["data_ci"]
    (shown,) = (line.split()[2] for line in msrm(*arguments).out.splitlines() if line.startswith("Alder"))
    assert float(shown.replace(",", "")) == pytest.approx(
        max(abs(end - first["value"]) for end in first["data_ci"]), 0.1
    )


def test_a_backtest_is_the_same_as_a_job_and_writes_its_days(server):
    reply = msrm("backtest", STORM, "--json").json()
    assert timeless(msrm("backtest", STORM, "--json", "--url", server).json()) == timeless(reply)
    heading, *days = csv.reader(io.StringIO(msrm("backtest", STORM, "--csv", "-").out))
    assert heading == ["row", "loss", "var", "cvar", "breached", "total", "long", "spread"]
    assert [list(map(float, day[-2:])) for day in days] == reply["series"]["allocations"]
    assert reply["verdict"] in " ".join(msrm("backtest", STORM).out.split())


def test_flags_override_a_backtests_file():
    reply = msrm("backtest", STORM, "--no-filter", "--window", 100, "--total", 5e5, "--json").json()
    assert (reply["diagnostics"]["filtered"], reply["series"]["total"]) == (False, pytest.approx([5e5] * 20))


def test_the_flags_against_procyclicality_set_their_fields(tmp_path):
    flags = ["--floor-window", 900, "--stressed-weight", 0.3, "--stressed", "2023-01-01", "2023-06-30"]
    assert msrm("tail-risk", *FILES, *flags, "--save-request", tmp_path / "sent.json").status == 0
    model = json.loads((tmp_path / "sent.json").read_text())["book"]["model"]
    stressed = {"start": "2023-01-01", "end": "2023-06-30", "weight": 0.3}
    assert (model["volatility"]["floor_window"], model["stressed"]) == (900, stressed)


def test_dated_positions_are_compared_alike_here_and_as_a_job(server, tmp_path):
    rows = ["2025-10-01,A,Oil,1e6", "2025-10-01,B,Gold,2e6", "2025-10-20,A,Oil,3e6", "2025-10-20,C,Credit,4e6"]
    (tmp_path / "held.csv").write_text("\n".join(["Date,Member,Factor,Amount", *rows]))
    files = ["--positions", tmp_path / "held.csv", "dated=snapshots", "--prices", PRICES]
    arguments = ["backtest", *files, "--cover", 0.99, "--compare"]
    reply = msrm(*arguments, "--json").json()
    assert [(each["name"], each["days"]) for each in reply["members"]] == [("A", 24), ("B", 13), ("C", 11)]
    assert timeless(msrm(*arguments, "--json", "--url", server).json()) == timeless(reply)
    assert all(words in msrm(*arguments).out for words in ("CVaR contributions  ", "peak/trough", "ridge statistic"))


def test_a_date_stays_text_in_a_spreadsheet_and_a_terminal():
    request = json.loads(STORM.read_text())
    request["model"]["dates"] = ["=1+1\x1b[2J"] * 120
    stdin = json.dumps(request).encode()
    assert "\x1b" not in msrm("backtest", "-", stdin=stdin).out
    assert msrm("backtest", "-", "--csv", "-", stdin=stdin).out.splitlines()[1].startswith("\"'=1+1")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["backtest", *FILES, "--window", 1000], "--window: "),
        (["backtest", STORM, "--alpha", 3], "--alpha: "),
        (["tail-risk", *FILES, "--decay", 94], "--decay: "),
        (["tail-risk", *FILES, "--family", "cauchy"], "--family: "),
        (["tail-risk", *FILES, "--fit", "cauchy"], "--fit: "),
        (["tail-risk", *FILES, "--resamples", 2], "--resamples: "),
        (["tail-risk", *FILES, "--no-filter", "--decay", 0.9], "turns off"),
        (["tail-risk", *FILES, "--floor-window", 1], "--floor-window: "),
        (["tail-risk", *FILES, "--stressed", "2008-09-01", "2009-03-31"], "--stressed: There are 0 rows"),
        (["tail-risk", *FILES, "--stressed", "September", "2009-03-31"], "--stressed: "),
        (["tail-risk", *FILES, "--stressed-weight", 0.5], "goes with --stressed"),
        (["allocate", EXAMPLES / "allocation-desks.json", "--window", 10], "needs a history"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_exits_with_2_and_says_where(arguments, words):
    outcome = msrm(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
