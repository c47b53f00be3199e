"""Names, bounds, fits and warnings that once gave a wrong figure, or a right one with no word."""

import json

import numpy as np
import pytest

import msrm
from msrm.errors import ProblemError
from msrm.schemas.common.names import ABSENT, paired
from msrm.workers.tasks import solve
from service_tests.books import QPC, gaussian, nig

ROWS = np.random.default_rng(0).standard_t(5, (300, 3)) * 0.01


def contributions(**book):
    body = json.dumps({"book": {"type": "linear", **book}, "level": 0.99}, default=np.ndarray.tolist).encode()
    return [each["value"] for each in json.loads(solve(body, "tail_risk"))["contributions"]]


def codes(reply):
    return [each.code for each in reply.warnings]


def test_a_name_that_is_written_alike_keeps_its_place():
    assert paired(["rates", "Rates", "fx", "CREDIT"], ["Credit", "Rates"]).tolist() == [ABSENT, 1, ABSENT, 0]


def test_members_in_another_case_and_order_keep_their_own_risks():
    law = gaussian(np.diag([100, 1])) | {"names": ["credit", "rates"]}
    assert contributions(portfolio={"names": ["Rates", "Credit"]}, model=law) == contributions(model=law)[::-1]


@pytest.mark.parametrize("names", [None, ["A", "B"]])
def test_the_parts_of_a_sum_are_added_by_name(names):
    parts = [gaussian(np.diag([100, 1])) | {"names": ["a", "b"]}, gaussian(np.diag([1, 100])) | {"names": ["B", "A"]}]
    total = {"type": "sum", "names": names, "parts": [{"model": part} for part in parts]}
    expected = contributions(model=gaussian(np.diag([200, 2])))
    assert contributions(model=total) == pytest.approx(expected)
    assert contributions(portfolio={"names": ["b", "a"]}, model=total) == pytest.approx(expected[::-1])


def test_parts_with_no_name_in_common_are_added_in_order_and_with_some_are_refused():
    def total(names):
        return {
            "type": "sum",
            "parts": [{"model": gaussian(np.diag([4, 1])) | {"names": each}} for each in (["a", "b"], names)],
        }

    assert contributions(model=total(["x", "y"])) == pytest.approx(contributions(model=gaussian(np.diag([8, 2]))))
    with pytest.raises(ProblemError, match="/book/model/parts/1/model/names"):
        contributions(model=total(["b", "c"]))


@pytest.mark.parametrize("in_a_sum", [False, True])
@pytest.mark.parametrize(
    "family", [{"family": "nig"}, {"family": "variance_gamma"}, {"family": "gaussian", "covariance": "shrunk"}]
)
def test_a_dead_factor_that_nobody_holds_does_not_move_a_fit(family, in_a_sum):
    def found(rows):
        law = {"type": "history", "data": rows, **family}
        law = {"type": "sum", "parts": [{"model": law}]} if in_a_sum else law
        return contributions(portfolio={"positions": np.eye(2, rows.shape[1])}, model=law | {"values": "gains"})

    assert found(ROWS * (np.arange(300)[:, None] < [300, 300, 4])) == pytest.approx(found(ROWS[:, :2]), rel=1e-6)


def test_a_poor_fit_names_the_column_that_spoils_it():
    law = {
        "type": "history",
        "data": ROWS * (np.arange(300)[:, None] < [300, 4, 300]),
        "family": "nig",
        "names": ["Oak", "Elm", "Ash"],
    }
    reply = msrm.allocate(model=law, loss=QPC, measure={"total": 0.1})
    (message,) = [each.message for each in reply.warnings if each.code == "poor_fit"]
    assert ["Oak" in message, "Elm" in message, "Ash" in message] == [False, True, False]


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize(
    "law", [gaussian(np.diag([1, 4, 9])), nig(np.eye(3), 2), {"type": "scenarios", "data": 100 * ROWS}]
)
def test_bounds_that_add_up_to_the_total_to_rounding_are_the_answer(law, side):
    reply = msrm.allocate(model=law, loss=QPC, measure={"total": 0.9, side: [0.7, 0.1, 0.1]})
    assert [(each.value, each.ci, each.at_bound) for each in reply.allocations] == [
        (x, (x, x), side) for x in (0.7, 0.1, 0.1)
    ]
    assert (reply.diagnostics.converged, reply.warnings) == (True, [])


@pytest.mark.parametrize(("floor", "size"), [([0.7, 0.1, 0.1], 0.9), ([0.1, 0.2, 0], 0.3)])
def test_floors_that_add_up_to_the_size_to_rounding_earn_no_warning(floor, size):
    reply = msrm.default_fund(model=gaussian(np.diag([1, 4, 9])), margin=[2.3, 4.7, 7.1], size=size, floor=floor)
    assert ([each.contribution.value for each in reply.members], reply.warnings) == (floor, [])


@pytest.mark.parametrize("law", [gaussian(np.eye(3)), {"type": "scenarios", "data": (100 * ROWS).tolist()}])
@pytest.mark.parametrize(
    "loss", [QPC, {"type": "exponential", "alpha": 1, "beta": 1}, {"type": "weighted_exponential", "rates": 1}]
)
def test_lambda_is_a_number_however_large_the_total(law, loss):
    reply = json.loads(
        solve(json.dumps({"model": law, "loss": loss, "measure": {"total": 5000}}).encode(), "allocation")
    )
    assert reply["lambda"]["value"] > 0


def test_a_riskless_member_that_pays_is_named():
    positions = [[100, 0], [0, 100], [0, 0], [-70, -70], [1, 1]]
    held, law = {"names": ["A", "B", "Empty", "C", "D"], "positions": positions}, gaussian(np.eye(2))
    request = {"portfolio": held, "model": law | {"values": "losses"}, "margin": {"level": 0.99}, "size": 800}
    reply = msrm.default_fund(request, loss={"type": "pairwise_linear", "alpha": 1, "beta": 0.5})
    assert reply.members[2].contribution.value > 1
    assert ["'Empty'" in each.message for each in reply.warnings if each.code == "riskless_member_pays"] == [True]
    assert "riskless_member_pays" not in codes(msrm.default_fund(request))


def test_no_warning_comes_twice():
    law = {"type": "history", "data": ROWS[:120], "values": "losses"}
    reply = msrm.default_fund(
        model=law, margin={"statistic": "cvar", "level": 0.97}, size={"level": 0.99}, solver={"resamples": 10}
    )
    assert codes(reply)
    assert len(codes(reply)) == len(set(codes(reply)))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x,
        np.asfortranarray,
        lambda x: (1000 * x).astype(int),
        lambda x: x.astype(np.float32),
        lambda x: x > 0,
        lambda x: np.where(x > 0.03, np.nan, x),
        lambda x: 1e40 * x,
        lambda x: x[0],
        lambda x: x[:0],
        lambda x: x[None],
    ],
)
def test_an_array_in_process_gets_what_its_json_would(spoil):
    def outcome(call):
        try:
            return call()["total"]
        except ProblemError as problem:
            return problem.faults

    data, request = spoil(ROWS), {"loss": QPC, "measure": {"total": {"level": 0.9}}}
    body = json.dumps(request | {"model": {"type": "scenarios", "data": data.tolist()}}).encode()
    direct = outcome(lambda: msrm.allocate(request, model={"type": "scenarios", "data": data}).model_dump(mode="json"))
    assert direct == outcome(lambda: json.loads(solve(body, "allocation")))
