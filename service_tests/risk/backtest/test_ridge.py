import numpy as np
import pytest
from scipy import stats

from msrm.risk.backtest.ridge import excess_law, ridge_test
from msrm.risk.backtest.tails import var_and_cvar
from msrm.risk.models.mean_variance_mixture import gaussian, mixture
from msrm.risk.models.mixing.inverse_gamma import InverseGamma
from msrm.risk.models.scenarios import Scenarios

LEVEL, ROWS = 0.95, np.random.default_rng(0).standard_t(4, 200)
# Each model, and its twin in SciPy.
LAWS = {
    "gaussian": (gaussian(np.full(1, 0.3), np.eye(1)), stats.norm(0.3).rvs),
    "student": (mixture(np.zeros(1), np.zeros(1), np.eye(1), InverseGamma(3.0)), stats.t(3).rvs),
    "scenarios": (
        Scenarios(ROWS[:, None], np.full(200, 1 / 200)),
        lambda size, random_state: random_state.choice(ROWS, size),
    ),
}


def forecasts(model, sizes):
    (var,), (cvar,) = var_and_cvar(model, LEVEL)
    laws = [excess_law(model.scaled(size), size * var, size * cvar) for size in sizes]
    return var * sizes, cvar * sizes, np.array(laws)


@pytest.mark.parametrize("name", LAWS)
def test_the_law_of_the_excess_has_the_tails_mass_and_mean(name):
    (var,), (cvar,), ((chances, sizes),) = forecasts(LAWS[name][0], np.ones(1))
    assert (chances.sum(), chances @ sizes) == pytest.approx((1 - LEVEL, (1 - LEVEL) * (cvar - var)))


@pytest.mark.parametrize("days", [20, 300])
@pytest.mark.parametrize("name", LAWS)
def test_the_p_value_is_that_of_plainly_simulated_backtests(name, days):
    model, draw = LAWS[name]
    sizes = np.linspace(1, 5, days)
    var, cvar, laws = forecasts(model, sizes)
    losses = sizes * draw(size=(10_000, days), random_state=np.random.default_rng(1))
    statistics = (1 - (var + np.maximum(losses - var, 0) / (1 - LEVEL)) / cvar).mean(axis=1)
    for share, within in ((0.01, 0.004), (0.05, 0.01), (0.4, 0.03)):
        row = statistics.argsort()[int(share * len(losses))]
        found = ridge_test(losses[row], var, cvar, laws, LEVEL)
        assert found.statistic == pytest.approx(statistics[row])
        assert found.p_value == pytest.approx(np.mean(statistics <= statistics[row] + 1e-12), abs=within)


def test_days_without_a_positive_cvar_are_left_out():
    var, cvar, laws = forecasts(LAWS["gaussian"][0], np.ones(4))
    found = ridge_test(np.zeros(4), var, cvar * [1, 0, -1, 1], laws, LEVEL)
    assert (found.days, found.p_value, found.statistic) == (2, 1, pytest.approx(1 - var[0] / cvar[0]))
    assert ridge_test(np.zeros(4), var, -cvar, laws, LEVEL) is None
