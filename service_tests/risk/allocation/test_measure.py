"""Bounds, the loss ratio measure, problems with no optimum, and sensitivities."""

import copy

import numpy as np
import pytest
from scipy import optimize

from msrm.errors import ProblemError
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.allocation.sqp.subproblem import sqp_step
from service_tests.books import QPC, allocate, estimates, gaussian, nig

COVARIANCE = np.array([[1, 0.9, -0.3], [0.9, 1.2, 0], [-0.3, 0, 2]])
MODEL = gaussian(COVARIANCE, [0.2, -0.1, 0.4])
LINEAR = {"type": "piecewise_linear", "alpha": 0.4, "beta": [0.2, 0.3, 0.25]}
WEIGHTED = {"type": "weighted_exponential", "rates": [0.2, 0.1, 0.15], "power": 2}
EXPONENTIAL = {"type": "exponential", "alpha": 1, "beta": 0.2}


@pytest.mark.parametrize("seed", range(30))
def test_a_step_is_the_best_split_of_its_total_inside_the_box(seed):
    rng = np.random.default_rng(seed)
    root, low, high = rng.normal(size=(6, 8)), -rng.random(6) * (rng.random(6) < 0.8), rng.random(6)
    expansion = QuadraticModel(rng.normal(), -3 * rng.random(6), root @ root.T / 8)
    step = sqp_step(expansion, low, high, np.ones(6), np.zeros(6))
    keep = {"type": "eq", "fun": lambda move: move.sum() - step.move.sum()}
    best = optimize.minimize(
        expansion.value_after, low, bounds=np.column_stack([low, high]), constraints=keep, tol=1e-13
    )
    assert step.solved
    assert step.move == pytest.approx(best.x, abs=1e-5)


def test_bounds_are_met_exactly_and_marked():
    measure = {"lower": [0.7, None, None], "upper": [None, -0.1, None]}
    reply = allocate({"model": MODEL, "loss": QPC | {"scale": 0.3}, "measure": measure})
    assert [(member["value"], member["at_bound"]) for member in reply["allocations"][1:2]] == [(-0.1, "upper")]
    floored = allocate({"model": MODEL, "loss": QPC | {"scale": 0.3}, "measure": {"lower": [2.3, None, None]}})
    assert floored["allocations"][0] == {
        "name": "member_1",
        "value": 2.3,
        "ci": [2.3, 2.3],
        "data_ci": None,
        "at_bound": "lower",
        "share": pytest.approx(2.3 / floored["total"]["value"]),
    }
    assert floored["total"]["value"] > allocate({"model": MODEL, "loss": QPC | {"scale": 0.3}})["total"]["value"]


def test_floors_that_are_enough_leave_the_constraint_slack():
    reply = allocate({"model": MODEL, "loss": QPC, "measure": {"lower": 3}, "sensitivities": True})
    assert estimates(reply)[0].tolist() == [3, 3, 3, 9, 0]
    assert reply["diagnostics"]["converged"]
    assert reply["diagnostics"]["condition_number"] is None
    assert reply["sensitivities"]["threshold"]["total"] == 0


@pytest.mark.parametrize(
    ("loss", "measure", "code"),
    [
        (QPC, {"upper": -5}, "infeasible"),
        (QPC, {"lower": 1, "upper": [2, 0, 2]}, "infeasible"),
        (EXPONENTIAL, {"threshold": -2}, "infeasible"),
        (EXPONENTIAL, {"upper": [-30, None, None]}, "infeasible"),
        (LINEAR | {"beta": 0}, {}, "infeasible"),
        (EXPONENTIAL | {"beta": 0}, {}, "not_attained"),
        (WEIGHTED | {"rates": [0.2, 0, 0.1]}, {"risk_tolerance": 0.1}, "not_attained"),
    ],
)
@pytest.mark.parametrize("method", ["fourier_rqmc", "quadrature"])
def test_a_problem_with_no_optimum_says_so(loss, measure, code, method):
    with pytest.raises(ProblemError) as caught:
        allocate({"model": MODEL, "loss": loss, "measure": measure}, method=method)
    (fault,) = caught.value.faults
    assert (fault.code, fault.pointer[:8]) == (code, "/measure")


def test_a_member_that_the_loss_ignores_sits_on_its_floor():
    reply = allocate({"model": MODEL, "loss": WEIGHTED | {"rates": [0.2, 0, 0.1]}, "measure": {"lower": -9}})
    assert [member["at_bound"] for member in reply["allocations"]] == [None, "lower", None]


def test_a_loss_of_the_total_alone_leaves_the_split_open():
    reply = allocate({"model": MODEL, "loss": LINEAR | {"alpha": 1}})
    whole = allocate({"model": gaussian([[COVARIANCE.sum()]], [0.5]), "loss": LINEAR | {"alpha": 0, "beta": 0.25}})
    assert [warning["code"] for warning in reply["warnings"]] == ["allocation_not_unique"]
    assert reply["total"]["value"] == pytest.approx(whole["total"]["value"], rel=1e-6)


def test_at_the_kink_of_a_riskless_total_lambda_has_no_interval():
    reply = allocate({"model": gaussian([[1, -1], [-1, 1]]), "loss": LINEAR | {"alpha": 1, "beta": 0.3}})
    assert reply["total"]["value"] == pytest.approx(0, abs=1e-12)
    assert reply["lambda"]["ci"] is None


@pytest.mark.parametrize("method", ["fourier_rqmc", "quadrature"])
@pytest.mark.parametrize("floor", [None, 4.5])
@pytest.mark.parametrize("loss", [QPC | {"alpha": 0.8}, LINEAR, WEIGHTED, EXPONENTIAL], ids=lambda loss: loss["type"])
def test_sensitivities_match_differences(loss, floor, method):
    model = nig(COVARIANCE, 2, [0.2, -0.1, 0.1], [0.2, -0.1, 0.4]) | {"values": "losses"}
    request = {
        "portfolio": {"names": ["a", "b", "c"], "positions": np.eye(3).tolist()},
        "model": model,
        "loss": loss | {"scale": 1.5},
        "measure": {"threshold": 0.1, "risk_tolerance": 0.2, "lower": [floor, None, None]},
    }

    def slope(*path):
        results = []
        for step in (1e-4, -1e-4):
            node = moved = copy.deepcopy(request)
            for key in path[:-1]:
                node = node[key]
            node[path[-1]] += step
            results.append(estimates(allocate(moved, method="quadrature", rtol=1e-11))[0][:-1])
        return pytest.approx((results[0] - results[1]) / 2e-4, rel=1e-5, abs=1e-5)

    reply = allocate(request | {"sensitivities": True}, method=method)
    found = reply["sensitivities"]
    assert reply["allocations"][0]["at_bound"] == (floor and "lower")
    for name in ("threshold", "risk_tolerance"):
        assert [*found[name]["allocations"], found[name]["total"]] == slope("measure", name)
    for index, name in enumerate("abc"):
        assert [*found["mean"][name]["allocations"], found["mean"][name]["total"]] == slope("model", "mu", index)
        assert found["size"][name] == pytest.approx(
            slope("portfolio", "positions", index, index).expected[-1], abs=2e-5
        )


def test_a_profitable_book_is_held_by_the_risk_tolerance_alone():
    """The exponential has vanished, which leaves `-1 = 0.05 m`."""
    loss = {"type": "exponential", "alpha": 0, "beta": 1}
    reply = allocate({"model": gaussian(np.eye(1), [-1400]), "loss": loss, "measure": {"risk_tolerance": 0.05}})
    assert reply["diagnostics"]["converged"]
    assert reply["total"]["value"] == pytest.approx(-20)


def test_a_cap_that_only_an_absurd_total_makes_up_for_is_refused():
    measure = {"risk_tolerance": 0.05, "upper": [0, None]}
    with pytest.raises(ProblemError, match=r"loss\.scale"):
        allocate({"model": gaussian(5000 * np.eye(2), [0, 0]), "loss": EXPONENTIAL, "measure": measure})


@pytest.mark.parametrize("method", ["quadrature", "fourier_rqmc"])
def test_a_member_that_makes_up_for_a_flat_one_has_no_narrow_interval(method):
    request = {
        "model": gaussian(np.diag([0.7, 1.4]), [-324, -250]),
        "loss": {"type": "qpc", "alpha": 0},
        "measure": {"risk_tolerance": 0.2, "threshold": 1},
        "solver": {"method": method, "rtol": 0.1},
    }
    reply = allocate(request)
    assert [member["ci"] for member in reply["allocations"]] == [None, None]
    assert [warning["code"] for warning in reply["warnings"]] == ["allocation_not_unique"]
    assert reply["total"]["value"] == pytest.approx(-576 / 1.2)


def test_the_only_free_member_is_as_well_known_as_the_total():
    """No draw falls short, which leaves `(-400 - m) / 2 = 0.2 m`."""
    loss = {"type": "piecewise_linear", "alpha": 0.5, "beta": 0.5}
    request = {"model": gaussian(np.eye(1), [-400]), "loss": loss, "measure": {"risk_tolerance": 0.2}}
    reply = allocate(request | {"solver": {"method": "saa"}})
    low, high = reply["allocations"][0]["ci"]
    assert low <= -200 / 0.7 <= high
    assert reply["diagnostics"]["converged"]


def test_convergence_is_judged_by_the_interval_of_lambda_itself():
    request, solver = {"model": gaussian(np.eye(2), [1000, 1000]), "loss": QPC}, {"points": 8, "shifts": 4}
    multiplier = allocate(request | {"solver": solver})["lambda"]
    reached = multiplier["ci"][1] / multiplier["value"] - 1
    for rtol in (reached * (1 - reached / 4), reached * 1.01):
        assert allocate(request | {"solver": solver | {"rtol": rtol}})["diagnostics"]["converged"] == (rtol > reached)


def test_the_total_is_known_where_a_far_tail_keeps_the_split_from_settling():
    """Both members are 14 deviations from a shortfall, which leaves `mean - m - 1 = m` for the total."""
    beta, gamma = np.array([-85.8, 36.82]), np.array([[1.5422, 0.4525], [0.4525, 0.3731]])
    model = {"type": "nig", "alpha": 100, "beta": beta.tolist(), "delta": 31.62, "mu": [0, 0], "gamma": gamma.tolist()}
    mean = 31.62 * (gamma @ beta).sum() / np.sqrt(100**2 - beta @ gamma @ beta)
    reply = allocate({"model": model, "loss": QPC, "measure": {"risk_tolerance": 1}})
    assert reply["total"]["ci"] == pytest.approx([(mean - 1) / 2] * 2, rel=1e-9)
