import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from msrm.errors import ProblemError
from msrm.risk.models.mean_variance_mixture import Mixture, Part, gaussian, independent_sum
from msrm.risk.models.mixing.inverse_gaussian import InverseGaussian
from msrm.risk.models.nig import nig
from msrm.risk.var_cvar.importance_sampling import ImportanceSampler
from msrm.risk.var_cvar.inversion import by_inversion
from msrm.risk.var_cvar.mixture import mixture_tail
from msrm.risk.var_cvar.result import CONTRIBUTIONS, TailOptions
from msrm.risk.var_cvar.rqmc import simulate_tail
from msrm.risk.var_cvar.tail_integrals import quantiles
from service_tests.risk.option_books import covers, tail, values

COVARIANCE = np.array([[4.0, -1.5, 0.5], [-1.5, 1.0, 0.0], [0.5, 0.0, 2.0]])


def linear(model, positions=None):
    if positions is None:
        return {"type": "linear", "model": model}
    return {"type": "linear", "portfolio": {"positions": positions}, "model": {"values": "losses", **model}}


def scenarios(data, **fields):
    return linear({"type": "scenarios", "data": np.reshape(data, (len(data), -1)).tolist(), **fields})


def student(dof, margins=None, positions=None):
    correlation = (0.5 + 0.5 * np.eye(3)).tolist()
    margins = {"dof": margins or dof, "scale": [1, 2, 0.5]}
    return linear({"type": "t_copula", "correlation": correlation, "dof": dof, "margins": margins}, positions)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
@pytest.mark.parametrize("level", [0.5, 0.975, 0.9999])
def test_gaussian_contributions_are_the_derivatives_of_cvar(level, scale):
    mean = np.array([0.1, -0.2, 0.0])

    def cvar(sizes):
        return scale * stats.norm(sizes @ mean, np.sqrt(sizes @ COVARIANCE @ sizes)).expect(
            lb=stats.norm.ppf(level, sizes @ mean, np.sqrt(sizes @ COVARIANCE @ sizes)), conditional=True
        )

    model = {"type": "gaussian", "mean": mean.tolist(), "covariance": COVARIANCE.tolist()}
    reply = tail(linear(model, (scale * np.eye(3)).tolist()), level)
    slopes = [(cvar(1 + step) - cvar(1 - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    assert reply.cvar.value == pytest.approx(cvar(np.ones(3)), rel=1e-7)
    assert values(reply.contributions) == pytest.approx(slopes, rel=1e-4)
    assert reply.contributions[1].value < 0
    assert (reply.diagnostics.method, reply.diagnostics.converged) == ("closed_form", True)


def test_a_perfect_hedge_has_no_risk():
    reply = tail(linear({"type": "gaussian", "mean": [0.5], "covariance": [[2]]}, [[0.3], [-0.1], [-0.2]]), 0.99)
    assert covers(reply.var, 0)
    assert covers(reply.cvar, 0)
    assert values(reply.contributions) == pytest.approx([0.15, -0.05, -0.1])
    assert [warning.code for warning in reply.warnings] == ["riskless_book"]
    assert reply.diagnostics.converged


@pytest.mark.parametrize("level", [0.01, 0.5, 0.975, 0.9999])
@pytest.mark.parametrize(("alpha", "beta", "delta"), [(2, 0.5, 1), (0.1, 0.09, 1), (0.05, -0.02, 0.01), (300, 100, 50)])
def test_nig_agrees_with_quadrature_over_its_mixing_variable(alpha, beta, delta, level):
    steepness = np.sqrt(alpha**2 - beta**2)
    mixing = stats.invgauss(1 / (delta * steepness), scale=delta**2)
    logs = np.log(mixing.mean()) + np.linspace(-1, 1, 8001) * np.arccosh(1 + 50 / (delta * steepness))
    weights = np.exp(logs)
    masses = mixing.pdf(weights) * weights * (logs[1] - logs[0])

    def scores(v):
        return (beta * weights - v) / np.sqrt(weights)

    var = optimize.brentq(lambda v: masses @ special.ndtr(scores(v)) - (1 - level), -1e5, 1e5, xtol=1e-15)
    excess = masses @ (np.sqrt(weights) * (scores(var) * special.ndtr(scores(var)) + stats.norm.pdf(scores(var))))
    model = {"type": "nig", "alpha": alpha, "beta": [beta], "delta": delta, "mu": [1], "gamma": [[1]]}
    reply = tail(linear(model), level, rtol=1e-7)
    assert reply.var.value == pytest.approx(1 + var, rel=1e-9)
    assert reply.cvar.value == pytest.approx(1 + var + excess / (1 - level), rel=1e-9)
    assert reply.contributions[0].value == pytest.approx(reply.cvar.value, rel=1e-9)
    assert (reply.diagnostics.method, reply.diagnostics.converged) == ("fourier", True)


@pytest.mark.parametrize("seed", range(4))
def test_inversion_and_simulation_agree_on_sums_of_parts(seed):
    random = np.random.default_rng(seed)
    parts = [gaussian(random.normal(size=3), random.normal(size=(3, 1)) * 10.0**-seed)]
    for shape in 10 ** random.uniform(-0.5, 2, 2):
        root, beta = random.normal(size=(3, 2)), random.normal(size=3)
        parts.append(nig(1.5 * np.linalg.norm(root.T @ beta), beta, shape, np.zeros(3), root))
    model, goal = independent_sum(parts), TailOptions(0.99, rtol=3e-3, confidence=0.9999)
    exact, simulated = mixture_tail(model, goal), simulate_tail(ImportanceSampler(model, goal), goal)
    assert simulated.var.low <= exact.var.value <= simulated.var.high
    assert simulated.cvar.low <= exact.cvar.value <= simulated.cvar.high
    shares, estimates = exact.parts[CONTRIBUTIONS], simulated.parts[CONTRIBUTIONS]
    assert np.all(np.abs(shares.values - estimates.values) <= estimates.half_widths)
    assert shares.values.sum() == pytest.approx(exact.cvar.value, rel=1e-10)


@pytest.mark.parametrize("level", [0.5, 0.975, 0.9999])
def test_a_multivariate_student_has_its_closed_form(level):
    scale = np.array([1, 2, 0.5])
    with_total = (0.5 + 0.5 * np.eye(3)) @ scale * scale
    size, quantile = np.sqrt(with_total.sum()), stats.t.ppf(level, 4)
    factor = integrate.quad(lambda x: x * stats.t.pdf(x, 4), quantile, np.inf)[0] / (1 - level)
    reply = tail(student(4), level, confidence=0.999, rtol=3e-3)
    assert covers(reply.var, size * quantile)
    assert covers(reply.cvar, size * factor)
    assert all(map(covers, reply.contributions, factor * with_total / size))
    assert (reply.diagnostics.converged, reply.warnings) == (True, [])


def test_an_infinite_mean_is_refused_only_where_the_book_holds_it():
    with pytest.raises(ProblemError) as refused:
        tail(student(5, [5, 5, 1]), 0.9)
    assert [(f.pointer, f.code) for f in refused.value.faults] == [("/book/model/margins/dof", "infinite_expectation")]
    assert tail(student(5, [5, 5, 1], [[1, 1, 0]]), 0.9, rtol=0.01).warnings == []


def test_an_infinite_variance_warns():
    assert [warning.code for warning in tail(student(5, [5, 5, 1.8]), 0.9, rtol=0.05).warnings] == ["heavy_tails"]


def test_a_perfectly_hedged_copula_has_no_risk():
    reply = tail(student(5, positions=[[1, 1, 0], [-1, -1, 0]]), 0.99)
    assert (reply.cvar.value, reply.diagnostics.converged) == (pytest.approx(0, abs=1e-12), True)


@pytest.mark.parametrize("count", [10, 100, 1000, 50_000])
@pytest.mark.parametrize("level", [0.5, 0.7, 0.8, 0.9])
def test_a_level_that_falls_on_a_scenario_gives_the_lower_quantile(count, level):
    reply = tail(scenarios(np.arange(1, count + 1)), level)
    assert reply.var.value == round(level * count)
    assert reply.cvar.value == pytest.approx((round(level * count) + 1 + count) / 2, rel=1e-12)


def test_ties_share_the_tail_in_any_order_and_despite_rounding():
    data = np.array([[0.1, 0.2], [0.3, 0.0], [-1, 0], [0, -2]])
    for order in ([0, 1, 2, 3], [3, 1, 0, 2]):
        assert values(tail(scenarios(data[order]), 0.8).contributions) == pytest.approx([0.2, 0.1])


@pytest.mark.parametrize("seed", range(5))
def test_weights_count_like_repeated_scenarios(seed):
    random = np.random.default_rng(seed)
    data, repeats, level = random.integers(-5, 6, (40, 3)), random.integers(0, 5, 40), random.uniform(0.5, 0.99)
    weighted, repeated = tail(scenarios(data, weights=repeats.tolist()), level), np.repeat(data, repeats, axis=0)
    totals = repeated.sum(axis=1)
    assert weighted.var.value == np.quantile(totals, level, method="inverted_cdf")
    assert weighted.cvar.value == pytest.approx(min(v + np.maximum(totals - v, 0).mean() / (1 - level) for v in totals))
    assert values(weighted.contributions) == pytest.approx(values(tail(scenarios(repeated), level).contributions))
    assert sum(values(weighted.contributions)) == pytest.approx(weighted.cvar.value)


def test_a_short_tail_warns_and_its_interval_reaches_beyond_the_data():
    reply = tail(scenarios(np.arange(20)), 0.99)
    assert [warning.code for warning in reply.warnings] == ["few_tail_scenarios"]
    assert reply.var.value == reply.cvar.value == 19 < reply.var.ci[1] <= reply.cvar.ci[1]
    assert tail(scenarios(np.arange(1000)), 0.99).warnings == []
    assert tail(scenarios([3]), 0.9).cvar.ci is None


def test_the_intervals_of_scenarios_cover_the_distribution_they_came_from():
    random, hits = np.random.default_rng(0), []
    exact = tail(linear({"type": "gaussian", "mean": [0, 0, 0], "covariance": COVARIANCE.tolist()}), 0.95)
    for _ in range(200):
        reply = tail(scenarios(random.multivariate_normal(np.zeros(3), COVARIANCE, 500)), 0.95)
        pairs = zip(
            [reply.var, reply.cvar, *reply.contributions], [exact.var, exact.cvar, *exact.contributions], strict=True
        )
        hits.append([covers(found, truth.value) for found, truth in pairs])
    assert reply.diagnostics.interval == "sampling"
    assert np.all(np.mean(hits, axis=0) >= 0.92)
    assert np.mean(hits) < 0.99


def test_scenarios_of_a_matched_book_cover_zero_despite_rounding():
    random = np.random.default_rng(0)
    positions = 1e7 * random.normal(size=(30, 5))
    positions[-1] = -positions[:-1].sum(axis=0)
    reply = tail(linear({"type": "scenarios", "data": random.normal(size=(500, 5)).tolist()}, positions.tolist()), 0.9)
    assert covers(reply.var, 0)
    assert covers(reply.cvar, 0)
    assert [warning.code for warning in reply.warnings] == ["riskless_book"]


def test_the_quantile_is_found_where_a_gaussian_body_meets_a_faint_heavy_tail():
    parts = zip([5.57e-5, -4.97, -18.6], [2.3e-7, 7.6e-3, 0.065], [3317, 0.0164, 0.0015], strict=True)
    total = Mixture(np.zeros(1), tuple(Part(np.sqrt([[v]]), np.array([d]), InverseGaussian(k)) for d, v, k in parts))
    assert quantiles(total, 1e-4, by_inversion)[1].probability == pytest.approx([1e-4], rel=1e-6)
