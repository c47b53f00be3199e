"""What must hold of any book, over seeded random ones."""

import copy

import numpy as np
import pytest

from service_tests.books import (
    QPC,
    STUDY,
    allocate,
    coverage,
    estimates,
    gaussian,
    random_measure_request,
    random_request,
    reference,
)


def assert_same(one, other):
    (values, widths), (other_values, other_widths) = one, other
    assert (np.abs(values - other_values) <= 2.5 * (widths + other_widths) + 1e-13 * np.abs(values)).all()


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("make", [random_request, random_measure_request])
def test_fourier_agrees_with_quadrature(make, seed):
    request = make(seed, 10)
    reply = allocate(request, seed=seed, method=["fourier_rqmc", "multilevel_fourier_rqmc"][seed % 2])
    values, widths = estimates(reply)
    assert reply["diagnostics"]["converged"]
    assert reply["diagnostics"]["kkt_residual"] < 1e-5
    assert widths[-1] <= 1e-6 * values[-1]
    assert values[:-2].sum() == pytest.approx(values[-2], abs=1e-12 * np.abs(values).sum())
    assert_same((values, widths), reference(request))


@pytest.mark.parametrize("seed", range(10))
def test_permuting_members_permutes_the_allocation(seed):
    request = random_request(seed, 8)
    positions = np.array(request["portfolio"]["positions"])
    order = np.random.default_rng(seed).permutation(len(positions))
    permuted = allocate(request | {"portfolio": {"positions": positions[order].tolist()}})
    assert_same(estimates(permuted), [found[[*order, -2, -1]] for found in estimates(allocate(request))])


@pytest.mark.parametrize("seed", range(10))
def test_a_certain_loss_is_met_one_for_one(seed):
    request = random_request(seed, 8)
    shifted, positions = copy.deepcopy(request), np.array(request["portfolio"]["positions"])
    shift = np.random.default_rng(seed).normal(size=positions.shape[1])
    key = "mean" if "mean" in request["model"] else "mu"
    shifted["model"][key] = (request["model"][key] + shift).tolist()
    values, widths = estimates(allocate(request))
    assert_same(
        estimates(allocate(shifted)), (values + np.array([*positions @ shift, (positions @ shift).sum(), 0]), widths)
    )


@pytest.mark.parametrize("seed", range(10))
def test_units_and_signs_change_nothing_else(seed):
    request, unit = random_request(seed, 8), 10.0 ** (3 * seed - 12)
    changed = {
        "portfolio": {"positions": (-unit * np.array(request["portfolio"]["positions"])).tolist()},
        "model": request["model"] | {"values": "gains"},
        "loss": request["loss"] | {"scale": unit},
    }
    found = np.array(estimates(allocate(changed)))
    found[:, :-1] /= unit
    assert_same(found, estimates(allocate(request)))


@pytest.mark.parametrize(
    "loss",
    [QPC, {"type": "exponential", "alpha": 1, "beta": 0.5}, {"type": "piecewise_linear", "alpha": 0.5, "beta": 0.3}],
)
def test_more_correlation_needs_more_capital(loss):
    sd = np.array([0.5, 1, 2, 3])
    covariances = [
        (rho + (1 - rho) * np.eye(4)) * np.outer(sd, sd) for rho in (-0.3, 0, 0.5, 0.74, 0.76, 0.99, 0.9999, 1)
    ]
    totals = [allocate({"model": gaussian(covariance), "loss": loss})["total"]["value"] for covariance in covariances]
    assert (np.diff(totals) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method"),
    [("Gaussian", "multilevel_fourier_rqmc"), ("Heavy NIG", "fourier_rqmc"), ("Collinear", "fourier_rqmc")],
)
def test_a_small_budget_covers_without_padding(name, method):
    covered = coverage(STUDY[name], 200, method=method, points=34, shifts=8)
    assert covered.min() >= 0.91
    assert 0.93 <= covered.mean() <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDY)
def test_adaptive_stopping_covers(name):
    assert coverage(STUDY[name], 60).min() >= 0.93
