"""Variance gamma and Student's t in allocations and tail risk."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import msrm
from msrm.risk.models.mixing.gamma import MAX_FOURIER_KAPPA
from service_tests.books import QPC, allocate, estimates, gaussian, nig, reference, student_t, variance_gamma

MATRIX, DRIFT = np.array([[4, 1.8, -0.6], [1.8, 9, 7], [-0.6, 7, 7.25]]), [0.4, -0.2, 0.3]
LINEAR, PAIRWISE = ({"type": kind, "alpha": 0.5, "beta": 0.3} for kind in ("piecewise_linear", "pairwise_linear"))
GENTLE = {"type": "exponential", "alpha": 1, "beta": 0.1}


def assert_agrees(reply, request):
    (values, widths), (exact, doubt) = estimates(reply), reference(request)
    assert (reply["diagnostics"]["converged"], reply["warnings"]) == (True, [])
    assert (np.abs(values - exact) <= 2 * widths + doubt).all()


@pytest.mark.parametrize("loss", [QPC, LINEAR, PAIRWISE, GENTLE], ids=lambda loss: loss["type"])
@pytest.mark.parametrize("kappa", [1e-8, 0.01, 0.3, 1, MAX_FOURIER_KAPPA])
def test_fourier_serves_this_range_of_kappa(kappa, loss):
    reply = allocate(request := {"model": variance_gamma(MATRIX, kappa, DRIFT), "loss": loss})
    assert reply["diagnostics"]["method"] == "fourier_rqmc"
    assert_agrees(reply, request)


def test_an_exponential_term_on_its_two_contours():
    request = {"model": variance_gamma(MATRIX, 0.3, DRIFT), "loss": GENTLE}
    assert_agrees(allocate(request, points=256), request)


def test_beyond_that_range_auto_is_quadrature_and_fourier_is_refused():
    request = {"model": variance_gamma(MATRIX, 4, DRIFT), "loss": LINEAR}
    assert allocate(request)["diagnostics"]["method"] == "quadrature"
    assert_agrees(allocate(request, method="saa", rtol=0.05), request)
    with pytest.raises(msrm.ProblemError, match=r"kappa of 4\. Use quadrature"):
        allocate(request, method="fourier_rqmc")


@pytest.mark.parametrize(
    ("model", "law"),
    [
        (variance_gamma([[2]], 1), stats.laplace()),
        (student_t([[1]], 2.05), stats.t(2.05)),
        (student_t([[4]], 5), stats.t(5, scale=2)),
    ],
)
def test_one_member_against_the_integral_of_its_density(model, law):
    def expected(m):
        # E (X - m)+^2 is E (X - m)^2 less the same below m, whose slow tail is that of E X-^2 = var / 2.
        within = integrate.quad(lambda x: (x - m) ** 2 * law.pdf(x), 0, m, epsabs=1e-13)[0]
        return -m - 1 + (law.var() / 2 - 2 * m * law.expect(lb=0) + m * m / 2 - within) / 2

    assert allocate({"model": model, "loss": QPC})["total"]["value"] == pytest.approx(
        optimize.brentq(expected, -3, 30), abs=2e-6
    )


def test_two_variance_gammas_that_are_one_give_its_allocation():
    half = variance_gamma(MATRIX / 2, 0.8, np.divide(DRIFT, 2))
    reply = allocate({"model": {"type": "sum", "parts": [{"model": half}] * 2}, "loss": QPC})
    assert_agrees(reply, {"model": variance_gamma(MATRIX, 0.4, DRIFT), "loss": QPC})


def test_a_sum_of_three_laws_agrees_with_sampling():
    parts = [variance_gamma(MATRIX, 0.7, DRIFT), nig(np.eye(3), 1, [0.1, 0, 0]), gaussian(np.eye(3))]
    request = {"model": {"type": "sum", "parts": [{"model": part} for part in parts]}, "loss": PAIRWISE}
    assert allocate(request, cross_check=True)["diagnostics"]["cross_check"]["agrees"]


@pytest.mark.parametrize("loss", [QPC, PAIRWISE], ids=lambda loss: loss["type"])
def test_a_student_by_sampling(loss):
    request = {"model": student_t(MATRIX, 8), "loss": loss}
    assert_agrees(allocate(request, method="saa", rtol=0.03), request)


@pytest.mark.parametrize(("dof", "loss"), [(2, QPC), (1, LINEAR), (1e6, GENTLE)])
def test_a_student_refuses_what_has_no_finite_expectation(dof, loss):
    with pytest.raises(msrm.ProblemError) as caught:
        allocate({"model": student_t(MATRIX, dof), "loss": loss})
    assert [(fault.pointer, fault.code) for fault in caught.value.faults] == [("/loss", "infinite_expectation")]


@pytest.mark.parametrize("level", [0.5, 0.99, 0.999999])
@pytest.mark.parametrize("dof", [1.1, 2, 5])
def test_a_students_tail_has_its_closed_form(dof, level):
    reply = msrm.tail_risk(book={"type": "linear", "model": student_t(MATRIX, dof)}, level=level)
    score, scale = stats.t(dof).ppf(level), np.sqrt(MATRIX.sum())
    cvar = scale * stats.t(dof).pdf(score) * (dof + score**2) / (dof - 1) / (1 - level)
    assert (reply.var.value, reply.cvar.value) == pytest.approx((scale * score, cvar), rel=1e-8, abs=1e-12)
    assert [each.value for each in reply.contributions] == pytest.approx(
        cvar * MATRIX.sum(axis=1) / MATRIX.sum(), rel=1e-8
    )
    assert reply.diagnostics.converged


def test_a_variance_gammas_tail_is_laplaces():
    reply = msrm.tail_risk(book={"type": "linear", "model": variance_gamma(np.eye(2), 1)}, level=0.999)
    assert (reply.var.value, reply.cvar.value) == pytest.approx((np.log(500), np.log(500) + 1), rel=1e-11)


@pytest.mark.parametrize("kappa", [0.2, 3, 20])
def test_a_skewed_variance_gammas_tail_against_its_mixing_integral(kappa):
    reply = msrm.tail_risk(book={"type": "linear", "model": variance_gamma(MATRIX, kappa, DRIFT)}, level=0.99)

    def beyond(u):
        w = stats.gamma(1 / kappa, scale=kappa).isf(u)
        return stats.norm.sf((reply.var.value - w * sum(DRIFT)) / np.sqrt(w * MATRIX.sum()))

    assert integrate.quad(beyond, 0, 1, points=[1e-4, 0.01, 0.1])[0] == pytest.approx(0.01, rel=1e-7)
    assert sum(each.value for each in reply.contributions) == pytest.approx(reply.cvar.value)


@pytest.mark.parametrize("model", [variance_gamma(MATRIX, 0.5, DRIFT), student_t(MATRIX, 6)], ids=["gamma", "student"])
@pytest.mark.parametrize("loss", [QPC, PAIRWISE], ids=lambda loss: loss["type"])
def test_the_derivative_in_a_members_size_matches_a_difference(model, loss):
    def request(size):
        return {
            "portfolio": {"positions": np.diag([1, size, 1]).tolist()},
            "model": model | {"values": "losses"},
            "loss": loss,
        }

    found = allocate(request(1) | {"sensitivities": True})["sensitivities"]["size"]["member_2"]
    up, down = (reference(request(size))[0][-2] for size in (1.0001, 0.9999))
    assert found == pytest.approx((up - down) / 2e-4, rel=1e-5)
