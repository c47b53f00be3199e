"""The workbook, from the command and from the route. Calamine reads it back, and shares no code with the writer."""

import io
import zipfile

import openpyxl
import pytest
from python_calamine import CalamineWorkbook

from msrm import __version__
from msrm.report import workbook
from msrm.schemas.operations import OPERATIONS
from service_tests.cli.running import msrm
from service_tests.processes import EXAMPLES

FILES = ("--positions", EXAMPLES / "positions.csv", "--prices", EXAMPLES / "prices.csv")
NAMES = ["=1+1", "+1", "-2", "@SUM(A1)", "#N/A", "007", "2024-01-31", "_x0041_", "Société 銀行", "<b>&"]
REQUEST = {
    "portfolio": {
        "names": [*NAMES, "a\x00\x1b\uffff"],
        "positions": [[size] for size in range(len(NAMES) + 1, 0, -1)],
        "factors": ["=HYPERLINK(1)"],
    },
    "model": {"type": "gaussian", "values": "losses", "mean": [0], "covariance": [[1]]},
    "loss": {"type": "qpc", "alpha": 0.5},
}


def sheets(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def written(folder, *arguments):
    reply = msrm(*arguments, "--json", "--xlsx", folder / "out.xlsx").json()
    return reply, sheets((folder / "out.xlsx").read_bytes())


def by_label(sheet):
    return {row[0]: row[1:] for row in sheet}


def column(sheet, heading):
    return [row[sheet[2].index(heading)] for row in sheet[3:]]


def posted(http, kind, request, **more):
    reply = http.post(OPERATIONS[kind].path, json=request).json()
    return http.post("/v1/workbooks", json={"kind": kind, "request": request, "reply": reply} | more)


def test_an_allocation_comes_with_its_cover_inputs_and_version(tmp_path):
    reply, book = written(tmp_path, "allocate", *FILES, "--filter", "--cover", 0.99, "--adequacy", "--resamples", 10)
    total, summary = reply["total"], by_label(book["Summary"])
    assert summary["Total capital"] == pytest.approx([total["value"], *total["ci"], *total["data_ci"]])
    assert any(f"msrm {__version__}" in line for line in summary)
    assert "Book: positions.csv, prices.csv" in summary
    chances = {each["name"]: each["breach_probability"]["value"] for each in reply["adequacy"]["members"]}
    members = sorted(reply["allocations"], key=lambda each: -each["value"])
    assert column(book["Members"], "Member") == [each["name"] for each in members]
    assert column(book["Members"], "Capital") == pytest.approx([each["value"] for each in members])
    assert column(book["Members"], "Chance of exceeding it") == pytest.approx([chances[m["name"]] for m in members])
    inputs = by_label(book["Inputs"])
    assert (inputs["measure.total.level"][0], inputs["model.volatility.decay"][0]) == ("0.99", "0.94")
    assert column(book["Positions"], "Equity EU")[0] == 42e6


def test_a_fund_comes_with_its_driver_and_the_two_usual_rules(tmp_path):
    reply, book = written(tmp_path, "default-fund", EXAMPLES / "default-fund.json")
    summary, members = by_label(book["Summary"]), {each["name"]: each for each in reply["members"]}
    assert [summary[name][0] for name in reply["driver"]["groups"]] == pytest.approx(reply["driver"]["uncovered"])
    listed = [members[name] for name in column(book["Members"], "Member")]
    assert len(listed) == 74
    assert column(book["Stress"], "Banks")[0] == -0.17
    for heading, field in (("Pro rata to margin", "by_margin"), ("Pro rata to stress loss", "by_stress_loss")):
        assert column(book["Members"], heading) == pytest.approx([each[field] for each in listed])


def test_a_backtest_comes_with_its_verdict_and_its_days(tmp_path):
    reply, book = written(tmp_path, "backtest", EXAMPLES / "backtest-storm.json", "--cover", 0.9)
    assert reply["verdict"] in by_label(book["Summary"])
    assert column(book["Days"], "VaR") == pytest.approx(reply["series"]["var"])
    assert column(book["Days"], "spread") == pytest.approx([day[1] for day in reply["series"]["allocations"]])
    assert column(book["Days"], "Breach").count("yes") == reply["net"]["breaches"]


def test_tail_risk_comes_with_its_sensitivities(tmp_path):
    reply, book = written(tmp_path, "tail-risk", EXAMPLES / "tail-risk-options.json")
    assert sum(column(book["Contributions"], "Contribution")) == pytest.approx(reply["cvar"]["value"])
    assert by_label(book["Sensitivities"])["rate"][0] == pytest.approx(reply["sensitivities"]["rate"]["value"])


def test_a_users_text_stays_text(http):
    content = posted(http, "allocation", REQUEST, source="=1+2", notes=["=1+3"]).content
    book = sheets(content)
    assert column(book["Members"], "Member") == [*NAMES, r"a\u0000\u001b\uffff"]
    assert book["Positions"][2][1] == "=HYPERLINK(1)"
    assert "=1+3" in by_label(book["Summary"])
    with zipfile.ZipFile(io.BytesIO(content)) as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())
    assert openpyxl.load_workbook(io.BytesIO(content))["Members"]["A4"].quotePrefix


def test_a_reply_of_another_kind_is_refused_at_its_field(http):
    response = posted(http, "allocation", REQUEST, reply={"total": {"value": "many"}})
    assert (response.status_code, response.json()["errors"][0]["pointer"]) == (422, "/reply/total/value")


def test_a_sheet_above_the_limit_says_so_and_the_rest_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_MAX_SHEET_CELLS", 200)
    _, book = written(tmp_path, "backtest", EXAMPLES / "backtest-storm.json")
    assert "the limit is 200" in column(book["Days"], "Left out")[0]
    assert column(book["Members"], "Member") == ["long", "spread"]


def test_the_command_refuses_a_place_that_would_lose_something(tmp_path):
    request, out = tmp_path / "request.json", tmp_path / "out"
    request.write_text("{}")
    for flags, reason in (
        (["--xlsx", request], "would be overwritten"),
        (["--xlsx", out / "a.xlsx"], "folder that exists"),
        (["--xlsx", out, "--csv", out], "the same file"),
    ):
        outcome = msrm("allocate", request, *flags)
        assert (outcome.status, reason in outcome.err) == (2, True)
