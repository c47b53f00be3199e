import csv
import io
import json
import os
import pty
import signal
import subprocess
import sys

import numpy as np
import pytest

from msrm import Estimate, allocate
from msrm.report.figures import reach, written
from service_tests.cli.running import msrm
from service_tests.processes import EXAMPLES, ROOT, free_port, wait_for
from service_tests.traffic import timeless

DESKS = EXAMPLES / "allocation-desks.json"
POSITIONS, PRICES = EXAMPLES / "positions.csv", EXAMPLES / "prices.csv"
FILES = ["--positions", POSITIONS, "--prices", PRICES]
COMMAND = [sys.executable, "-m", "msrm.cli"]
ENDLESS = ["loss-probability", EXAMPLES / "loss-probability-asian.json", "--rmse", "1e-5", "--method", "mlmc"]


def named(*names):
    model = {"type": "gaussian", "names": names, "mean": [0] * len(names), "covariance": np.eye(len(names)).tolist()}
    return json.dumps({"model": model, "loss": {"type": "exponential", "alpha": 1, "beta": 1}}).encode()


def test_the_table_shows_the_reply_and_stdin_is_a_file():
    reply = msrm("allocate", "-", "--json", stdin=DESKS.read_text().encode("utf-16")).json()
    rows = [line.split() for line in msrm("allocate", DESKS).out.splitlines()]
    for member in [*reply["allocations"], {"name": "total", **reply["total"]}]:
        (row,) = [row for row in rows if row[:1] == [member["name"]]]
        assert float(row[1]) == pytest.approx(member["value"], abs=float(row[2]))


def test_what_is_printed_covers_the_interval():
    rng = np.random.default_rng(0)
    for _ in range(200):
        sizes = 10.0 ** (rng.integers(-12, 18) + rng.uniform(-8, 0, 4))
        estimates = [Estimate.around(x * rng.choice([-1, 1]), x * 10 ** rng.uniform(-10, 1)) for x in sizes]
        for estimate, printed in zip(estimates, written(estimates, "amount"), strict=True):
            value, far = (float(text.replace(",", "")) for text in (printed, reach(estimate, printed)))
            assert max(value - estimate.ci[0], estimate.ci[1] - value) <= far * (1 + 1e-12)


def test_files_to_an_allocation_is_the_same_as_by_hand():
    prices = np.loadtxt(PRICES, delimiter=",", skiprows=1, usecols=range(1, 9))
    positions = np.loadtxt(POSITIONS, delimiter=",", skiprows=1, usecols=range(1, 9))
    losses = -(prices[1:] / prices[:-1] - 1) @ positions.T
    model = {"type": "gaussian", "mean": losses.mean(axis=0), "covariance": np.cov(losses.T, ddof=0)}
    loss, measure = {"type": "qpc", "alpha": 0.5, "scale": 1e5}, {"risk_tolerance": 0.1, "lower": 0}
    expected = allocate(model=model, loss=loss, measure=measure)
    flags = ["--fit", "gaussian", "--alpha", 0.5, "--scale", 1e5, "--risk-tolerance", 0.1, "--lower", 0]
    found = msrm("allocate", *FILES, *flags, "--json").json()["allocations"]
    assert [each["value"] for each in found] == pytest.approx([each.value for each in expected.allocations], rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "scale"),
    [
        (FILES, "100000"),
        ([*FILES, "--fit", "nig"], "100000"),
        ([*FILES, "--loss", "exponential", "--alpha", 1, "--beta", 1], "1e+06"),
        (["--prices", PRICES], "0.001"),
    ],
)
def test_files_with_no_scale_are_told_one_that_bounds_every_figure(flags, scale):
    assert f"Try --scale {scale}." in msrm("allocate", *flags).err
    again = msrm("allocate", *flags, "--scale", scale)
    assert (again.status, "unknown" in again.out, "--scale" in again.err) == (0, False, False)


def test_no_scale_is_urged_where_one_was_chosen_or_none_matters():
    for flags in (["--scale", 1], ["--loss", "piecewise_linear", "--alpha", 0.5, "--beta", 0.5]):
        outcome = msrm("allocate", *FILES, *flags)
        assert (outcome.status, "--scale" in outcome.err) == (0, False)


def test_another_loss_keeps_only_the_scale():
    request = json.loads(DESKS.read_text()) | {"loss": {"type": "exponential", "alpha": 5, "beta": 1, "scale": 2}}
    assert "qpc, alpha 1, scale 2\n" in msrm("allocate", "-", "--loss", "qpc", stdin=json.dumps(request).encode()).out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["allocate", DESKS, "--sensitivities", "--cross-check"], "d/d threshold"),
        (["allocate", *FILES, "--fit", "nig", "--scale", 1e5, "--lower", 0], "Alder"),
        (["tail-risk", *FILES, "--level", 0.99], "CVaR 99%"),
        (["tail-risk", EXAMPLES / "tail-risk-options.json"], "volatility Steel"),
        (["loss-probability", EXAMPLES / "loss-probability-asian.json", "--threshold", 300], "P(loss > 300)"),
        (["fit", "--prices", PRICES, "--family", "nig"], "nig, shape 0.67"),
        (["fit", "--prices", PRICES, "--family", "gaussian", "--covariance", "shrunk"], "shrinkage"),
        (["import", "positions", POSITIONS, "ignore=Oil"], "6 members by 7 factors"),
        (["import", "scenarios", PRICES, "values=prices"], "1,000 scenarios of gains"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_every_command_has_a_table_and_the_same_reply_from_a_service(arguments, words, server):
    assert words in msrm(*arguments).out
    here, there = msrm(*arguments, "--json").json(), msrm(*arguments, "--json", "--url", server).json()
    assert timeless(here) == timeless(there)


@pytest.mark.parametrize(
    ("command", "flags"),
    [("allocate", ["--cover", 0.99, "--filter"]), ("default-fund", ["--size", 1e6, "--fit", "nig"]), ("tail-risk", [])],
)
def test_a_saved_request_needs_no_other_file(command, flags, tmp_path):
    first = msrm(command, *FILES, *flags, "--json", "--save-request", tmp_path / "saved.json").json()
    assert timeless(msrm(command, tmp_path / "saved.json", "--json").json()) == timeless(first)


def test_a_refused_request_does_not_replace_a_saved_one(tmp_path):
    (saved := tmp_path / "saved.json").write_text("yesterday")
    assert msrm("allocate", DESKS, "--alpha", 3, "--save-request", saved).status == 2
    assert "would be overwritten" in msrm("allocate", saved, "--save-request", saved).err
    assert saved.read_text() == "yesterday"


def test_an_imports_warning_reaches_the_result():
    outcome = msrm("allocate", "--scenarios", "-", "values=losses", "--json", stdin=b"1.5,2\n-3,1\n0.5,-1\n")
    assert outcome.json()["warnings"][0]["code"] == "no_names"
    assert "[no_names]" in outcome.err


def test_names_stay_text_in_a_spreadsheet_and_a_terminal(tmp_path):
    names = ["=1+1", " @SUM(A1)", "-2", "\tx", 'a";=2,\n', "\x1b[2J", "Société"]
    outcome = msrm("allocate", "-", "--csv", tmp_path / "out.csv", stdin=named(*names))
    assert "\x1b" not in outcome.out
    saved = (tmp_path / "out.csv").read_bytes().decode("utf-8-sig")
    rows = list(csv.reader(io.StringIO(saved)))[1:]
    assert [row[0] for row in rows] == ["'=1+1", "' @SUM(A1)", "'-2", "\\tx", 'a";=2,\\n', "\\x1b[2J", "Société"]
    assert all(float(row[2]) <= float(row[1]) <= float(row[3]) for row in rows)
    assert msrm("allocate", "-", "--csv", "-", stdin=named(*names)).out == saved


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["allocate"], "give a JSON request"),
        (["allocate", "nowhere.json"], "nowhere.json: No such file"),
        (["allocate", POSITIONS], "--positions"),
        (["allocate", ROOT / "README.md"], "not JSON"),
        (["allocate", DESKS, "--alpha", 3], "--alpha: "),
        (["allocate", DESKS, "--scale", "nan"], "--scale: "),
        (["allocate", DESKS, "--lower", "1,x"], "not a number"),
        (["allocate", DESKS, "--fit", "nig"], "--fit: "),
        (["allocate", DESKS, "--csv", DESKS], "would be overwritten"),
        (["allocate", DESKS, "--csv", "no/folder.csv"], "folder that exists"),
        (["allocate", "--scenarios", PRICES], "values=gains"),
        (["allocate", *FILES, "sheet"], "NAME=VALUE"),
        (["allocate", *FILES, "ignore=Oil"], f"'Oil' has no entry of its own in {PRICES}"),
        (["allocate", *FILES, "decimal=dot"], "prices.csv: decimal: "),
        (["allocate", "--positions", "-", "--prices", "-"], "Only one file"),
        (["tail-risk", DESKS], "/book"),
        (["import", "matrix", POSITIONS], "same names"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_input_exits_with_2_and_says_where(arguments, words):
    outcome = msrm(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_a_service_refuses_in_the_same_words(server):
    assert msrm("allocate", DESKS, "--alpha", 3, "--url", server) == msrm("allocate", DESKS, "--alpha", 3)


def test_no_service_exits_with_1():
    outcome = msrm("allocate", DESKS, "--url", f"http://127.0.0.1:{free_port()}")
    assert outcome.status == 1
    assert "No answer from" in outcome.err


def test_a_fault_of_our_own_is_one_line(monkeypatch):
    monkeypatch.setattr("msrm.client.local.InProcess._solve", lambda *_: 1 / 0)
    outcome = msrm("allocate", DESKS)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)


def test_a_missed_tolerance_prints_the_result_and_exits_with_3():
    request = json.loads(DESKS.read_text()) | {"solver": {"points": 16, "shifts": 4, "rtol": 1e-12}}
    outcome = msrm("allocate", "-", stdin=json.dumps(request).encode())
    assert outcome.status == 3
    assert "NOT CONVERGED" in outcome.out


def test_examples_overwrite_nothing(tmp_path):
    (tmp_path / "prices.csv").write_text("mine")
    assert "was kept" in msrm("examples", tmp_path).err
    assert (tmp_path / "prices.csv").read_text() == "mine"
    assert (tmp_path / "positions.csv").read_bytes() == POSITIONS.read_bytes()


def test_help_loads_no_heavy_library():
    probe = "import sys, msrm.cli; msrm.cli._parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", probe], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "pydantic", "httpx", "rich"} & set(loaded.split())


@pytest.mark.parametrize("remote", [False, True], ids=["in process", "as a job"])
def test_long_work_shows_a_bar_and_stops_on_ctrl_c(remote, server):
    screen, terminal = pty.openpty()
    command = [*COMMAND, *ENDLESS, "--url", server if remote else ""]
    with (
        open(screen, "rb", buffering=0) as reader,
        subprocess.Popen(command, cwd=ROOT, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process,
    ):
        try:
            os.set_blocking(screen, False)
            shown = bytearray()
            wait_for(lambda: shown.extend(reader.read(4096) or b"") or b", step " in shown)
            process.send_signal(signal.SIGINT)
            wait_for(lambda: shown.extend(reader.read(4096) or b"") or b"Interrupted" in shown)
            assert process.wait(30) == 130
        finally:
            process.kill()
            os.close(terminal)
    assert b"Traceback" not in shown
    assert (b"is cancelled" in shown) == remote
