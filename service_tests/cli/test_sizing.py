"""Totals from a confidence level, and default funds, by command."""

import json

import pytest

from msrm import default_fund
from service_tests.cli.running import msrm
from service_tests.processes import EXAMPLES

BOOK = ["--positions", EXAMPLES / "positions.csv", "--prices", EXAMPLES / "prices.csv", "--fit", "gaussian"]
REQUEST = {
    "portfolio": {"names": ["A", "B", "=C"], "factors": ["x", "y"], "positions": [[3, 1], [-2, 2], [-1, -3]]},
    "model": {"type": "gaussian", "mean": [0, 0], "covariance": [[1, 0], [0, 2]], "values": "gains"},
}


def test_the_hint_leads_with_a_rule_that_needs_no_scale():
    assert "hint: Try --cover 0.99" in msrm("allocate", *BOOK).err
    sized = msrm("allocate", *BOOK, "--cover", 0.99)
    assert (sized.status, sized.err) == (0, "")
    assert "the 99% VaR of the net loss" in sized.out
    assert "by the net loss 1% of the time" in sized.out
    assert "exceeded" not in msrm("allocate", *BOOK, "--cover", 0.99, "--no-adequacy").out


@pytest.mark.parametrize("of", ["net", "gross"])
def test_the_total_is_shown_with_the_chance_of_the_loss_that_it_covers(of):
    lines = msrm("allocate", *BOOK, "--cover", 0.9, "--of", of).out.splitlines()
    assert next(line for line in lines if line.startswith("total")).split()[-1] == "10%"


def test_flags_replace_a_files_way_of_setting_the_total():
    sized = EXAMPLES / "allocation-sized.json"
    assert msrm("allocate", sized, "--total", 12, "--json").json()["total"]["value"] == 12
    assert msrm("allocate", sized, "--threshold", 0, "--json").json()["implied_threshold"] is None
    tolerant = json.dumps(REQUEST | {"loss": {"type": "qpc", "alpha": 1}, "measure": {"risk_tolerance": 1}}).encode()
    assert msrm("allocate", "-", "--total", 9, "--json", stdin=tolerant).json()["adequacy"] is None
    assert "--of is part of a rule" in msrm("allocate", sized, "--total", 12, "--of", "gross").err
    assert "--of: " in msrm("allocate", EXAMPLES / "allocation-clearing-house.json", "--cover", 0.99, "--of", "net").err


@pytest.fixture
def fund(tmp_path):
    files = {
        "request.json": json.dumps(REQUEST),
        "margins.csv": "Member;Initial margin;Rating\n=c;9,5;AA\nA;7;A\nB;8;BBB\nTotal;24,5;\n",
        "groups.csv": "Parent,Member\nNorth,A\n,B\nnorth,=C\n",
        "stress.csv": "Scenario,y,x,unheld\ncrash,-6,-5,\nrally,7,-4,1\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    flags = [word for name in ("margins", "groups", "stress") for word in (f"--{name}", tmp_path / f"{name}.csv")]
    return ["default-fund", tmp_path / "request.json", *flags, "values=gains", "--buffer", 0.1, "--floor", 1]


def test_a_default_fund_from_files_is_that_of_the_request(fund):
    stress = {"type": "scenarios", "values": "gains", "data": [[-5, -6], [-4, 7]]}
    size, groups = {"buffer": 0.1, "stress": stress}, {"North": ["A", "=C"]}
    expected = default_fund(REQUEST, margin=[7, 8, 9.5], groups=groups, size=size, floor=1).model_dump(mode="json")
    found = msrm(*fund, "--json").json()
    assert [found[part] for part in ("size", "driver", "members")] == [
        expected[part] for part in ("size", "driver", "members")
    ]
    assert "Cover 2 at the worst stress scenario, plus 10%" in msrm(*fund).out
    assert f"stress scenario {('crash', 'rally')[found['driver']['scenario']]!r}" in msrm(*fund).out
    assert """"'=C",""" in msrm(*fund, "--csv", "-").out


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("margins.csv", "Member,Margin\nA,1\nB,2\n", "no margin for '=C'"),
        ("margins.csv", "Member,Margin\nA,1\na,2\n", "names 'a' again"),
        ("margins.csv", "Member,Low,High\nA,1,2\n", "Set column to one of 'Low', 'High'"),
        ("groups.csv", "Member,Group\nA,North\nA,South\n", "groups.csv: 'A' is in both"),
        ("stress.csv", "Scenario,x\ncrash,-5\nrally,4\n", "'y'"),
    ],
)
def test_a_bad_file_is_named_with_its_remedy(fund, tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    outcome = msrm(*fund)
    assert outcome.status == 2
    assert name in outcome.err
    assert words in outcome.err
