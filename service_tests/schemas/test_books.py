import json

import pytest

from msrm.errors import ProblemError
from msrm.schemas.loss_probability import operation as loss_probability
from msrm.schemas.tail_risk import operation as tail_risk
from msrm.schemas.wire.parsing import validate
from service_tests.processes import SHARED
from service_tests.risk.option_books import PUT, option, options_book, probability, tail

CASES = SHARED / "cases" / "tail"
DELTA_GAMMA = tail_risk.OPERATION.examples["Delta-gamma"]["book"]
OPERATIONS = (tail_risk.OPERATION, loss_probability.OPERATION)


def fault(solve, book, argument):
    with pytest.raises(ProblemError) as refused:
        solve(book, argument)
    return refused.value.faults[0]


@pytest.mark.parametrize("solve", [tail, probability])
@pytest.mark.parametrize(
    ("book", "pointer", "code"),
    [
        (options_book([option("put", 95, asset=3)]), "/book/options/0/asset", "unknown_name"),
        (options_book([{**option("put", 95), "asset": None}]), "/book/options/0/asset", "missing"),
        (options_book([option("put", -1)]), "/book/options/0/strike", "negative_strike"),
        (options_book([option("put", 95, fixings=4)]), "/book/options/0/fixings", "field_not_for_kind"),
        (options_book([option("basket_put", 95)]), "/book/options/0/weights", "missing"),
        (options_book([option("basket_put", 95, weights={"X": 1})]), "/book/options/0/weights", "unknown_name"),
        (
            options_book([option("asian_put", 95, fixings=[0.1, 0.3])]),
            "/book/options/0/fixings/1",
            "fixings_out_of_order",
        ),
        (options_book([option("asian_put", 95, fixings=500)] * 41), "/book/options", "too_large"),
        (options_book([option("put", 95, name="a")] * 2), "/book/options/1", "duplicate_name"),
        ({**PUT, "assets": PUT["assets"] * 2}, "/book/assets/1", "duplicate_name"),
        ({**PUT, "correlation": [[1, 0], [0, 1]]}, "/book/correlation", "size_mismatch"),
        ({**PUT, "correlation": [[0.04]]}, "/book/correlation/0/0", "not_a_correlation"),
        (options_book([option("put", 95)], 3, -0.9), "/book/correlation", "not_positive_semidefinite"),
        (
            options_book([option("put", 95)], volatility=9.0, horizon=0.25),
            "/book/assets/0/volatility",
            "outside_domain",
        ),
        (options_book([option("put", 95, maturity=90)], rate=3), "/book/rate", "outside_domain"),
    ],
)
def test_a_bad_options_book_is_refused_at_its_field(solve, book, pointer, code):
    found = fault(solve, book, 0.9)
    assert (found.pointer, found.code) == (pointer, code)


@pytest.mark.parametrize(
    "change", [{"mean": [0]}, {"names": ["a"]}, {"quadratic": [[1]]}, {"covariance": [[1, 2], [2, 1]]}], ids=str
)
def test_a_bad_delta_gamma_book_is_refused_at_its_field(change):
    assert fault(tail, {**DELTA_GAMMA, **change}, 0.9).pointer == f"/book/{next(iter(change))}"


@pytest.mark.parametrize("level", [0, 1, 97.5])
def test_a_level_outside_the_unit_interval_is_refused(level):
    assert fault(tail, PUT, level).pointer == "/level"


def test_a_level_given_as_the_tail_warns():
    assert [warning.code for warning in tail(PUT, 0.05).warnings] == ["level_below_half"]


@pytest.mark.parametrize("held", [option("asian_call", 95), option("basket_put", 95, weights={"S0": 2})])
def test_tail_risk_sends_exotic_options_to_the_other_route(held):
    found = fault(tail, options_book([option("put", 95), held]), 0.9)
    assert found.pointer == "/book/options/1/kind"
    assert "/v1/loss-probability" in found.message


def test_an_early_expiry_is_refused_by_name_but_a_rounded_horizon_is_not():
    found = fault(tail, options_book([option("put", 95, maturity=0.01, name="weekly")]), 0.9)
    assert (found.pointer, "'weekly'" in found.message) == ("/book/options/0/maturity", True)
    assert tail(options_book([option("put", 95, maturity=0.01923076923)]), 0.9).diagnostics.converged


def test_a_factor_named_constant_keeps_its_name():
    reply = tail({**DELTA_GAMMA, "names": ["constant", "b"]}, 0.9)
    assert [part.name for part in reply.contributions] == ["constant", "b", "constant_"]


@pytest.mark.parametrize(
    ("operation", "title"),
    [(o, title) for o in OPERATIONS for title in o.examples],
    ids=lambda x: getattr(x, "kind", x),
)
def test_the_examples_converge_without_warnings(operation, title):
    reply = operation.prepare(validate(operation.request, operation.examples[title]))()
    assert (reply.diagnostics.converged, reply.warnings) == (True, [])
    assert operation.reply.model_validate_json(reply.model_dump_json()) == reply


@pytest.mark.skipif(not CASES.is_dir(), reason="the shared cases are not here")
def test_the_shared_cases():
    for path in CASES.glob("*.json"):
        case = json.loads(path.read_text())
        operation = next(operation for operation in OPERATIONS if operation.path == case["path"])
        reply = operation.prepare(validate(operation.request, case["request"]))().model_dump()
        for place, (expected, within) in case["near"].items():
            found = reply
            for key in place.split("."):
                found = found[int(key) if isinstance(found, list) else key]
            assert (found["value"] if isinstance(found, dict) else found) == pytest.approx(expected, abs=within), path
