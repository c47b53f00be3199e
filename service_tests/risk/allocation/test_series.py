"""The pairs of large books by Mehler's series, against quadrature and against RQMC."""

import numpy as np
import pytest

from msrm.risk.allocation.estimators import series_pairs
from msrm.schemas.allocation.operation import EXAMPLES
from service_tests.books import QPC, allocate, estimates, factor_book, gaussian, nig, reference, variance_gamma

ROWS = np.random.default_rng(0).normal(size=(16, 3)) * [3, 1, 0.3] * np.geomspace(0.01, 10, 16)[:, None]
ROWS[1], ROWS[2] = 2 * ROWS[0], -3 * ROWS[0] + 1e-7
MODELS = {
    "gaussian": gaussian(np.eye(3), [0.1, 0, -0.2]),
    "nig": nig(np.eye(3), 0.5, [0.1, -0.2, 0.1]),
    "variance gamma": variance_gamma(np.eye(3), 1, [0.2, 0.1, -0.3]),
}


def book(model, rows=ROWS, **fields):
    return {"portfolio": {"positions": rows.tolist()}, "model": model | {"values": "losses"}, "loss": QPC, **fields}


def assert_covers(request, reply):
    (values, widths), (exact, doubt) = estimates(reply), reference(request)
    assert reply["diagnostics"]["converged"]
    assert (np.abs(values - exact) <= 2 * widths + doubt).all()


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.parametrize("name", MODELS)
def test_wedges_copies_and_plain_pairs_are_settled_by_the_series(name, rtol):
    reply = allocate(request := book(MODELS[name]), rtol=rtol)
    assert reply["diagnostics"]["pairs"] == {"series": 120, "rqmc": 0}
    assert_covers(request, reply)


@pytest.mark.parametrize(("name", "by_series"), [("gaussian", 120), ("nig", 0)])
def test_rqmc_takes_over_only_where_the_bound_cannot_reach_a_tight_tolerance(name, by_series):
    reply = allocate(request := book(MODELS[name]), rtol=1e-8)
    assert reply["diagnostics"]["pairs"] == {"series": by_series, "rqmc": 120 - by_series}
    assert_covers(request, reply)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4])
@pytest.mark.parametrize("request_", [factor_book(14, 1), factor_book(14, 2, 1), book(MODELS["nig"])], ids=range(3))
def test_the_bound_holds_where_the_series_is_all_the_error(request_, accuracy, monkeypatch):
    monkeypatch.setattr(series_pairs, "_FIRST_ACCURACY", 1e9)
    for name in ("_COARSEST", "_FINEST"):
        monkeypatch.setattr(series_pairs, name, accuracy)
    monkeypatch.setattr("msrm.risk.allocation.estimators.fourier_rqmc.FourierRqmc.refine", lambda *_: False)
    (values, widths), (exact, _) = estimates(allocate(request_, rtol=1e-9)), reference(request_)
    assert np.abs(values - exact).max() > 1e-10
    assert (np.abs(values - exact) <= widths).all()


def test_rqmc_takes_over_where_the_bound_is_not_enough():
    reply = allocate(request := factor_book(14, 0), rtol=2e-13)
    assert reply["diagnostics"]["pairs"] == {"series": 0, "rqmc": 91}
    (values, widths), (exact, doubt) = estimates(reply), reference(request)
    assert (np.abs(values - exact) <= 2 * widths + doubt).all()


def test_a_member_outside_the_part_has_its_pairs_integrated():
    reply = allocate(request := book(MODELS["nig"], np.vstack([ROWS, [0, 0, 0]])))
    assert reply["diagnostics"]["pairs"] == {"series": 120, "rqmc": 16}
    assert_covers(request, reply)


@pytest.mark.parametrize("solver", [{"points": 64}, {"sequence": "sobol"}, {"method": "multilevel_fourier_rqmc"}])
def test_the_published_methods_take_no_series(solver):
    assert allocate(factor_book(14, 0), rtol=1e-3, **solver)["diagnostics"]["pairs"] == {"series": 0, "rqmc": 91}


def test_sensitivities_are_those_of_quadrature():
    request = EXAMPLES["Clearing house, 74 members"] | {"sensitivities": True}
    found, exact = (allocate(request, method=method)["sensitivities"] for method in ("auto", "quadrature"))
    assert found["size"] == pytest.approx(exact["size"], rel=1e-5)
    assert found["threshold"]["allocations"] == pytest.approx(exact["threshold"]["allocations"], rel=1e-4)
