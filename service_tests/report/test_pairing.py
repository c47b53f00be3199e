"""A workbook is written only of a reply that can answer its request."""

import copy
import json
from functools import cache
from itertools import permutations

import pytest

from msrm.errors import ProblemError
from msrm.schemas.operations import OPERATIONS
from msrm.workers import tasks

DESKS = OPERATIONS["allocation"].examples["Three desks"]
STORM = OPERATIONS["backtest"].examples["Two desks through a storm"]
HEDGE = OPERATIONS["tail_risk"].examples["A linear book with a hedge"]
HISTORY = {name: STORM[name] for name in ("portfolio", "model") if name in STORM}
STRESS = {"type": "scenarios", "data": [[3, 1, 2], [1, 4, 2]]}
FUND = {"model": {"type": "gaussian", "mean": [0, 0, 0], "covariance": [[1, 0, 0], [0, 2, 0], [0, 0, 3]]}}
FUND |= {"margin": [1, 0.5, 0], "size": {"stress": STRESS}}
SPLIT = HISTORY | {"loss": {"type": "qpc", "alpha": 1}, "measure": {"total": 0.3}}
FIT = {"model": STORM["model"], "family": "gaussian"}
TRADES = {"what_if": [{"name": "more", "trades": [{"member": "Birch", "instrument": "Rail", "quantity": 1e5}]}]}
EXPLAINED, VALUED = (next(iter(OPERATIONS[kind].examples.values())) for kind in ("explanation", "valuation"))
CASES = [
    ("allocation", DESKS | {"sensitivities": True, "adequacy": True}),
    ("allocation", SPLIT),
    ("default_fund", FUND),
    ("backtest", STORM),
    ("tail_risk", HEDGE),
    ("fit", FIT),
    ("allocation", EXPLAINED["before"] | TRADES),
    ("explanation", EXPLAINED),
    ("valuation", VALUED),
]


@cache
def _solved(kind, body):
    return tasks.solve(body.encode(), kind)


def solved(kind, request):
    return json.loads(_solved(kind, json.dumps(request)))


def fault(kind, request, reply):
    """None if the workbook is written."""
    try:
        assert (
            tasks.write_workbook(json.dumps({"kind": kind, "request": request, "reply": reply}).encode())[:2] == b"PK"
        )
    except ProblemError as problem:
        return problem.faults[0].pointer, problem.faults[0].code
    return None


def changed(document, pointer, value):
    node = document = copy.deepcopy(document)
    *steps, last = (int(step) if step.isdigit() else step for step in pointer.split("/")[1:])
    for step in steps:
        node = node.setdefault(step, {}) if isinstance(node, dict) else node[step]
    node[last] = value
    return document


def places(node, pointer=""):
    """Every value with its pointer. The first entry of a list stands for the rest."""
    yield pointer, node
    if isinstance(node, dict | list):
        for step, child in node.items() if isinstance(node, dict) else enumerate(node[:1]):
            yield from places(child, f"{pointer}/{step}")


@pytest.mark.parametrize("kind", OPERATIONS)
def test_each_example_goes_with_its_own_reply(kind):
    for request in OPERATIONS[kind].examples.values():
        assert fault(kind, request, solved(kind, request)) is None


def test_no_book_goes_with_the_reply_about_another():
    for request, other in permutations(OPERATIONS["tail_risk"].examples.values(), 2):
        assert fault("tail_risk", request, solved("tail_risk", other))[1] == "reply_mismatch"


@pytest.mark.parametrize(
    ("kind", "asked", "field", "value", "pointer"),
    [
        ("allocation", DESKS, "/portfolio/names", ["a", "b", "c"], "/allocations/0/name"),
        ("allocation", DESKS, "/solver/seed", 7, "/diagnostics/seed"),
        ("allocation", DESKS, "/solver/method", "saa", "/diagnostics/method"),
        ("allocation", SPLIT, "/measure/total", 0.31, "/total/value"),
        ("allocation", SPLIT, "/adequacy", True, "/adequacy"),
        ("allocation", SPLIT, "/model/horizon", 2, "/history/horizon"),
        ("default_fund", FUND, "/margin/1", 0.6, "/members/1/margin/value"),
        ("default_fund", FUND, "/size", 5, "/driver"),
        ("backtest", STORM, "/level", 0.8, "/diagnostics/level"),
        ("backtest", STORM, "/model/window", 17, "/diagnostics/window"),
        ("tail_risk", HEDGE, "/level", 0.8, "/diagnostics/level"),
        ("fit", FIT, "/family", "nig", "/model/type"),
        ("allocation", EXPLAINED["before"] | TRADES, "/what_if/0/name", "less", "/what_if/0/name"),
        ("explanation", EXPLAINED, "/after/portfolio/names/0", "Ash", "/members/0/name"),
    ],
)
def test_a_request_that_was_changed_after_its_reply_is_refused(kind, asked, field, value, pointer):
    reply = solved(kind, asked)
    assert fault(kind, asked, reply) is None
    assert fault(kind, changed(asked, field, value), reply) == (f"/reply{pointer}", "reply_mismatch")


@pytest.mark.parametrize(("kind", "asked"), CASES)
def test_a_number_that_is_not_finite_is_refused_wherever_it_is(kind, asked):
    reply = solved(kind, asked)
    numbers = [pointer for pointer, value in places(reply) if isinstance(value, float)]
    assert numbers
    for index, pointer in enumerate(numbers):
        broken = changed(reply, pointer, [float("nan"), float("inf"), "-inf"][index % 3])
        assert fault(kind, asked, broken) == (f"/reply{pointer}", "not_finite")


@pytest.mark.parametrize(("kind", "asked"), CASES)
def test_a_reply_that_lost_a_part_is_written_or_refused_and_never_crashes(kind, asked):
    reply, codes = solved(kind, asked), set()
    for pointer, value in places(reply):
        if pointer and isinstance(value, list | dict):
            for less in (value[:-1] if isinstance(value, list) else dict(list(value.items())[:-1]), None):
                codes.add((fault(kind, asked, changed(reply, pointer, less)) or (None, None))[1])
    assert "reply_mismatch" in codes
