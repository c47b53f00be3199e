"""What an allocation request may say, and how it is refused."""

import numpy as np
import pytest

from msrm.errors import ProblemError
from service_tests.books import QPC, allocate, estimates, gaussian, nig

MODEL = gaussian([[1, 0.2], [0.2, 4]])
NAMED = MODEL | {"names": ["x", "y"], "values": "losses"}
SCENARIOS = {"type": "scenarios", "data": [[1, 2], [3, 1], [0, 0]]}
COPULA = {"type": "t_copula", "correlation": [[1, 0], [0, 1]], "dof": 5, "margins": {"dof": 4, "scale": 1}}
TWO_NIGS = {"type": "sum", "parts": [{"model": nig(np.eye(2), 1)}] * 2}


@pytest.mark.parametrize(
    ("change", "pointer", "code"),
    [
        ({"model": MODEL | {"mean": [0]}}, "/model/mean", "size_mismatch"),
        ({"model": MODEL | {"covariance": [[1, 0], [0]]}}, "/model/covariance/1", "ragged_matrix"),
        ({"model": MODEL | {"covariance": [[1, 0]]}}, "/model/covariance", "not_square"),
        ({"model": gaussian([[1, 2], [2, 1]])}, "/model/covariance", "not_positive_semidefinite"),
        ({"model": MODEL | {"names": ["x"]}}, "/model/names", "size_mismatch"),
        ({"model": nig(np.eye(2), 1) | {"beta": [1, 1]}}, "/model/alpha", "outside_domain"),
        ({"model": nig(np.eye(2), 1e-6)}, "/model/delta", "outside_domain"),
        ({"model": SCENARIOS | {"weights": [0, 0, 0]}}, "/model/weights", "no_weight"),
        ({"model": SCENARIOS | {"data": [[0] * 1001]}}, "/model", "too_large"),
        (
            {"model": {"type": "sum", "parts": [{"model": MODEL}, {"model": gaussian([[1]])}]}},
            "/model/parts/1/model",
            "size_mismatch",
        ),
        (
            {"model": {"type": "sum", "parts": [{"model": MODEL | {"values": "gains"}}]}},
            "/model/parts/0/model/values",
            "conflicting_values",
        ),
        ({"model": gaussian([[1e30]]), "loss": QPC | {"scale": 1e-6}}, "/loss/scale", "scale_too_small"),
        (
            {"model": nig(np.eye(2), 1), "loss": {"type": "exponential", "alpha": 1, "beta": 0.9}},
            "/loss",
            "infinite_expectation",
        ),
        ({"model": COPULA, "loss": {"type": "exponential", "alpha": 0, "beta": 0.01}}, "/loss", "infinite_expectation"),
        ({"model": COPULA | {"margins": {"dof": [4, 2], "scale": 1}}}, "/loss", "infinite_expectation"),
        ({"portfolio": {"names": ["a", "a"]}}, "/portfolio/names/1", "duplicate_name"),
        ({"portfolio": {"positions": [[1, 1]]}}, "/model/values", "sign_not_stated"),
        ({"portfolio": {"factors": ["x", "y"]}}, "/portfolio/factors", "factors_without_positions"),
        ({"portfolio": {"positions": [[1]]}, "model": NAMED}, "/portfolio/positions/0", "size_mismatch"),
        ({"portfolio": {"positions": [[1]], "factors": ["z"]}, "model": NAMED}, "/portfolio/factors/0", "unknown_name"),
        ({"portfolio": {"names": ["y", "z"]}, "model": NAMED}, "/portfolio/names/1", "unknown_name"),
        ({"loss": {"type": "piecewise_linear", "alpha": 0, "beta": [0.1]}}, "/loss/beta", "size_mismatch"),
        ({"loss": {"type": "weighted_exponential", "rates": 0}}, "/loss/rates", "no_rate"),
        ({"measure": {"lower": [0]}}, "/measure/lower", "size_mismatch"),
        ({"model": SCENARIOS, "solver": {"method": "fourier_rqmc"}}, "/solver/method", "method_unsuited"),
        ({"model": TWO_NIGS, "solver": {"method": "quadrature"}}, "/solver/method", "method_unsuited"),
        ({"solver": {"sequence": "random"}}, "/solver/sequence", "sequence_unsuited"),
        ({"solver": {"method": "saa", "sequence": "lattice"}}, "/solver/sequence", "sequence_unsuited"),
        ({"solver": {"sequence": "sobol", "points": 1000}}, "/solver/points", "not_a_power_of_two"),
        ({"model": gaussian(np.eye(40)), "solver": {"points": 2**20}}, "/solver/points", "too_large"),
        (
            {
                "model": gaussian([[1e4]]),
                "loss": {"type": "exponential", "alpha": 0, "beta": 1},
                "measure": {"risk_tolerance": 1, "upper": 0},
            },
            "/measure/upper",
            "infeasible",
        ),
    ],
)
def test_refusals_point_at_the_field(change, pointer, code):
    with pytest.raises(ProblemError) as caught:
        allocate({"model": MODEL, "loss": QPC} | change)
    assert [(fault.pointer, fault.code) for fault in caught.value.faults] == [(pointer, code)]


def test_factors_are_matched_by_name_and_the_model_may_have_more():
    model = gaussian(np.diag([9, 1, 4])) | {"names": ["spare", "X", "y"], "values": "losses"}
    matched = allocate(
        {"portfolio": {"positions": [[0, 1], [1, 0]], "factors": ["y", " x"]}, "model": model, "loss": QPC}
    )
    assert estimates(matched)[0] == pytest.approx(
        estimates(allocate({"model": gaussian(np.diag([1, 4])), "loss": QPC}))[0], abs=1e-6
    )


def test_members_named_on_both_sides_keep_their_own_risk():
    plain = allocate({"model": NAMED, "loss": QPC})["allocations"]
    turned = allocate({"portfolio": {"names": ["y", "x"]}, "model": NAMED, "loss": QPC})["allocations"]
    assert {m["name"]: m["value"] for m in turned} == pytest.approx({m["name"]: m["value"] for m in plain}, abs=1e-6)


def test_shares_add_up_and_vanish_with_the_total():
    assert sum(member["share"] for member in allocate({"model": MODEL, "loss": QPC})["allocations"]) == pytest.approx(1)
    assert allocate({"model": gaussian([[4]]), "loss": QPC})["allocations"][0]["share"] is None
