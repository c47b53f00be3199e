"""Each cross-check agrees with a right result, and catches an error that is planted in what it checks."""

from dataclasses import replace

import numpy as np
import pytest

from msrm.risk.allocation import sampling
from msrm.risk.allocation.estimators import exponential_terms, fourier_rqmc, series_pairs
from msrm.risk.allocation.estimators.quadrature import exponentials, gaussian_moments, hinges
from msrm.risk.allocation.sampling import saa_scenarios, stochastic_approximation
from msrm.risk.fourier import univariate
from msrm.risk.models.mixing.gamma import Gamma
from msrm.risk.models.mixing.inverse_gamma import InverseGamma
from msrm.risk.models.mixing.inverse_gaussian import InverseGaussian
from msrm.schemas.allocation.operation import EXAMPLES
from service_tests.books import QPC, allocate, factor_book, nig, student_t, variance_gamma

MATRIX, DESKS = [[1, 0.4], [0.4, 2]], EXAMPLES["Three desks"]
GENTLE = {"type": "exponential", "alpha": 1, "beta": 0.2}
SQUARED = {"type": "weighted_exponential", "rates": [0.1, 0.2], "power": 2}
LINEAR = DESKS | {"loss": {"type": "piecewise_linear", "alpha": 0.5, "beta": 0.3}}
NIG, VARIANCE_GAMMA = nig(MATRIX, 2, [0.1, -0.1]), variance_gamma(MATRIX, 0.4, [0.2, -0.1])


def scaled(factor, at=None):
    """The function with its result, or entry `at` of that, multiplied."""

    def plant(right):
        def wrong(*arguments):
            found = right(*arguments)
            return factor * found if at is None else tuple(factor * x if i == at else x for i, x in enumerate(found))

        return wrong

    return plant


def shifted(right):
    return lambda *arguments: replace(
        found := right(*arguments), allocation=found.allocation + 0.5 * arguments[0].model.sd
    )


def moved(right):
    """The same total, with 0.75 given from one member to another."""
    return lambda *arguments: replace(
        found := right(*arguments), allocation=found.allocation + 0.75 * np.array([1, -1, 0])
    )


def runs_moved(right):
    return lambda *arguments: ((found := right(*arguments))[0] + 0.75 * np.array([1, -1, 0]), found[1])


ROWS = {"type": "scenarios", "data": (np.random.default_rng(0).standard_t(6, (200, 3)) * [1, 2, 3]).tolist()}
ON_SCENARIOS = {
    "qpc": {"model": ROWS, "loss": QPC},
    "linear": {"model": ROWS, "loss": LINEAR["loss"]},
    "pairwise": {"model": ROWS, "loss": {"type": "pairwise_linear", "alpha": 0.5, "beta": 0.3}},
    "exponential": {"model": ROWS, "loss": GENTLE},
    "at a total": {"model": ROWS, "loss": QPC, "measure": {"total": 6}},
}
SA = "stochastic_approximation"
CASES = {
    **{
        f"scenarios, {name}": (on, "saa", SA, saa_scenarios, "solve_sample", moved) for name, on in ON_SCENARIOS.items()
    },
    "runs on scenarios": (ON_SCENARIOS["qpc"], SA, "saa", stochastic_approximation, "_run", runs_moved),
    "runs": (DESKS, SA, "quadrature", sampling, "solve_stochastic_approximation", shifted),
    "runs on a t copula": (
        EXAMPLES["Default fund (t copula)"],
        SA,
        "saa",
        sampling,
        "solve_stochastic_approximation",
        shifted,
    ),
    "sample average, several parts": (
        EXAMPLES["Common factors (sum)"],
        "saa",
        "fourier_rqmc",
        sampling,
        "solve_saa",
        shifted,
    ),
    "multilevel": (DESKS, "multilevel_fourier_rqmc", "quadrature", univariate, "positive_moments", scaled(1.001)),
    "pairs": (DESKS, "auto", "quadrature", fourier_rqmc, "integrate_pairs", scaled(1.001, 0)),
    "one dimension": (LINEAR, "auto", "quadrature", univariate, "positive_moments", scaled(1.001)),
    "series": (factor_book(14, 0), "auto", "quadrature", series_pairs, "sweep", scaled(1.0001, 0)),
    "series, wedges": (
        EXAMPLES["Clearing house, 74 members"],
        "auto",
        "quadrature",
        series_pairs,
        "wedge_series",
        scaled(1.001, 0),
    ),
    "series, density": (factor_book(14, 0, 1), "auto", "quadrature", InverseGaussian, "log_density", scaled(1.001)),
    "exponential": (
        EXAMPLES["Exponential loss"],
        "auto",
        "quadrature",
        exponential_terms._Terms,
        "logs",
        scaled(1.0001),
    ),
    "NIG cumulants": (
        {"model": NIG, "loss": GENTLE},
        "auto",
        "quadrature",
        InverseGaussian,
        "cumulants",
        scaled(1.0001, 0),
    ),
    "gamma cumulants": (
        {"model": VARIANCE_GAMMA, "loss": SQUARED},
        "auto",
        "quadrature",
        Gamma,
        "cumulants",
        scaled(1.0001, 0),
    ),
    "Owen's T": (DESKS, "quadrature", "fourier_rqmc", gaussian_moments, "_pairs", scaled(1.0001, 1)),
    "normal hinges": (LINEAR, "quadrature", "fourier_rqmc", hinges, "normal_tail", scaled(1.0001, 3)),
    "lognormal means": (
        {"model": NIG, "loss": GENTLE},
        "quadrature",
        "fourier_rqmc",
        exponentials,
        "_terms",
        scaled(1.0001, 0),
    ),
    "Student": ({"model": student_t(MATRIX, 7), "loss": QPC}, "auto", "saa", InverseGamma, "log_density", scaled(0.6)),
    "several parts": (EXAMPLES["Common factors (sum)"], "auto", "saa", univariate, "positive_moments", scaled(1.5)),
    "sample average": (DESKS, "saa", "quadrature", sampling, "solve_saa", shifted),
    "t copula": (
        EXAMPLES["Default fund (t copula)"],
        "auto",
        "stochastic_approximation",
        sampling,
        "solve_saa",
        shifted,
    ),
    "at a total": (
        DESKS | {"measure": {"total": 9}},
        "auto",
        "quadrature",
        fourier_rqmc,
        "integrate_pairs",
        scaled(1.001, 0),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_planted_error_is_caught(name, monkeypatch):
    request, method, second, home, function, plant = CASES[name]
    right = allocate(request, method=method, cross_check=True)["diagnostics"]["cross_check"]
    assert (right["method"], right["agrees"]) == (second, True)
    assert right["gap"] < 0.03
    series_pairs.mixing_nodes.cache_clear()
    monkeypatch.setattr(home, function, plant(getattr(home, function)))
    with np.errstate(all="ignore"):
        wrong = allocate(request, method=method, cross_check=True)
    series_pairs.mixing_nodes.cache_clear()
    assert not wrong["diagnostics"]["cross_check"]["agrees"]
    assert "cross_check_failed" in [warning["code"] for warning in wrong["warnings"]]


def test_a_result_that_nothing_bounds_is_not_said_to_agree():
    far = {"model": {"type": "gaussian", "mean": [0, 0], "covariance": MATRIX}, "loss": GENTLE | {"beta": 4}}
    reply = allocate(far, method="saa", points=16, cross_check=True)
    assert (reply["total"]["ci"], reply["diagnostics"]["cross_check"]) == (None, None)
    assert "cross_check_unavailable" in [warning["code"] for warning in reply["warnings"]]
