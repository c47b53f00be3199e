"""Values, what-ifs and explanations, by command."""

import csv
import io
import json
import re

import numpy as np
import pytest

from msrm import Client, explain, value
from msrm.schemas.explanation.reply import Causes, Explained
from msrm.schemas.explanation.sentence import sentence
from msrm.schemas.what_if.reply import WhatIf
from msrm.schemas.what_if.tables import what_if_warnings
from service_tests.cli.running import msrm
from service_tests.processes import EXAMPLES
from service_tests.report.test_workbook import by_label, column, written
from service_tests.traffic import timeless

VALUED, EXPLAINED = EXAMPLES / "valuation.json", EXAMPLES / "explanation.json"
BEFORE = json.loads(EXPLAINED.read_text())["before"]
FUND = {name: BEFORE[name] for name in ("portfolio", "model")} | {"margin": {"level": 0.99}, "size": 30_000}
SETS = [
    {"name": "=buy", "trades": [{"member": "Birch", "instrument": "Rail", "quantity": 5e5}]},
    {"name": "typo", "trades": [{"member": "Birch", "instrument": "Nothing", "quantity": 1}]},
]
WORDS = {"positions": "trades", "market": "prices", "volatility": "storms", "model": "data", "rules": "rules"}


def saved(folder, request, name="request.json"):
    (folder / name).write_text(json.dumps(request))
    return folder / name


def rows(*arguments):
    return list(csv.DictReader(io.StringIO(msrm(*arguments, "--csv", "-").out)))


def said(before, bound=0.0, **causes):
    amounts = dict.fromkeys(WORDS, 0.0) | causes
    after = before + sum(amounts.values())
    return sentence("It", Explained(before=before, after=after, causes=Causes(**amounts), error_bound=bound), WORDS)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (said(200, volatility=18, positions=6), "It rose by 12 %: 9 points from storms, and 3 from trades."),
        (said(100, market=-3, rules=0.5), "It fell by 2.5 %: 3.0 points from prices, offset by 0.5 from rules."),
        (said(100, market=20), "It rose by 20 %, all of it from prices."),
        (said(100, market=20, model=0.01), "It rose by 20 %, nearly all of it from prices."),
        (said(100, market=20, model=-20), "It hardly changed: 20 points from prices, offset by 20 from data."),
        (said(0, positions=12_000, model=345), "It rose by 12,345: 12,000 from trades, and 345 from data."),
        (said(-50, positions=-25), "It fell by 25.00, all of it from trades."),
        (said(100, model=1e-9), "It did not change."),
        (said(0), "It did not change."),
        (said(100, 2, model=1), "It rose by 1.0 %, all of it from data. The error of the computation alone could"),
    ],
)
def test_the_sentence(words, expected):
    assert words.removesuffix(" explain that.") == expected


def test_the_points_of_a_sentence_add_up():
    rng = np.random.default_rng(0)
    for _ in range(300):
        causes = rng.normal(size=5) * 10 ** rng.uniform(-3, 1)
        words = said(100, **dict(zip(WORDS, causes, strict=True)))
        if found := re.match(r"It (rose|fell) by ([\d.]+) %: (.*)", words):
            along, _, against = found[3].partition("offset by")
            plus, minus = (sum(map(float, re.findall(r"(\d[\d.]*) ", part))) for part in (along, against))
            assert plus - minus == pytest.approx(float(found[2]))
            assert abs(float(found[2]) - abs(causes.sum())) <= 0.05 * max(*abs(causes), abs(causes.sum()))
            assert (found[1] == "rose") == (causes.sum() > 0)


@pytest.mark.parametrize(
    ("command", "flags", "lead"),
    [("allocate", ["--cover", 0.99], "Capital rose by"), ("default-fund", ["--level", 0.999], "The fund rose by")],
)
def test_two_saved_days_are_explained(command, flags, lead, tmp_path):
    (tmp_path / "more.csv").write_text((EXAMPLES / "positions.csv").read_text().replace("42000000", "84000000"))
    days, totals = [tmp_path / "monday.json", tmp_path / "tuesday.json"], []
    for day, positions in zip(days, (EXAMPLES / "positions.csv", tmp_path / "more.csv"), strict=True):
        files = ["--positions", positions, "--prices", EXAMPLES / "prices.csv", "--filter"]
        reply = msrm(command, *files, *flags, "--save-request", day, "--json").json()
        totals.append((reply.get("total") or reply["size"])["value"])
    reply, book = written(tmp_path, "explain", *days, "--member", "alder")
    assert [reply["total"]["before"], reply["total"]["after"]] == pytest.approx(totals)
    first = msrm("explain", *days, "--member", "alder").out.splitlines()[0]
    assert re.fullmatch(rf"{lead} [\d.]+ %, all of it from Alder's trades\.", first)
    assert first in by_label(book["Summary"])
    assert [column(book[f"Positions, {side}"], "Equity EU")[0] for side in ("before", "after")] == [42e6, 84e6]
    assert ("Margins" in book) == (command == "default-fund")
    for row, member in zip(rows("explain", *days), reply["members"], strict=True):
        assert float(row["change"]) == pytest.approx(member["after"] - member["before"])
        assert sum(float(row[cause]) for cause in WORDS) == pytest.approx(float(row["change"]))


@pytest.mark.parametrize(
    ("today", "flags", "words"),
    [
        (FUND, [], "today.json a default fund"),
        ({"book": {}, "level": 0.99}, [], "today.json is the request of neither"),
        ({"total": {}, "warnings": []}, [], "today.json is a reply"),
        (BEFORE | {"loss": {"type": "qpc", "alpha": 3}}, [], "today.json: /loss/alpha: "),
        (BEFORE, ["--member", "Nobody"], "--member: 'Nobody'"),
        (None, [], "give two requests"),
    ],
)
def test_what_cannot_be_explained_is_refused_by_its_file(today, flags, words, tmp_path):
    second = [saved(tmp_path, today, "today.json")] if today else []
    outcome = msrm("explain", saved(tmp_path, BEFORE), *second, *flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_an_explanation_overwrites_neither_day(tmp_path):
    today = saved(tmp_path, BEFORE, "today.json")
    assert "would be overwritten" in msrm("explain", saved(tmp_path, BEFORE), today, "--csv", today).err


@pytest.mark.parametrize(("command", "call", "file"), [("value", value, VALUED), ("explain", explain, EXPLAINED)])
def test_a_job_and_the_client_give_the_commands_reply(command, call, file, server):
    expected, request = timeless(msrm(command, file, "--json").json()), json.loads(file.read_text())
    with Client(server) as client:
        replies = [each.model_dump(mode="json") for each in (call(request), getattr(client, command)(request))]
    assert list(map(timeless, [*replies, msrm(command, file, "--json", "--url", server).json()])) == [expected] * 3


def test_the_holdings_values_add_up_to_the_members(tmp_path):
    reply, book = written(tmp_path, "value", VALUED)
    holdings = rows("value", VALUED)
    for member in reply["members"]:
        own = [float(row["value"]) for row in holdings if row["member"] == member["name"]]
        assert sum(own) == pytest.approx(member["value"])
        assert column(book["Losses"], member["name"]) == pytest.approx(member["losses"])
    assert column(book["Instruments"], "Name") == [each["name"] for each in reply["instruments"]]
    assert by_label(book["Inputs"])["portfolio.holdings"][0] == f"{len(holdings)} entries"


@pytest.mark.parametrize(("command", "asked"), [("allocate", BEFORE), ("default-fund", FUND)])
def test_what_ifs_are_shown_and_a_bad_set_fails_alone(command, asked, tmp_path):
    file = saved(tmp_path, asked | {"what_if": SETS})
    reply, book = written(tmp_path, command, file)
    members = reply["what_if"][0]["members"]
    assert column(book["What if, by member"], "Change") == pytest.approx([each["change"] for each in members])
    assert column(book["What if"], "Largest rise") == ["Birch", ""]
    assert column(book["Trades"], "Instrument") == ["Rail", "Nothing"]
    assert ("Its change" in book["What if, by member"][2]) == (command == "default-fund")
    outcome = msrm(command, file)
    assert (outcome.status, "What if 'typo' has no answer" in outcome.err) == (0, True)
    (shown,) = (line.split()[3] for line in outcome.out.splitlines() if line.split()[:2] == ["=buy", "Birch"])
    assert (shown[0], float(shown.replace(",", ""))) == ("+", pytest.approx(members[1]["change"], abs=0.01))


@pytest.mark.parametrize(
    ("command", "asked", "amount"), [("allocate", BEFORE, "allocation"), ("default-fund", FUND, "contribution")]
)
def test_the_csv_has_the_what_ifs_below_the_rows_that_it_has_without_them(command, asked, amount, tmp_path):
    joining = {"name": "join", "trades": [{"member": "Newcomer", "instrument": "Rail", "quantity": 1e5}]}
    plain = rows(command, saved(tmp_path, asked))
    file = saved(tmp_path, asked | {"what_if": [*SETS, joining]})
    found, sets = rows(command, file), msrm(command, file, "--json").json()["what_if"]
    assert [list(row.items())[: len(plain[0])] for row in found if not row["what_if"]] == [
        list(row.items()) for row in plain
    ]
    fields = {amount: "value", "change": "change"}
    fields |= {"margin": "margin", "margin_change": "margin_change"} if asked is FUND else {}
    members = [(name, each) for name, tried in (("'=buy", sets[0]), ("join", sets[2])) for each in tried["members"]]
    for row, (name, member) in zip(found[len(plain) :], members, strict=True):
        assert (row["what_if"], row["member"], row["low"]) == (name, member["name"], "")
        assert [float(row[each]) for each in fields] == pytest.approx([member[each] for each in fields.values()])


def test_a_stretch_is_said_in_words(tmp_path):
    arguments = ["default-fund", saved(tmp_path, FUND), "--split-level", 0.995]
    stretch = msrm(*arguments, "--json").json()["stretch"]
    assert f"at the 99.5% level the fund withstands {stretch:.2f} times today's losses" in msrm(*arguments).out
    assert "already use the whole fund" in msrm(*arguments, "--size", 1).out
    assert "--split-level: " in msrm(*arguments[:-1], 99).err


def test_a_warning_that_many_sets_share_is_given_once():
    caveats = [[{"code": "thin", "message": f"It is {size}."}] for size in range(50)]
    fields = {"total": None, "members": [], "converged": True, "errors": []}
    (warning,) = what_if_warnings([WhatIf(name=f"s{n}", warnings=each, **fields) for n, each in enumerate(caveats)])
    assert re.fullmatch(r"What if 's0' \(and likewise 's1', .* more\): It is 0\.", warning)


def test_holdings_are_valued_from_files_at_the_last_prices(tmp_path):
    (tmp_path / "book.csv").write_text("Member,Underlying,Type,Quantity\nAlder,Oil,Share,10\nBirch,Gold,Share,-2\n")
    (tmp_path / "prices.csv").write_text("Date,Oil,Gold\n2026-01-05,100,2000\n2026-01-06,80,2500\n2026-01-07,88,2250\n")
    files = ["--holdings", tmp_path / "book.csv", "--prices", tmp_path / "prices.csv"]
    assert [float(row["value"]) for row in rows("value", *files)] == [880, -4_500]
    _, book = written(tmp_path, "value", *files)
    assert column(book["Losses"], "Alder") == pytest.approx([176, -88])
    assert column(book["Losses"], "Scenario") == ["2026-01-06", "2026-01-07"]
    assert "give --holdings" in msrm("value", *files[2:]).err
    (tmp_path / "book.csv").write_text("Member,Underlying,Type,Quantity\nAlder,Oil,Share,10\nBirch,St. Ives,Share,1\n")
    assert "from 'St. Ives', which has no level. Add its series to the prices" in msrm("value", *files).err
