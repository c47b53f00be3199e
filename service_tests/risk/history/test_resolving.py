"""A loose solve from a near answer gives what a fresh one gives."""

from dataclasses import replace

import numpy as np
import pytest

from msrm.risk.allocation import capital, methods
from msrm.risk.allocation.capital import CapitalProblem
from msrm.risk.history.resolving import Resolver
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.piecewise_linear import piecewise_linear
from msrm.risk.losses.qpc import qpc
from msrm.risk.models.mean_variance_mixture import mixture
from msrm.risk.models.mixing.base import Constant
from msrm.risk.models.mixing.gamma import Gamma
from msrm.risk.models.mixing.inverse_gamma import InverseGamma
from msrm.risk.models.mixing.inverse_gaussian import InverseGaussian
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.sizing.rules import TotalRule

SIZE, FREE = 4, np.full(4, np.inf)
LAWS = {"gaussian": Constant(), "nig": InverseGaussian(0.5), "vg": Gamma(0.7), "t": InverseGamma(5.0)}
LOSSES = {
    "qpc": qpc(SIZE, 0.7),
    "linear": piecewise_linear(0.4, np.full(SIZE, 0.1), 0.1),
    "pairwise": pairwise_linear(SIZE, 0.5, 0.1),
    "exponential": exponential(SIZE, 1, 0.05),
}
MEASURES = {
    "threshold": {"risk_tolerance": 0.05},
    "rule": {"total": TotalRule("cvar", 0.95, "net", 2)},
    "bounds": {"total": 90.0, "lower": np.array([45, 0, 0, 0.0]), "upper": np.array([np.inf, 5, np.inf, np.inf])},
}


def model(law, seed, shake=0.0):
    rng, other = np.random.default_rng(seed), np.random.default_rng(seed + 1)
    root = 8 * (rng.standard_normal((SIZE, SIZE)) + 0.3 + shake * other.standard_normal((SIZE, SIZE)))
    drift = rng.standard_normal(SIZE) * (law in ("nig", "vg"))
    return mixture(rng.standard_normal(SIZE), drift, root, LAWS[law])


def problem(book, loss, measure):
    return replace(CapitalProblem(book, LOSSES[loss], 10.0, 0.0, 0.0, -FREE, FREE), **MEASURES[measure])


def in_full(posed):
    method = methods.default_method(posed.model)
    return capital.solve(posed, method, methods.default_options(method))


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("law", "loss"), [*(("gaussian", loss) for loss in LOSSES), *((law, "qpc") for law in list(LAWS)[1:])]
)
def test_a_warm_solve_is_the_fresh_one(law, loss, measure):
    posed, resolver = problem(model(law, 0, 0.05), loss, measure), Resolver(1e-3, {})
    found, expected = resolver.solve(posed, posed.model, resolver.solve(posed, model(law, 0), None)), in_full(posed)
    assert (np.abs(found.allocation.value - expected.allocation.value) <= 1e-3 * posed.model.sd).all()
    assert found.outcome == "converged"
    assert found.solution.multiplier == pytest.approx(expected.solution.multiplier, rel=3e-3)
    assert found.solution.expected_loss == pytest.approx(expected.solution.expected_loss, rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("seed", range(12))
def test_a_poor_start_or_other_bounds_change_no_answer(seed):
    rng = np.random.default_rng(seed)
    loss, measure = rng.choice(list(LOSSES)), rng.choice(list(MEASURES))
    posed = problem(model("gaussian", seed), loss, measure)
    posed, resolver = (
        replace(posed, lower=np.minimum(rng.choice([-np.inf, 0, 8], SIZE), posed.upper)),
        Resolver(1e-3, {}),
    )
    far = resolver.solve(posed, model("gaussian", seed, rng.choice([0.2, 2])), None)
    found = resolver.solve(posed, posed.model, far).allocation.value
    assert (np.abs(found - in_full(posed).allocation.value) <= 1e-3 * posed.model.sd).all()


def scenarios(data):
    return Scenarios(data, np.full(len(data), 1 / len(data)))


@pytest.mark.parametrize("measure", ["threshold", "rule"])
@pytest.mark.parametrize("loss", ["qpc", "exponential"])
def test_on_scenarios_the_values_are_the_same_without_intervals(loss, measure):
    data = model("nig", 0).sample(np.random.default_rng(0).standard_normal((2000, SIZE + 1)))
    posed = problem(scenarios(data), loss, measure)
    found, expected = Resolver(1e-3, {}).solve(posed, posed.model, None), in_full(posed)
    np.testing.assert_allclose(found.allocation.value, expected.allocation.value, rtol=1e-8)
    assert found.solution.multiplier == pytest.approx(expected.solution.multiplier, rel=3e-3)
    assert not found.allocation.half_width.any()


@pytest.mark.parametrize("seed", range(6))
def test_where_several_splits_are_optimal_the_start_does_not_choose(seed):
    """The first two members fall short in the same rows, so capital can pass between them."""
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((300, SIZE))
    data[:8, :2] += 12 + 3 * rng.random((8, 2))
    posed = replace(problem(scenarios(data), "qpc", "threshold"), loss=qpc(SIZE, 1), risk_tolerance=0.0, total=16.0)
    resolver = Resolver(1e-3, {})
    cold = resolver.solve(posed, posed.model, None)
    warm = resolver.solve(posed, posed.model, resolver.solve(posed, scenarios(data * [1.5, 0.6, 1, 1]), None))
    assert cold.allocation.half_width[:2].min() > 0.1
    np.testing.assert_allclose(warm.allocation.value, cold.allocation.value, rtol=1e-9)


def test_an_open_split_is_named_and_carries_its_warning():
    posed = replace(problem(scenarios(np.random.default_rng(0).standard_normal((200, SIZE))), "qpc", "bounds"))
    found = Resolver(1e-3, {}).solve(posed, posed.model, None)
    assert found.outcome == "not_unique"
    assert "allocation_not_unique" in [note.code for note in found.notes]
