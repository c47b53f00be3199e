import numpy as np
import pytest
from scipy import stats

import msrm
from msrm.client.local import InProcess
from service_tests.histories import POSITIONS, book, filtered_by_hand, returns
from service_tests.tables.files import codes

DATA = returns(260, "clustered")
LOSS = {"type": "qpc", "alpha": 1, "scale": 1e4}
SIZED = {"loss": LOSS, "measure": {"total": {"statistic": "var", "level": 0.9, "of": "net"}}}
WITH_SUM = -np.vstack([POSITIONS, POSITIONS.sum(axis=0)])


def backtest(data=DATA, level=0.9, request=None, window=100, **model):
    return msrm.backtest(book(data, window=window, **model), level=level, **(request or {}))


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("family", ["empirical", "gaussian"])
def test_it_is_the_loop_that_one_would_write(family, horizon):
    starts, forecasts, losses = range(100, 261 - horizon, horizon), [], []
    for start in starts:
        past = filtered_by_hand(DATA[start - 100 : start]) @ WITH_SUM.T
        sums = np.array([past[row : row + horizon].sum(axis=0) for row in range(101 - horizon)])
        normal = stats.norm.ppf(0.9, horizon * past.mean(axis=0), np.sqrt(horizon) * past.std(axis=0))
        forecasts.append(normal if family == "gaussian" else np.sort(sums, axis=0)[-1 - len(sums) // 10])
        losses.append(WITH_SUM @ DATA[start : start + horizon].sum(axis=0))
    reply = backtest(family=family, horizon=horizon, volatility={}, dates=[f"day {row}" for row in range(260)])
    assert (reply.days, reply.series.dates) == (len(starts), [f"day {row}" for row in starts])
    np.testing.assert_allclose([reply.series.var, reply.series.loss], np.array([forecasts, losses])[:, :, -1])
    assert [each.breaches for each in (*reply.members, reply.net)] == np.greater(losses, forecasts).sum(0).tolist()


def test_a_loss_equal_to_the_var_is_no_breach():
    data = np.random.default_rng(0).integers(-2, 3, (200, 2)) * [0.1, 0]
    reply = backtest(data, positions=[[1, 0], [0, 1]])
    assert (max(reply.series.loss), min(reply.series.var)) == (0.2, 0.2)
    assert [each.breaches for each in (*reply.members, reply.net)] == [0, 0, 0]


@pytest.mark.parametrize("family", ["empirical", "gaussian", "nig", "variance_gamma", "student_t"])
def test_a_day_is_the_request_for_its_window_and_sees_no_later_row(family):
    data, model = returns(208, "nig"), {"family": family, "volatility": {}, "window": 200}
    reply = backtest(data, request={"allocation": SIZED}, **model)
    alone = book(data[:-1], **model)
    tail = msrm.tail_risk(book={"type": "linear", **alone}, level=0.9)
    assert (reply.series.var[-1], reply.series.cvar[-1]) == pytest.approx((tail.var.value, tail.cvar.value), rel=2e-3)
    capital = [member.value for member in msrm.allocate(alone | SIZED).allocations]
    assert reply.series.allocations[-1] == pytest.approx(capital, abs=3e-3 * sum(capital))

    data[204:] *= -3
    changed = backtest(data, request={"allocation": SIZED}, **model).series
    for name in ("var", "cvar", "total", "allocations"):
        before, after = getattr(reply.series, name), getattr(changed, name)
        assert (before[:5] == after[:5], before[5] == after[5]) == (True, False)


def test_a_forecast_stands_until_the_next_fit():
    daily, weekly = backtest(volatility={}), backtest(request={"refit_every": 5}, volatility={})
    assert weekly.series.var == np.repeat(daily.series.var[::5], 5).tolist()


def test_the_capitals_breaches_and_rises_follow_from_the_series():
    reply = backtest(request={"allocation": SIZED}, family="gaussian")
    found, capital = reply.allocation, np.array(reply.series.allocations)
    assert (found.total.breaches, found.total.expected) == (reply.net.breaches, pytest.approx(16, rel=1e-4))
    losses = DATA[100:] @ WITH_SUM[:-1].T
    assert [member.breaches for member in found.members] == (losses > capital).sum(axis=0).tolist()
    assert found.gross_breaches == (losses.clip(0).sum(axis=1) > reply.series.total).sum()
    past = [DATA[day : day + 100] @ WITH_SUM[0] for day in range(160)]
    expected = stats.norm.sf(capital[:, 0], np.mean(past, axis=1), np.std(past, axis=1)).sum()
    assert found.members[0].expected == pytest.approx(expected)
    rises = {rise.days: rise.amount for rise in found.members[1].largest_rises}
    assert rises == pytest.approx({days: (capital[days:, 1] - capital[:-days, 1]).max() for days in (1, 5, 30)})


def test_the_verdict_fails_a_model_that_ignores_a_storm():
    data = returns(750) * np.interp(np.arange(750), [400, 500], [1, 4])[:, None]
    plain, filtered = (backtest(data, 0.99, window=250, family="gaussian", volatility=v) for v in (None, {}))
    assert {"too_many_breaches", "red_zone"} <= set(plain.net.findings)
    assert ("summed loss fails" in plain.verdict, "summed loss passes" in filtered.verdict) == (True, True)


def test_days_whose_fit_fails_are_counted_and_reported():
    data = DATA.copy()
    data[20:140] = 0
    reply = backtest(data, family="gaussian")
    (failure,) = reply.failures
    assert (failure.stage, failure.code, failure.days) == ("forecast", "no_variation", list(range(20, 41)))
    assert [day for day, var in enumerate(reply.series.var) if var is None] == failure.days
    assert (reply.days, reply.net.expected, reply.diagnostics.converged) == (160, 13.9, False)
    assert {"days_failed", "stale_factor"} <= set(codes(reply))
    assert "On 21 days" in reply.verdict


def test_a_day_whose_solve_fails_keeps_its_var():
    typical = np.median(backtest(DATA[:140], request={"allocation": {"loss": LOSS}}).series.total)
    reply = backtest(DATA[:140], request={"allocation": {"loss": LOSS, "measure": {"upper": typical / 3}}})
    (failure,) = reply.failures
    assert (failure.stage, failure.code, "allocation.measure.upper" in failure.message) == (
        "allocation",
        "infeasible",
        True,
    )
    assert [day for day, capital in enumerate(reply.series.allocations) if capital is None] == failure.days
    assert (reply.allocation.days, None in reply.series.var) == (40 - len(failure.days), False)


@pytest.mark.parametrize("family", ["empirical", "gaussian"])
def test_positions_that_cancel_breach_nothing_by_rounding(family):
    reply = backtest(positions=np.array([[0.1, 0.7, 1], [0.2, -0.3, 2], [-0.3, -0.4, -3]]), family=family)
    assert (reply.net.breaches, codes(reply)) == (0, ["riskless_book"])
    assert all(member.breaches for member in reply.members)
    assert reply.verdict.startswith("The positions cancel, so only the members are tested. ")


def test_progress_counts_the_days():
    seen = []
    InProcess(seen.append).backtest(book(DATA[:104], window=100, family="nig"), level=0.9)
    assert [(each.stage, each.iteration, each.fraction) for each in seen] == [
        ("backtesting", n, n / 4) for n in range(4)
    ]


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"window": None}, "/model/window"),
        ({"window": 260}, "/model/window"),
        ({"type": "scenarios"}, "/model/type"),
        ({"level": 0.01}, "/level"),
        ({"family": "nig", "window": 4}, "/model"),
        ({"data": np.zeros((60_000, 3))}, "/model/data"),
        ({"request": {"allocation": {"loss": LOSS, "measure": {"lower": [0, 0]}}}}, "/allocation/measure/lower"),
        ({"request": {"allocation": {"loss": LOSS, "solver": {"resamples": 50}}}}, "/allocation/solver/resamples"),
        ({"request": {"allocation": {"loss": LOSS, "solver": {"method": "quadrature"}}}}, "/allocation/solver/method"),
        (
            {"request": {"allocation": {"loss": {"type": "weighted_exponential", "rates": [1], "power": 1}}}},
            "/allocation/loss/rates",
        ),
    ],
)
def test_refusals(fields, pointer):
    with pytest.raises(msrm.ProblemError) as caught:
        backtest(**fields)
    assert (caught.value.faults[0].pointer, "<<" in str(caught.value)) == (pointer, False)
