"""The quick solves of resamples and backtests give what the full solvers give."""

from dataclasses import replace

import numpy as np
import pytest

from msrm.risk.allocation import capital, methods
from msrm.risk.allocation.capital import CapitalProblem
from msrm.risk.history.entry_tails import EntryTails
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
from msrm.risk.var_cvar.marginals import marginal_quantiles, marginal_tails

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
def test_a_warm_solve_is_the_full_one_without_its_help(law, loss, measure, monkeypatch):
    resolver, today = Resolver(problem(model(law, 0), loss, measure), 1e-3, {}), model(law, 0, 0.05)
    yesterday, expected = resolver.solve(model(law, 0), None), in_full(problem(today, loss, measure))
    monkeypatch.delattr(capital, "solve")
    found = resolver.solve(today, yesterday)
    assert (np.abs(found.allocation - expected.allocation.value) <= 1e-3 * today.sd).all()
    assert found.multiplier == pytest.approx(expected.solution.multiplier, rel=3e-3)
    assert found.expected_loss == pytest.approx(expected.solution.expected_loss, rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("seed", range(12))
def test_a_poor_start_or_other_bounds_change_no_answer(seed):
    rng = np.random.default_rng(seed)
    loss, measure = rng.choice(list(LOSSES)), rng.choice(list(MEASURES))
    posed = problem(model("gaussian", seed), loss, measure)
    posed = replace(posed, lower=np.minimum(rng.choice([-np.inf, 0, 8], SIZE), posed.upper))
    resolver = Resolver(replace(posed, model=model("gaussian", seed, rng.choice([0.2, 2]))), 1e-3, {})
    found = resolver.solve(posed.model, resolver.solve(resolver.problem.model, None))
    assert (np.abs(found.allocation - in_full(posed).allocation.value) <= 1e-3 * posed.model.sd).all()


@pytest.mark.parametrize("measure", ["threshold", "rule"])
@pytest.mark.parametrize("loss", ["qpc", "exponential"])
def test_on_scenarios_the_multiplier_is_the_exact_solvers(loss, measure):
    data = model("nig", 0).sample(np.random.default_rng(0).standard_normal((2000, SIZE + 1)))
    posed = problem(Scenarios(data, np.full(2000, 1 / 2000)), loss, measure)
    found, expected = Resolver(posed, 1e-3, {}).solve(posed.model, None, with_multiplier=True), in_full(posed)
    np.testing.assert_allclose(found.allocation, expected.allocation.value, rtol=1e-8)
    assert found.multiplier == pytest.approx(expected.solution.multiplier, rel=3e-3)


@pytest.mark.parametrize("level", [0.5, 0.99, 1 - 1e-6])
@pytest.mark.parametrize("law", [*LAWS.values(), InverseGaussian(300.0), Gamma(10.0), InverseGamma(1.05)], ids=str)
def test_the_quick_tails_are_the_full_ones(law, level):
    """The entries are plain, all but pure drift, and riskless."""
    drift = np.array([0.2, 1, 0]) * (0 < law.q_limit < np.inf)
    book = mixture(np.array([0.1, -1, 3]), drift, np.array([[1.0], [0.01], [0]]), law)
    (var, _, excess, _), tails = marginal_quantiles(book, 1 - level), EntryTails(book)
    found = [tails.var_cvar(entry, level) for entry in range(3)]
    np.testing.assert_allclose(found, np.c_[var, var + excess / (1 - level)], rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(tails.above(var - 1e-3), marginal_tails(book, var - 1e-3).probability, rtol=1e-4)
