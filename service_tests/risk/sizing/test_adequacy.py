"""The cover that an allocation gives, against closed forms and plain counting."""

import numpy as np
import pytest
from scipy import stats

from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.points import Stream
from msrm.risk.sizing.adequacy import adequacy
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.sizing.simulation import SamplingOptions
from service_tests.books import QPC, allocate, capital_problem, gaussian, nig, variance_gamma

LINEAR = {"type": "piecewise_linear", "alpha": 0.5, "beta": 0.3}
COVARIANCE = [[4, 1.8, -0.6], [1.8, 9, 3.6], [-0.6, 3.6, 6.25]]
TWO_PARTS = {
    "type": "sum",
    "parts": [{"model": nig(COVARIANCE, 1, [0.1, 0, 0])}, {"model": variance_gamma(np.eye(3), 1)}],
}
T_COPULA = {"type": "t_copula", "correlation": np.eye(3).tolist(), "dof": 4, "margins": {"dof": 5, "scale": [1, 2, 3]}}


def held(model, capital, **solver):
    measure = {"total": float(np.sum(capital)), "lower": list(capital), "upper": list(capital)}
    return allocate({"model": model, "loss": LINEAR, "measure": measure, "adequacy": True}, **solver)["adequacy"]


def column(adequacy, name):
    return np.array([[member[name]["value"], *(member[name]["ci"] or (0, np.inf))] for member in adequacy["members"]]).T


def test_independent_normal_members_have_closed_forms():
    capital, sd = np.array([2.0, 5, 12]), np.array([1, 2, 3])
    found, z = held(gaussian(np.diag(sd**2)), capital.tolist()), capital / sd
    assert column(found, "breach_probability")[0] == pytest.approx(stats.norm.sf(z), rel=1e-12)
    assert column(found, "expected_excess")[0] == pytest.approx(
        sd * (stats.norm.pdf(z) - z * stats.norm.sf(z)), rel=1e-11
    )
    assert found["net"]["value"] == pytest.approx(stats.norm.sf(19 / np.sqrt(14)), rel=1e-12)
    ends = [held(gaussian(np.diag(sd**2)), capital.tolist(), seed=seed)["any_member"]["ci"] for seed in range(12)]
    assert sum(low <= 1 - stats.norm.cdf(z).prod() <= high for low, high in ends) >= 10


@pytest.mark.parametrize("model", [TWO_PARTS, T_COPULA, variance_gamma(1e-6 * np.eye(3), 0.5, [1, 2, 3])], ids=range(3))
def test_every_figure_agrees_with_counting_draws_and_is_sharp(model):
    capital = [3.0, 5, 6]
    found, source = held(model, capital), capital_problem({"model": model, "loss": QPC}).model
    x = source.sample(Stream(source.dimension, "sobol", 5).scores(2**17))
    counted = [*(x > capital).mean(0), *np.maximum(x - capital, 0).mean(0)]
    counted += [(x.sum(1) > 14).mean(), (np.maximum(x, 0).sum(1) > 14).mean(), (x > capital).any(1).mean()]
    figures = [member[name] for name in ("breach_probability", "expected_excess") for member in found["members"]]
    for figure, count in zip([*figures, found["net"], found["gross"], found["any_member"]], counted, strict=True):
        half_width = np.diff(figure["ci"])[0] / 2
        assert half_width <= max(0.05 * figure["value"], 1e-4)
        assert abs(figure["value"] - count) <= 1.5 * half_width + 0.02 * count


def test_a_rare_breach_of_a_sampled_model_is_reached_and_not_called_impossible():
    (value, low, high), exact = column(held(T_COPULA, [30.0, 60, 90]), "breach_probability"), stats.t(5).sf(30)
    assert (value > 0).all()
    assert (low <= 1.2 * exact).all()
    assert (0.8 * exact <= high).all()


def test_scenarios_are_counted_with_the_binomial_interval():
    data = np.column_stack([np.arange(100.0), np.arange(100.0)[::-1], np.ones(100)])
    found = held({"type": "scenarios", "data": data.tolist()}, [94.0, 200, 1])
    value, low, high = column(found, "breach_probability")
    assert value == pytest.approx([0.05, 0, 0])
    assert (low[0], high[0]) == pytest.approx(stats.binomtest(5, 100).proportion_ci())
    assert high[1] == pytest.approx(stats.binomtest(0, 100).proportion_ci().high)
    # No scenario shows how large the second member's excess could be. The third has no risk.
    excesses = [member["expected_excess"] for member in found["members"]]
    assert [excess["value"] for excess in excesses] == pytest.approx([0.15, 0, 0])
    assert (excesses[1]["ci"], excesses[2]["ci"]) == (None, [0, 0])


def test_a_riskless_member_that_holds_its_loss_is_never_breached():
    request = {"model": gaussian(np.diag([4, 0]), [0, 0.3]), "loss": QPC | {"scale": 0.7}, "adequacy": True}
    found = allocate(request)["adequacy"]
    assert found["members"][1]["breach_probability"]["ci"] == [0, 0]
    assert found["any_member"]["value"] == pytest.approx(found["members"][0]["breach_probability"]["value"], rel=1e-4)


@pytest.mark.parametrize(("capital", "counted"), [(1.5, True), (4.0, False)])
def test_a_rough_count_serves_common_breaches_and_leaves_rare_ones_to_the_full_method(capital, counted):
    model = capital_problem({"model": gaussian(np.eye(3)), "loss": QPC}).model
    held, total = Intervals.around(np.full(3, capital), 0.0), Interval.around(capital, 0.0)
    found = adequacy(model, held, total, SamplingOptions(1e-6, 0.95, 0, 0), rough_draws=8000).any_member
    assert found.value == pytest.approx(1 - stats.norm.cdf(capital) ** 3, rel=0.05)
    assert (found.half_width > 0.2 * found.value) == counted
