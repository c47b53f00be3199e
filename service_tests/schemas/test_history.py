import numpy as np
import pandas as pd
import pytest
from scipy import stats

import msrm
from service_tests.histories import POSITIONS, book, business_days, filtered_by_hand, returns
from service_tests.tables.files import codes

FITS = ["gaussian", "nig", "variance_gamma", "student_t"]
LOSS = {"type": "qpc", "alpha": 1, "scale": 1e4}
DATA = returns(400, "nig")
DATES = business_days(400)


def tail(data=DATA, level=0.975, solver=None, **model):
    return msrm.tail_risk(book={"type": "linear", **book(data, **model)}, level=level, solver=solver or {})


def test_the_empirical_family_is_the_filtered_window_summed_over_the_horizon():
    reply = tail(window=300, volatility={"decay": 0.9, "floor": 1}, horizon=3, dates=DATES, names=list("abc"))
    rows = filtered_by_hand(DATA[-300:], 0.9, 1)
    losses = -(rows[2:] + rows[1:-1] + rows[:-2]) @ POSITIONS.sum(axis=0)
    assert reply.var.value == pytest.approx(np.quantile(losses, 0.975, method="inverted_cdf"))
    about = reply.history
    assert (about.rows, about.first_date, about.last_date, about.fit) == (300, DATES[100], DATES[-1], None)
    assert [each.window for each in about.volatility] == pytest.approx(np.sqrt(np.mean(DATA[-300:] ** 2, axis=0)))
    assert [each.name for each in about.volatility if each.ratio >= 1] == list("abc")


def test_overlapping_rows_do_not_count_as_independent():
    sums = np.lib.stride_tricks.sliding_window_view(DATA, 10, axis=0).sum(axis=-1)
    naive, honest = tail(sums, 0.8, type="scenarios"), tail(DATA, 0.8, horizon=10)
    assert honest.cvar.value == pytest.approx(naive.cvar.value)
    assert np.ptp(honest.cvar.ci) > 1.5 * np.ptp(naive.cvar.ci)


@pytest.mark.parametrize("family", FITS)
def test_one_request_is_the_fit_and_then_the_solve(family):
    scenarios = {"type": "scenarios", "data": filtered_by_hand(DATA[-300:]), "values": "gains"}
    fitted = msrm.fit(model=scenarios, family=family)
    expected = msrm.allocate(portfolio={"positions": POSITIONS}, model=fitted.model, loss=LOSS)
    found = msrm.allocate(book(DATA, window=300, volatility={}, family=family), loss=LOSS)
    assert [each.value for each in found.allocations] == pytest.approx([e.value for e in expected.allocations], 1e-4)
    assert found.history.fit.aic == pytest.approx(fitted.diagnostics.aic)
    assert (found.total.data_ci, expected.history) == (None, None)


@pytest.mark.parametrize("family", FITS[:3])
def test_a_horizon_is_the_sum_of_independent_copies(family):
    day = msrm.fit(model=book(DATA)["model"], family=family).model.model_dump()
    three = msrm.fit(model=book(DATA, horizon=3)["model"], family=family).model
    found = tail(family=family, horizon=3).cvar.value
    for model in ({"type": "sum", "values": "gains", "parts": [{"model": day}] * 3}, three):
        linear = {"type": "linear", "portfolio": {"positions": POSITIONS}, "model": model}
        assert msrm.tail_risk(book=linear, level=0.975).cvar.value == pytest.approx(found, rel=1e-6)


def test_a_fitted_history_may_be_part_of_a_sum():
    def total(family):
        model = {"type": "sum", "values": "gains", "parts": [{"model": book(DATA, family=family)["model"]}] * 2}
        return msrm.tail_risk(book={"type": "linear", **book(None), "model": model}, level=0.975).cvar.value

    assert total("nig") == pytest.approx(tail(family="nig", horizon=2).cvar.value, rel=1e-6)
    with pytest.raises(msrm.ProblemError, match="parts/0/model/family"):
        total("empirical")


def test_students_t_scales_its_dispersion():
    day, net = msrm.fit(model=book(DATA)["model"], family="student_t").model, -POSITIONS.sum(axis=0)
    law = stats.t(day.dof, 4 * net @ day.location, np.sqrt(4 * net @ day.dispersion @ net))
    assert tail(family="student_t", horizon=4).var.value == pytest.approx(law.ppf(0.975), rel=1e-6)


def test_a_frames_index_becomes_the_dates():
    frame = pd.DataFrame(DATA, pd.to_datetime(DATES), list("abc"))
    about = tail(frame, window=100).history
    assert (about.first_date, about.last_date, about.volatility[2].name) == (DATES[300], DATES[-1], "c")
    assert tail(frame.reset_index(drop=True)).history.last_date is None
    with pytest.raises(msrm.ProblemError, match="oldest first"):
        tail(frame[::-1])


def spoilt(kind):
    data = DATA.copy()
    rows = {"flat": slice(None), "late": slice(300), "stale": slice(100, 180), "dead": slice(350, None)}[kind]
    data[rows, 0] = 0
    data[349, 0] = -1 if kind == "dead" else data[349, 0]
    return data


@pytest.mark.parametrize("family", ["empirical", *FITS])
@pytest.mark.parametrize("kind", ["flat", "late", "stale", "dead"])
def test_prices_that_stand_still_give_a_result_and_a_warning(kind, family):
    reply = tail(spoilt(kind), family=family, volatility={}, names=list("abc"))
    assert np.isfinite([reply.var.value, *reply.cvar.ci]).all()
    (warning,) = (each for each in reply.warnings if each.code in ("no_movement", "stale_factor", "constant_column"))
    assert (warning.code, "'a'" in warning.message) == ("no_movement" if kind == "flat" else "stale_factor", True)


def test_a_stale_factor_that_nobody_holds_is_not_worth_a_warning():
    assert codes(tail(spoilt("stale"), positions=POSITIONS * [0, 1, 1])) == []


def test_the_filter_gives_a_fixed_rate_no_risk():
    data = np.c_[DATA[:, :2], np.full(400, 1e-4 / 3)]
    assert tail(data, family="nig", volatility={"decay": 0.99}).history.fit.rank == 2


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"window": 401}, "/book/model/window"),
        ({"window": 20, "horizon": 20}, "/book/model/horizon"),
        ({"dates": DATES[1:]}, "/book/model/dates"),
        ({"dates": DATES[::-1]}, "/book/model/dates/1"),
        ({"weights": [1] * 400}, "/book/model/weights"),
        ({"names": ["a"]}, "/book/model/names"),
        ({"family": "nig", "window": 5}, "/book/model/data"),
        ({"family": "nig", "covariance": "shrunk"}, "/book/model/covariance"),
        ({"volatility": {"decay": 94}}, "/book/model/volatility/decay"),
        ({"type": "scenarios", "solver": {"resamples": 50}}, "/solver/resamples"),
        ({"solver": {"resamples": 3}}, "/solver/resamples"),
        ({"solver": {"resamples": 50}, "horizon": 50}, "/solver/resamples"),
    ],
)
def test_refusals(fields, pointer):
    with pytest.raises(msrm.ProblemError) as caught:
        tail(**fields)
    assert (caught.value.faults[0].pointer, "<<" in str(caught.value)) == (pointer, False)


def test_the_data_interval_of_a_gaussian_var_is_that_of_theory():
    """`mean + z sd` has the variance `sd^2 (1 + z^2 / 2) / rows`."""
    reply = tail(returns(4000), 0.99, {"resamples": 300}, family="gaussian")
    error = reply.diagnostics.standard_deviation * np.sqrt((1 + stats.norm.ppf(0.99) ** 2 / 2) / 4000)
    assert np.ptp(reply.var.data_ci) / 2 == pytest.approx(1.96 * error, rel=0.25)
    assert (reply.history.resampling.resamples, reply.history.resampling.failed) == (300, 0)


def estimates(node):
    if isinstance(node, dict) and "ci" in node:
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from estimates(child)


@pytest.mark.parametrize(
    ("family", "extra"),
    [
        ("empirical", {}),
        ("nig", {"measure": {"lower": 0}}),
        ("gaussian", {"measure": {"total": {"statistic": "cvar", "level": 0.975, "of": "net"}}, "adequacy": True}),
    ],
)
def test_every_estimate_has_a_data_interval_around_its_own(family, extra):
    request = book(DATA, family=family, volatility={}) | {"loss": LOSS, "solver": {"resamples": 20}} | extra
    reply = msrm.allocate(request)
    for each in estimates(reply.model_dump()):
        assert each["data_ci"][0] <= each["ci"][0] <= each["ci"][1] <= each["data_ci"][1]
    assert 0.1 < np.ptp(reply.total.data_ci) / reply.total.value < 1.5
    assert msrm.allocate(request).allocations == reply.allocations


@pytest.mark.parametrize("family", ["empirical", "gaussian"])
def test_a_default_fund_is_resampled_too(family):
    fund = {"margin": {"level": 0.9}, "size": {"cover": 2, "level": 0.975}, "floor": 1e3, "solver": {"resamples": 10}}
    reply = msrm.default_fund(book(DATA, family=family) | fund)
    assert all(np.ptp(each["data_ci"]) >= np.ptp(each["ci"]) for each in estimates(reply.model_dump()))
    assert np.ptp(reply.size.data_ci) > 0.1 * reply.size.value
    assert min(member.contribution.data_ci[0] for member in reply.members) >= 1e3


def test_resampling_keeps_todays_volatility():
    calm_then_stormy = DATA * np.where(np.arange(400) < 340, 1, 4)[:, None]
    var = tail(calm_then_stormy, 0.99, {"resamples": 50}, family="gaussian", volatility={}).var
    assert var.data_ci[0] > tail(calm_then_stormy, 0.99, family="gaussian").var.value
    assert np.ptp(var.data_ci) < var.value


def test_resamples_with_no_answer_are_counted_and_leave_no_bound():
    request = book(DATA, family="gaussian") | {"loss": LOSS}
    barely = [1.02 * member.value for member in msrm.allocate(request).allocations]
    reply = msrm.allocate(request, measure={"upper": barely}, solver={"resamples": 30})
    assert (codes(reply), reply.total.data_ci) == (["resamples_failed"], None)
    assert 0 < reply.history.resampling.failed < 30
