"""Solutions against closed forms, published figures, and optimality checked on the loss itself."""

import numpy as np
import pytest
from scipy import optimize, stats

from msrm.risk.numerics.points import Stream
from msrm.schemas.allocation.operation import EXAMPLES
from service_tests.books import EXPONENTIAL_2, NIG_3, QPC, STUDY, allocate, capital_problem, estimates, gaussian

METHODS = ["fourier_rqmc", "multilevel_fourier_rqmc", "quadrature"]


def assert_covers(reply, members):
    values, widths = (found[: len(members)] for found in estimates(reply))
    assert reply["diagnostics"]["converged"]
    assert (np.abs(values - members) <= 1.5 * widths + 1e-14 * np.abs(members)).all()


def exponential_optimum(covariance, alpha, beta):
    """Each member holds `beta var / 2` and one common amount, which solves an equation in one unknown."""
    size, own = len(covariance), beta * np.diag(covariance) / 2
    systemic = np.log(alpha) + beta**2 * covariance.sum() / 2 - beta * own.sum()

    def excess(extra):
        return np.logaddexp(np.log(size) - beta * extra, systemic - beta * size * extra) - np.log(alpha + size)

    return own + optimize.brentq(excess, -10, 1e6, xtol=1e-15)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [0.01, 1, 900])
def test_the_exponential_loss_has_its_closed_form_even_where_it_would_overflow(method, size):
    covariance = size * np.array([[1, 0.5, 0.2], [0.5, 2, 0.9], [0.2, 0.9, 3]])
    reply = allocate(
        {"model": gaussian(covariance), "loss": {"type": "exponential", "alpha": 0.5, "beta": 1.2}}, method=method
    )
    assert_covers(reply, exponential_optimum(covariance, 0.5, 1.2))
    assert reply["diagnostics"]["points"] == 0


@pytest.mark.parametrize("method", METHODS[:2])
def test_section_6_1_runs_as_published(method):
    reply = allocate(EXPONENTIAL_2, method=method, sequence="sobol", points=2048, shifts=32)
    assert_covers(reply, exponential_optimum(np.array([[1, 0.5], [0.5, 1]]), 1, 1))
    assert reply["allocations"][0]["value"] == pytest.approx(0.636415978, abs=1e-9)
    assert (reply["diagnostics"]["points"], reply["diagnostics"]["shifts"]) == (2048, 32)


@pytest.mark.parametrize("model", [EXPONENTIAL_2["model"], STUDY["Heavy NIG"]["model"]])
def test_exponential_terms_are_really_integrated_on_a_fixed_budget(model):
    request = {"model": model, "loss": {"type": "exponential", "alpha": 1, "beta": 0.05}}
    exact = allocate(request)["total"]["value"]
    errors = [abs(allocate(request, points=points)["total"]["value"] - exact) for points in (8, 128)]
    assert errors[0] > 1e-7
    assert errors[1] < 1e-11


@pytest.mark.parametrize("method", METHODS)
def test_the_allocation_of_armenti_and_others(method):
    reply = allocate({"model": gaussian([[0.5, 0.25, 0], [0.25, 0.5, 0], [0, 0, 0.6]]), "loss": QPC}, method=method)
    assert estimates(reply)[0][:3] == pytest.approx([-0.020003, -0.020003, -0.125253], abs=2e-6)
    assert reply["diagnostics"]["condition_number"] == pytest.approx(11.231978, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_ill_conditioned_nig_example(method):
    reply = allocate(NIG_3, method=method)
    assert estimates(reply)[0][:3] == pytest.approx([-0.3046261385, -0.2396762267, -0.2759869072], abs=3e-7)
    assert reply["diagnostics"]["condition_number"] == pytest.approx(654452, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_piecewise_linear_loss_puts_every_member_at_one_quantile(method):
    sd, mean, normal = np.array([1e-3, 1, 50]), np.array([5, -1, 0]), stats.norm
    request = {"model": gaussian(np.diag(sd**2), mean), "loss": {"type": "piecewise_linear", "alpha": 0, "beta": 0.25}}
    score = optimize.brentq(lambda z: 0.75 * (normal.pdf(z) - z * normal.sf(z)) - 0.25 * z, 0, 5, xtol=1e-15)
    assert_covers(allocate(request, method=method), mean + score * sd)


@pytest.mark.parametrize(
    "title",
    [
        title
        for title, request in EXAMPLES.items()
        if request["model"]["type"] not in ("scenarios", "t_copula") and "adequacy" not in request
    ],
)
def test_simulating_the_loss_confirms_the_optimum(title):
    case, reply = capital_problem(EXAMPLES[title]), allocate(EXAMPLES[title])
    problem, allocation = case.scaled, estimates(reply)[0][:-2] / case.scale
    excess = problem.model.sample(Stream(problem.model.dimension, "sobol", 0).scores(2**16)) - allocation
    multiplier = reply["lambda"]["value"]
    slack = problem.loss(excess).mean() - problem.threshold - problem.risk_tolerance * allocation.sum()
    assert multiplier * slack == pytest.approx(0, abs=5e-3 * problem.model.sd.sum())
    for member in range(2):
        step = 0.01 * problem.model.sd[member] * (np.arange(len(allocation)) == member)
        slope = (problem.loss(excess + step) - problem.loss(excess - step)).mean() / (2 * step.sum())
        saving = multiplier * (slope + problem.risk_tolerance)
        assert saving < 1 if reply["allocations"][member]["at_bound"] else saving == pytest.approx(1, abs=0.02)
