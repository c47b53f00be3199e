"""A long floor and a stressed period, against a plain NumPy reading of their definitions."""

import numpy as np
import pytest

import msrm
from service_tests.histories import POSITIONS, book, business_days, filtered_by_hand, returns
from service_tests.tables.files import codes

FAMILIES = ["empirical", "gaussian", "nig", "variance_gamma", "student_t"]
# A storm, and then calm. The window is of the calm alone.
DATA = returns(500, "nig") * np.where((np.arange(500) >= 40) & (np.arange(500) < 100), 3, 1)[:, None]
DATES, WINDOW, LEVEL = business_days(500), 200, 0.96
STORM = {"start": DATES[40], "end": DATES[99], "weight": 0.2}
TOOLS = {
    "floor": {"volatility": {"floor": 1, "floor_window": 480}},
    "stressed": {"volatility": {}, "stressed": STORM},
    "both": {"volatility": {"floor": 1, "floor_window": 480}, "stressed": STORM},
}


def history(rows=500, **fields):
    return book(DATA[:rows], **{"dates": DATES[:rows], "window": WINDOW, **fields})


def tail(request, **solver):
    return msrm.tail_risk(book={"type": "linear", **request}, level=LEVEL, solver=solver)


def by_hand(rows, tool, overlap):
    """The scenarios and their weights, from the first so many rows."""
    past, floored = DATA[:rows], tool != "stressed"
    periods = [filtered_by_hand(past[-WINDOW:], 0.94, 1, past[-480:]) if floored else filtered_by_hand(past[-WINDOW:])]
    periods += [past[40:100]] * (tool != "floor")
    sums = [np.array([each[n : n + overlap].sum(axis=0) for n in range(len(each) - overlap + 1)]) for each in periods]
    weights = [np.full(len(each), share / len(each)) for each, share in zip(sums, (0.8, 0.2), strict=False)]
    return np.vstack(sums), np.hstack(weights) / np.hstack(weights).sum()


def var_and_cvar(data, weights):
    losses = -data @ POSITIONS.sum(axis=0)
    var = float(np.quantile(losses, LEVEL - 1e-12, weights=weights, method="inverted_cdf"))
    return var, var + weights @ (losses - var).clip(0) / (1 - LEVEL)


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("tool", TOOLS)
def test_the_empirical_family_alone_and_in_a_backtest(tool, horizon):
    reply = tail(history(horizon=horizon, **TOOLS[tool]))
    assert (reply.var.value, reply.cvar.value) == pytest.approx(var_and_cvar(*by_hand(500, tool, horizon)))
    series = msrm.backtest(history(215, horizon=horizon, **TOOLS[tool]), level=LEVEL).series
    expected = [var_and_cvar(*by_hand(row, tool, horizon)) for row in series.rows]
    np.testing.assert_allclose(np.transpose([series.var, series.cvar]), expected)


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("tool", TOOLS)
def test_a_gaussian_has_the_weighted_moments(tool, horizon):
    data, weights = by_hand(500, tool, 1)
    fitted = msrm.fit(model=history(horizon=horizon, **TOOLS[tool])["model"], family="gaussian").model
    np.testing.assert_allclose(fitted.mean, horizon * weights @ data)
    np.testing.assert_allclose(fitted.covariance, horizon * np.cov(data.T, aweights=weights, bias=True))


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("family", FAMILIES[1:])
def test_a_family_is_fitted_to_those_rows(family, tool):
    data, weights = by_hand(500, tool, 1)
    # Whole copies of the rows stand for their weights, so no weighted fit is trusted.
    copies = np.round(6 * weights / weights.max()).astype(int)
    np.testing.assert_allclose(copies / copies.sum(), weights)
    scenarios = {"type": "scenarios", "data": data.repeat(copies, axis=0), "values": "gains"}
    plain = {"portfolio": {"positions": POSITIONS}, "model": msrm.fit(model=scenarios, family=family).model}
    # A variance gamma's likelihood has a pole on every row, so where its search ends is less sure.
    within = 2e-2 if family == "variance_gamma" else 2e-3
    assert tail(history(family=family, **TOOLS[tool])).cvar.value == pytest.approx(tail(plain).cvar.value, rel=within)


@pytest.mark.parametrize("horizon", [1, 2])
@pytest.mark.parametrize("family", FAMILIES)
def test_resamples_keep_both(family, horizon):
    fields = {"family": family, "horizon": horizon}
    calm = tail(history(volatility={}, **fields)).var.value
    reply = tail(history(**fields, **TOOLS["both"]), resamples=20)
    low, high = reply.var.data_ci
    # Resamples that lost either would scatter around the calm figure, and the interval would reach it.
    assert calm < low < reply.var.value < high
    assert reply.history.resampling.failed == 0


def test_the_data_interval_under_a_stressed_period_is_that_of_theory():
    rows = returns(900, seed=3) * np.where(np.arange(900) < 300, 3, 1)[:, None]
    dates = business_days(900)
    request = book(rows, dates=dates, window=600, family="gaussian", stressed={"start": dates[0], "end": dates[299]})
    reply, losses = tail(request, resamples=300), -rows @ POSITIONS.sum(axis=0)
    # The influence of a row on `mean + z sd`, within each period.
    sd = np.sqrt(0.25 * np.mean(losses[:300] ** 2) + 0.75 * np.mean(losses[300:] ** 2))
    influence = losses + 1.7507 * losses**2 / (2 * sd)
    error = np.sqrt(0.25**2 * influence[:300].var() / 300 + 0.75**2 * influence[300:].var() / 600)
    assert np.ptp(reply.var.data_ci) / 2 == pytest.approx(1.96 * error, rel=0.35)


def test_what_the_rows_do_not_yet_hold_is_said():
    assert "floor_window_short" in codes(tail(history(300, **TOOLS["floor"])))
    later = {"start": DATES[205], "end": DATES[220]}
    reply, plain = (msrm.backtest(history(210, stressed=each), level=LEVEL) for each in (later, None))
    assert (reply.series.cvar[:6], reply.series.cvar[6] == plain.series.cvar[6]) == (plain.series.cvar[:6], False)
    said = {each.code: each.message for each in reply.warnings}
    assert ("On 6 of 10" in said["stressed_period_ahead"], "On 4 of 10" in said["stressed_period_open"]) == (True, True)


@pytest.mark.parametrize(
    ("fields", "pointer", "code"),
    [
        ({"stressed": STORM, "dates": None}, "/book/model/dates", "missing_field"),
        ({"stressed": {"start": "1990-01-01", "end": "1991-01-01"}}, "/book/model/stressed", "empty_period"),
        ({"stressed": {"start": DATES[9], "end": DATES[0]}}, "/book/model/stressed", "empty_period"),
        ({"stressed": {"start": DATES[0], "end": DATES[2]}, "horizon": 4}, "/book/model/stressed", "empty_period"),
        ({"stressed": STORM | {"weight": 1}}, "/book/model/stressed/weight", "out_of_range"),
        ({"volatility": {"floor_window": 1}}, "/book/model/volatility/floor_window", "out_of_range"),
    ],
)
def test_refusals(fields, pointer, code):
    with pytest.raises(msrm.ProblemError) as caught:
        tail(history(**fields))
    assert (caught.value.faults[0].pointer, caught.value.faults[0].code) == (pointer, code)
