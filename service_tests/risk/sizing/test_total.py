"""Totals that are given or sized by a rule."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from msrm import ProblemError
from service_tests.books import (
    QPC,
    allocate,
    estimates,
    gaussian,
    nig,
    random_measure_request,
    student_t,
    variance_gamma,
)

COVARIANCE = np.array([[4, 1.8, -0.6], [1.8, 9, 3.6], [-0.6, 3.6, 6.25]])
ROWS = np.random.default_rng(0).multivariate_normal([0.1, 0, -0.2], COVARIANCE, 1000)
MODELS = {
    "gaussian": gaussian(COVARIANCE, [0.1, 0, -0.2]),
    "nig": nig(COVARIANCE, 1.2, [0.05, 0.1, 0]),
    "variance_gamma": variance_gamma(COVARIANCE, 0.6, [0.3, 0, -0.1]),
    "student_t": student_t(COVARIANCE, 6),
    "scenarios": {"type": "scenarios", "data": ROWS.tolist()},
    "t_copula": {
        "type": "t_copula",
        "correlation": [[1, 0.3, 0], [0.3, 1, 0.5], [0, 0.5, 1]],
        "dof": 5,
        "margins": {"dof": 7, "scale": [2, 3, 2.5]},
    },
}
LINEAR, PAIRWISE = ({"type": kind, "alpha": 0.5, "beta": 0.3} for kind in ("piecewise_linear", "pairwise_linear"))


def sized(model, total, loss=QPC, **solver):
    return allocate({"model": MODELS.get(str(model), model), "loss": loss, "measure": {"total": total}}, **solver)


def covers(estimate, truth):
    return estimate["ci"][0] <= truth <= estimate["ci"][1]


@pytest.mark.parametrize("seed", range(30))
def test_the_implied_threshold_gives_the_allocation_back(seed):
    request = random_measure_request(seed)
    bounds = {name: bound for name, bound in request["measure"].items() if name in ("lower", "upper")}
    sd = np.linalg.norm(request["portfolio"]["positions"], axis=1)
    caps = np.array([np.inf if cap is None else cap for cap in bounds.get("upper", [None] * len(sd))])
    total = float(np.clip(1.2 * sd, bounds.get("lower", -np.inf), 0.999 * caps).sum() * 0.9999 + 1e-4 * sd.sum())
    given = allocate(request | {"measure": bounds | {"total": total}}, rtol=1e-9)
    back = allocate(request | {"measure": bounds | {"threshold": given["implied_threshold"]["value"]}}, rtol=1e-9)
    assert given["total"] == {**given["total"], "value": total, "ci": [total, total]}
    assert estimates(given)[0][:-2].sum() == pytest.approx(total, rel=1e-12)
    assert estimates(back)[0] == pytest.approx(estimates(given)[0], rel=1e-5, abs=1e-6 * sd.max())


@pytest.mark.parametrize("loss", [QPC, LINEAR, PAIRWISE], ids=lambda loss: loss["type"])
@pytest.mark.parametrize("model", MODELS)
def test_the_split_does_not_depend_on_the_scale(model, loss):
    small, large = (sized(model, 9.0, loss | {"scale": scale}, rtol=0.05) for scale in (1e-9, 1e12))
    assert small["allocations"] == large["allocations"]
    assert (small["diagnostics"]["converged"], small["warnings"], large["warnings"]) == (True, [], [])


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_daily_returns_and_billions_need_no_scale(unit):
    rule = {"statistic": "var", "level": 0.99, "of": "net"}
    found, plain = sized(gaussian(unit**2 * COVARIANCE), rule), sized(gaussian(COVARIANCE), rule)
    assert (found["diagnostics"]["converged"], found["warnings"]) == (True, [])
    assert estimates(found)[0][:-1] == pytest.approx(unit * estimates(plain)[0][:-1], rel=2e-6)


def test_the_split_is_the_least_expected_loss_on_scenarios():
    def expected(free):
        over = np.maximum(ROWS - [*free, 9 - sum(free)], 0)
        return (ROWS.sum(axis=1) - 9 + over.sum(axis=1) ** 2 / 2 - 1).mean()

    best, reply = optimize.minimize(expected, [3, 3], method="Nelder-Mead", tol=1e-12), sized("scenarios", 9.0)
    assert reply["implied_threshold"]["value"] == pytest.approx(best.fun, abs=1e-9)
    assert estimates(reply)[0][:2] == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize("of", ["net", "gross"])
@pytest.mark.parametrize("model", MODELS)
def test_a_var_total_is_exceeded_as_often_as_its_level_says(model, of):
    measure = {"total": {"statistic": "var", "level": 0.98, "of": of}}
    reply = allocate({"model": MODELS[model], "loss": LINEAR, "measure": measure, "adequacy": True})
    low, high = reply["adequacy"][of]["ci"]
    assert 1.5 * low - 0.5 * high <= 0.02 <= 1.5 * high - 0.5 * low
    assert reply["adequacy"][of]["value"] == pytest.approx(0.02, rel=0.06)


def test_the_net_statistics_of_a_student_have_their_closed_forms():
    sd, score = np.sqrt(COVARIANCE.sum()), stats.t(6).ppf(0.99)
    cvar = stats.t(6).pdf(score) * (6 + score**2) / 5 / 0.01
    for statistic, exact in (("var", sd * score), ("cvar", sd * cvar)):
        total = sized("student_t", {"statistic": statistic, "level": 0.99})["total"]
        assert total["value"] == pytest.approx(exact, rel=1e-12)


def test_a_sampled_rule_covers_the_truth_and_its_error_is_in_every_interval():
    # The largest of three independent normal losses has the distribution function N(x)^3.
    var = stats.norm.ppf(0.99 ** (1 / 3))
    cvar = var + integrate.quad(lambda x: 1 - stats.norm.cdf(x) ** 3, var, 9)[0] / 0.01
    for statistic, exact in (("var", var), ("cvar", cvar)):
        rule = {"statistic": statistic, "level": 0.99, "of": "largest", "count": 1}
        replies = [sized(gaussian(np.eye(3)), rule, seed=seed) for seed in range(12)]
        assert sum(covers(reply["total"], exact) for reply in replies) >= 10
        assert max(np.diff(reply["total"]["ci"])[0] for reply in replies) <= 2 * 3e-3 * exact
        truth = sized(gaussian(np.eye(3)), exact)
        for name in ("lambda", "implied_threshold"):
            assert sum(covers(reply[name], truth[name]["value"]) for reply in replies) >= 10
        assert sum(covers(reply["allocations"][0], exact / 3) for reply in replies) >= 10


@pytest.mark.parametrize("heavy", [False, True], ids=["normal", "each its own NIG"])
def test_no_lobe_is_lost_where_any_of_many_independent_members_may_be_the_largest(heavy):
    size, one = 24, stats.norminvgauss(1, 0) if heavy else stats.norm
    part = {"type": "nig", "alpha": 1, "beta": [0], "delta": 1, "mu": [0], "gamma": [[1]]}
    parts = [{"model": part, "loadings": row[:, None].tolist()} for row in np.eye(size)]
    model = {"type": "sum", "parts": parts} if heavy else gaussian(np.eye(size))
    exact, rule = one.isf(1 - 0.999 ** (1 / size)), {"level": 0.999, "of": "largest", "count": 1}
    totals = [sized(model, rule, LINEAR, seed=seed, rtol=0.01)["total"] for seed in range(8)]
    assert sum(covers(total, exact) for total in totals) >= 7
    assert max(abs(total["value"] - exact) / np.diff(total["ci"])[0] for total in totals) < 1


@pytest.mark.parametrize("method", ["fourier_rqmc", "quadrature"])
@pytest.mark.parametrize("measure", [{}, {"threshold": 1}, {"total": -1}, {"total": 1}], ids=str)
@pytest.mark.parametrize("leak", [0, 1e-7])
def test_two_members_who_hedge_each_other_are_solved_on_their_kink(leak, measure, method):
    model = gaussian([[1, 0.2], [0.2, 2]]) | {"values": "losses"}
    request = {"portfolio": {"positions": [[1, 0], [-1, leak], [0.3, 1]]}, "model": model, "measure": measure}
    request["loss"] = {"type": "pairwise_linear", "alpha": 1, "beta": 0.5}
    found, sampled = allocate(request, method=method), allocate(request, method="saa")
    (values, _), (drawn, widths) = estimates(found), estimates(sampled)
    assert found["diagnostics"]["converged"]
    assert values[0] + values[1] == pytest.approx(0, abs=1e-6)
    assert (np.abs(values - drawn)[:3] <= 2 * widths[:3] + 1e-6).all()


def test_a_book_without_risk_is_sized_without_a_draw():
    total = sized(gaussian(np.zeros((3, 3)), [1, 2, -4]), {"level": 0.999999, "of": "gross"})["total"]
    assert total["ci"] == pytest.approx([3, 3])


def test_a_total_of_nothing_is_not_exceeded_by_a_loss_of_nothing():
    measure = {"total": {"level": 0.5, "of": "gross"}}
    reply = allocate({"model": gaussian([[1]]), "loss": LINEAR, "measure": measure, "adequacy": True})
    assert reply["adequacy"]["gross"]["value"] == pytest.approx(0.5, abs=0.02)


def test_a_total_at_the_sum_of_the_floors_is_the_floors():
    reply = allocate({"model": MODELS["nig"], "loss": QPC, "measure": {"total": 6, "lower": [1, 2, 3]}})
    assert [(member["value"], member["at_bound"]) for member in reply["allocations"]] == [
        (k, "lower") for k in (1, 2, 3)
    ]


@pytest.mark.parametrize(
    ("model", "measure", "pointer", "words"),
    [
        ("gaussian", {"total": 5, "lower": 2}, "/measure/total", "measure.lower adds up to 6"),
        ("gaussian", {"total": {"level": 0.99}, "upper": 2}, "/measure/total", "measure.upper adds up to 6"),
        ("gaussian", {"total": 5, "threshold": 1}, "/measure/threshold", "Leave one"),
        ("gaussian", {"total": 1e29}, "/measure/total", "proportion"),
        ("gaussian", {"total": {"level": 99}}, "/measure/total/level", "at most"),
        ("gaussian", {"total": {"level": 0.99, "of": "all"}}, "/measure/total/of", "gross"),
        ("gaussian", {"total": "var"}, "/measure/total", "a number or an object"),
        ("scenarios", {"total": {"level": 0.9995}}, "/measure/total/level", "at most 0.999,"),
        (gaussian([[1, -1], [-1, 1]]), {"total": {"level": 0.99, "of": "net"}}, "/measure/total/of", "gross"),
    ],
)
def test_refusals_point_and_advise(model, measure, pointer, words):
    with pytest.raises(ProblemError) as caught:
        allocate({"model": MODELS.get(str(model), model), "loss": QPC, "measure": measure})
    (fault,) = caught.value.faults
    assert fault.pointer == pointer
    assert words in fault.message


def test_weighted_scenarios_are_refused_only_if_the_worst_row_outweighs_the_tail():
    losses, light = np.arange(200.0)[:, None], np.append(np.full(10, 0.098), np.full(190, 0.02 / 190))
    model = {"type": "scenarios", "data": losses.tolist(), "weights": light.tolist()}
    # The 95 worst rows weigh 1 %.
    assert sized(model, {"level": 0.99})["total"]["value"] == 104
    with pytest.raises(ProblemError, match="scenarios"):
        sized(model | {"weights": light[::-1].tolist()}, {"level": 0.99})
