"""What a backtest judges, and what it says."""

import numpy as np
import pytest
from scipy import stats

import msrm
from service_tests.histories import POSITIONS, book, returns
from service_tests.tables.files import codes

DATA, QPC = returns(180, "nig"), {"type": "qpc", "alpha": 1}
LOSSES = -DATA @ POSITIONS.T
CANCELLING = np.vstack([POSITIONS[:2], -POSITIONS[:2].sum(axis=0)])
AGGREGATES = {
    "net": lambda losses: losses.sum(axis=-1),
    "gross": lambda losses: losses.clip(0).sum(axis=-1),
    "largest": lambda losses: np.sort(losses.clip(0))[..., -2:].sum(axis=-1),
}


def backtest(data=DATA, level=0.9, allocation=None, window=100, **model):
    return msrm.backtest(book(data, window=window, **model), level=level, allocation=allocation)


def sized(compare=False, **total):
    return {"loss": QPC, "measure": {"total": {"level": 0.9, **total}}, "compare": compare}


@pytest.mark.parametrize("of", AGGREGATES)
@pytest.mark.parametrize("statistic", ["var", "cvar"])
def test_the_total_is_held_against_the_loss_that_its_rule_names(statistic, of):
    reply, figures = backtest(allocation=sized(statistic=statistic, of=of)), AGGREGATES[of](LOSSES)
    windows = np.sort([figures[day : day + 100] for day in range(80)])
    capital = windows[:, -11] if statistic == "var" else windows[:, -10:].mean(axis=1)
    breached, total = figures[100:] > capital, reply.allocation.total
    np.testing.assert_allclose([reply.series.total, reply.series.total_loss], [capital, figures[100:]])
    assert (total.of, total.breaches, reply.series.total_breached) == (of, breached.sum(), breached.tolist())
    expected = (windows > capital[:, None]).sum() / 100
    assert (total.expected, total.peak_to_trough) == pytest.approx((expected, capital.max() / capital.min()))
    assert total.binomial_p_value == pytest.approx(stats.binomtest(total.breaches, 80, expected / 80).pvalue)
    assert f"on {total.breaches} of 80 days, where {expected:.1f} are" in reply.verdict
    assert ("above it on" in reply.verdict) == ((statistic, of) != ("var", "net"))


def test_a_total_at_the_vars_level_has_the_vars_tests():
    reply = backtest(level=0.975, allocation=sized(level=0.975))
    shared = {"days", "breaches", "expected", "zone", "worst_250_days", "findings"}
    assert reply.allocation.total.model_dump(include=shared) == reply.net.model_dump(include=shared)
    assert (reply.verdict.count("of 80 days"), "total capital has the same record" in reply.verdict) == (1, True)


def test_a_fitted_model_expects_the_gross_breaches_of_its_own_draws():
    reply = backtest(DATA[:103], allocation=sized(statistic="cvar", of="gross"), family="gaussian")
    rng, expected = np.random.default_rng(0), 0
    for day, total in enumerate(reply.series.total):
        window = LOSSES[day : day + 100]
        draws = rng.multivariate_normal(window.mean(axis=0), np.cov(window.T, bias=True), 200_000)
        expected += np.mean(AGGREGATES["gross"](draws) > total)
    assert reply.allocation.total.expected == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("family", ["empirical", "gaussian"])
@pytest.mark.parametrize("residual", [0, 0.01, -1])
def test_what_rounding_leaves_of_positions_that_cancel_is_not_judged(residual, family):
    asked = {"loss": QPC, "measure": {"total": 1e5}, "compare": True}
    reply = backtest(DATA[:130], allocation=asked, positions=CANCELLING + residual * np.eye(3), family=family)
    assert (reply.net.days, reply.net.findings, reply.net.shortfall, any(reply.series.breached)) == (0, [], None, False)
    assert reply.verdict.startswith("The positions cancel")
    assert ("riskless_book" in codes(reply), reply.allocation.total.of) == (True, "gross")
    assert [each.rule for each in reply.allocation.splits] == ["shortfall", "own_var"]


def test_positions_that_nearly_cancel_are_tested_with_a_reservation():
    reply = backtest(positions=CANCELLING + 1e3 * np.eye(3))
    assert (reply.net.days, "nearly_nets_to_zero" in codes(reply), "nearly cancel" in reply.verdict) == (80, True, True)


def test_a_hedge_that_breaks_is_a_breach():
    data = DATA[:110, [0, 0, 1]]
    data[-1, 0] -= 0.2
    reply = backtest(data, positions=[[1, 0, 0], [0, -1, 0]])
    assert (reply.net.days, reply.net.breaches, reply.series.breached[-1]) == (1, 1, True)


@pytest.mark.parametrize("family", ["empirical", "gaussian"])
def test_a_member_without_risk_is_not_too_cautious(family):
    _, idle, hedged = backtest(DATA[:, [0, 0, 1]], positions=[[1, 0, 1], [0, 0, 0], [1, -1, 0]], family=family).members
    assert [(each.days, each.expected, each.findings) for each in (idle, hedged)] == [(0, 0, [])] * 2


@pytest.mark.parametrize(
    ("level", "fields", "warned"),
    [(0.99, {}, False), (0.995, {}, True), (0.99, {"horizon": 5}, True), (0.995, {"family": "gaussian"}, False)],
)
def test_a_level_beyond_the_window_earns_a_warning(level, fields, warned):
    reply = backtest(DATA[:110], level, **fields)
    assert ("level_beyond_scenarios" in codes(reply), "too short for this level" in reply.verdict) == (warned, warned)


def test_a_days_warnings_are_kept_and_name_the_member():
    small = backtest(DATA[:105], allocation={"loss": QPC}, positions=np.eye(3))
    assert ("allocation_not_unique" in codes(small), "arbitrary" in small.verdict) == (True, True)
    held = {"names": list("ABCD"), "positions": CANCELLING[[0, 0, 1, 2]] * [[1], [0], [1], [1]]}
    request = book(DATA[:103], window=100, family="gaussian") | {"portfolio": held}
    asked = {"loss": {"type": "pairwise_linear", "alpha": 1, "beta": 0.5}, "measure": {"total": 1e5}}
    warnings = msrm.backtest(request, level=0.9, allocation=asked).warnings
    assert any(each.code == "riskless_member_pays" and "'B'" in each.message for each in warnings)


def test_cvar_fails_under_heavy_tails_though_var_passes():
    data = np.random.default_rng(1).standard_t(3, (1250, 1))
    reply = msrm.backtest(book(data, [[1]], window=250, family="gaussian"), level=0.975, refit_every=10)
    loss, var, cvar = np.array([reply.series.loss, reply.series.var, reply.series.cvar])
    assert reply.net.shortfall.statistic == pytest.approx(np.mean(1 - (var + (loss - var).clip(0) / 0.025) / cvar))
    assert (reply.net.findings, reply.net.shortfall.too_low, "CVaR is too low" in reply.verdict) == ([], True, True)


def test_a_pass_in_the_yellow_zone_is_explained():
    data = np.tile([[1.0], [-1]], (500, 1))
    data[300:480:30] = -10
    reply = backtest(data, 0.99, window=20, positions=[[1]], family="gaussian")
    assert (reply.net.zone, reply.net.findings) == ("yellow", [])
    assert all(words in reply.verdict for words in ("summed loss passes", "yellow zone. That alone fails nothing"))


@pytest.mark.parametrize("family", ["empirical", "gaussian"])
def test_the_rival_splits_are_the_loop_that_one_would_write(family):
    reply, shares = backtest(allocation=sized(compare=True, statistic="cvar"), family=family), []
    total = np.array(reply.series.total)
    for day in range(80):
        window = LOSSES[day : day + 100]
        own, parts = np.sort(window, axis=0)[-11], window[window.sum(axis=1).argsort()[-10:]].mean(axis=0)
        if family == "gaussian":
            mean, covariance, z = window.mean(axis=0), np.cov(window.T, bias=True), stats.norm.ppf(0.9)
            own = mean + z * window.std(axis=0)
            parts = mean + covariance.sum(axis=1) / covariance.sum() ** 0.5 * stats.norm.pdf(z) / 0.1
        shares.append([each / sum(each) for each in (np.array(reply.series.allocations[day]), own, parts)])
    assert [each.rule for each in reply.allocation.splits] == ["shortfall", "own_var", "cvar_contribution"]
    for found, rule in zip(reply.allocation.splits, np.swapaxes(shares, 0, 1), strict=True):
        left, moved = (LOSSES[100:] - rule * total[:, None]).clip(0).sum(axis=1), np.abs(np.diff(rule, axis=0))
        expected = left.mean(), np.sqrt(np.mean(left**2)), moved.sum(axis=1).mean() / 2
        assert (found.mean_uncovered, found.rms_uncovered, found.turnover) == pytest.approx(expected)
    assert "Against pro rata to VaR, the shortfall split leaves" in reply.verdict
