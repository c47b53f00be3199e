import sys

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from scipy import interpolate

from msrm import ProblemError
from msrm.risk import runtime
from msrm.risk.allocation.estimators import fourier_rqmc
from msrm.schemas.allocation.operation import EXAMPLES
from msrm.schemas.models.distributions import MAX_PARTS
from service_tests.books import GAUSSIAN_10, QPC, STUDY, allocate, capital_problem, estimates, gaussian, nig, reference


def test_levels_shrink_and_their_variances_make_the_interval():
    reply = allocate(GAUSSIAN_10, method="multilevel_fourier_rqmc", points=89, shifts=16)
    levels = reply["diagnostics"]["levels"]
    points = [level["points"] for level in levels]
    assert points == sorted(points, reverse=True)
    assert points[0] == 89 > points[-1]
    assert 2 < estimates(reply)[1][-2] / np.sqrt(sum(level["variance"] for level in levels)) < 2.5


def test_the_seed_fixes_the_numbers_whatever_the_cores():
    request = EXAMPLES["Clearing house, 74 members"] | {"solver": {"points": 64}}
    alone, heard = estimates(allocate(request, seed=3)), []
    with runtime.hosted_by(runtime.Host(listen=heard.append, cores=lambda: 3)):
        assert np.array_equal(estimates(allocate(request, seed=3)), alone)
    assert not np.array_equal(estimates(allocate(request, seed=4)), alone)
    assert [progress.iteration for progress in heard] == list(range(1, len(heard) + 1))


@pytest.mark.parametrize("rtol", [1e-2, 1e-6, 1e-11])
@pytest.mark.parametrize("name", ["Gaussian", "Heavy NIG", "Collinear"])
def test_the_tolerance_is_met(name, rtol):
    (values, widths), (exact, doubt) = estimates(allocate(STUDY[name], rtol=rtol)), reference(STUDY[name])
    assert widths.max() < 10 * rtol
    assert (np.abs(values - exact) <= 2 * widths + doubt).all()


def test_sobol_reaches_the_default_tolerance_with_heavy_tails():
    request = {"model": nig([[1, 0.3], [0.3, 2]], 1), "loss": QPC}
    reply = allocate(request, sequence="sobol")
    assert reply["diagnostics"]["converged"]
    assert estimates(reply)[0] == pytest.approx(reference(request)[0], abs=2e-6)


def test_a_higher_confidence_widens_the_interval():
    narrow, wide = (estimates(allocate(STUDY["Gaussian"], points=55, confidence=level))[1] for level in (0.9, 0.999))
    assert (wide > 1.8 * narrow).all()


def test_a_spent_budget_gives_an_honest_interval_and_a_warning(monkeypatch):
    monkeypatch.setattr(fourier_rqmc, "MAX_EVALUATIONS", 30_000)
    reply = allocate(STUDY["Heavy NIG"], rtol=1e-10)
    values, widths = estimates(reply)
    assert (reply["diagnostics"]["converged"], reply["warnings"][0]["code"]) == (False, "not_converged")
    assert (np.abs(values - reference(STUDY["Heavy NIG"])[0]) <= 2 * widths).all()
    assert widths.max() < 1e-2


def test_a_sum_of_nigs_that_is_a_nig_gives_its_allocation():
    # NIGs with one alpha, beta and gamma add their deltas.
    whole = nig([[1, 0.8, 0], [0.8, 2, -0.5], [0, -0.5, 1]], 0.8, [0.1, 0.2, -0.1])
    parts = [{"model": whole | {"delta": whole["delta"] * share}} for share in (0.2, 0.3, 0.5)]
    values, widths = estimates(allocate({"model": {"type": "sum", "parts": parts}, "loss": QPC}))
    assert (np.abs(values - reference({"model": whole, "loss": QPC})[0]) <= 2 * widths).all()


def test_one_heavy_factor_with_noise_agrees_with_quadrature():
    parts = [{"model": nig([[1]], 0.5, [0.2]), "loadings": [[1], [2], [-1]]}, {"model": gaussian(np.diag([0.1, 0, 1]))}]
    request = {"model": {"type": "sum", "parts": parts}, "loss": QPC}
    values, widths = estimates(allocate(request))
    assert (np.abs(values - reference(request)[0]) <= 2 * widths).all()


def test_no_request_needs_a_kernel_that_the_examples_did_not_compile():
    for request in EXAMPLES.values():
        allocate(request)
    for request in (STUDY["Collinear"], EXAMPLES["Exponential loss"], {"model": gaussian([[1]]), "loss": QPC}):
        for solver in ({"points": 64, "sequence": "sobol"}, {"method": "multilevel_fourier_rqmc"}):
            allocate(
                request
                | {
                    "sensitivities": True,
                    "measure": {"lower": [0.7] + [None] * (len(allocate(request)["allocations"]) - 1)},
                },
                **solver,
            )
    modules = [
        module for name, module in sys.modules.items() if name.startswith(("msrm.risk.fourier", "msrm.risk.alloc"))
    ]
    kernels = {name: f for module in modules for name, f in vars(module).items() if isinstance(f, Dispatcher)}
    assert len(kernels) > 20
    assert [name for name, kernel in kernels.items() if len(kernel.signatures) > 1] == []


def test_the_longest_sum_builds_each_quantile_table_once(monkeypatch):
    built, spline = [], interpolate.CubicSpline
    monkeypatch.setattr(interpolate, "CubicSpline", lambda *given: built.append(1) or spline(*given))
    parts = [{"model": nig([[1]], 1.00123 + k / 1000)} for k in range(MAX_PARTS)]
    model = capital_problem({"model": {"type": "sum", "parts": parts}, "loss": QPC}).model
    for _ in range(2):
        model.sample(np.zeros((4, model.dimension)))
    assert len(built) == MAX_PARTS


def test_a_sum_of_very_many_parts_is_refused_before_it_runs():
    part = {"model": nig([[1]], 1), "loadings": [[1]] * 600}
    with pytest.raises(ProblemError, match="Merge parts") as caught:
        allocate({"model": {"type": "sum", "parts": [part] * 200}, "loss": QPC})
    assert caught.value.faults[0].pointer == "/model/parts"
