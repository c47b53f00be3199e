import numpy as np
import pytest

from service_tests.books import QPC, allocate, estimates, gaussian, nig, reference

DAILY = {"model": gaussian(1e-4 * np.array([[1, 0.5, 0.2], [0.5, 2, 0.3], [0.2, 0.3, 1.5]])), "loss": QPC}
LOSSES = [QPC, QPC | {"alpha": 0.4}, QPC | {"alpha": 0}, {"type": "piecewise_linear", "alpha": 0.5, "beta": 0.3}]
BOOKS = {
    "identical": [[1, 0], [1, 0]],
    "one factor": [[1, 0], [3, 0], [-2, 0], [0.01, 0]],
    "nearly collinear": [[1, 0], [2, 1e-5], [0, 1]],
    "no positions": [[1, 0], [0, 0], [1, 2]],
    "one risky and one idle": [[2, 1], [0, 0]],
    "one member": [[2, 1]],
    "nine decades": [[1e4, 0], [1, 2], [1e-5, -1e-5]],
    "zero sum": [[1, 2], [-3, 1], [2, -3]],
    "far out of the money": [[1e6, 0], [1e6, 1e6], [-1e5, 2e6]],
}


def book(positions, model, loss):
    return {"portfolio": {"positions": positions}, "model": model | {"values": "losses"}, "loss": loss}


@pytest.mark.parametrize("loss", LOSSES, ids=str)
@pytest.mark.parametrize("model", [gaussian(np.eye(2)), nig(np.eye(2), 0.3, [0.1, -0.2])], ids=["gaussian", "nig"])
@pytest.mark.parametrize("name", BOOKS)
def test_hard_books_converge_to_the_reference(name, model, loss):
    request = book(BOOKS[name], model, loss)
    reply = allocate(request)
    (values, widths), (exact, doubt) = estimates(reply), reference(request)
    assert (reply["diagnostics"]["converged"], reply["warnings"]) == (True, [])
    assert (np.abs(values - exact) <= 2 * widths + doubt).all()


def test_members_on_one_factor_share_what_they_would_hold_as_one():
    parts = estimates(allocate(book([[1], [2], [4]], gaussian([[1]]), QPC)))[0]
    whole = allocate(book([[7]], gaussian([[1]]), QPC))["total"]["value"]
    assert parts[:3] == pytest.approx(whole * np.array([1, 2, 4]) / 7, rel=1e-7)


def test_a_riskless_member_holds_exactly_its_loss():
    member = allocate({"model": gaussian(np.diag([4, 0, 1]), [0, 2.5, 0]), "loss": QPC})["allocations"][1]
    assert (member["value"], member["ci"]) == (2.5, [2.5, 2.5])


def test_without_coupling_a_riskless_member_runs_the_common_shortfall():
    reply = allocate({"model": gaussian(np.diag([4, 0])), "loss": QPC | {"alpha": 0}})
    assert reply["allocations"][1]["value"] == pytest.approx(1 - 1 / reply["lambda"]["value"], rel=1e-6)


def test_a_book_with_no_risk_at_all():
    reply = allocate({"model": gaussian(np.zeros((2, 2)), [1, 3]), "loss": QPC | {"alpha": 0}})
    assert estimates(reply)[0][:2] == pytest.approx(np.array([1, 3]) - (np.sqrt(2) - 1), rel=1e-9)


@pytest.mark.parametrize("method", ["fourier_rqmc", "multilevel_fourier_rqmc", "quadrature"])
def test_daily_returns_get_the_total_a_warning_and_a_scale_that_works(method):
    reply = allocate(DAILY, method=method)
    # Everyone is short for certain, so the loss is a quadratic in the total.
    assert reply["total"]["value"] == pytest.approx(1 - np.sqrt(3 - 6.5e-4), abs=1e-13)
    assert np.diff(reply["total"]["ci"]) < 1e-12
    assert [member["ci"] for member in reply["allocations"]] == [None] * 3
    scale, (warning,) = reply["diagnostics"]["suggested_scale"], reply["warnings"]
    assert warning["code"] == "allocation_not_unique"
    assert f"loss.scale = {scale:g}" in warning["message"]
    assert allocate(DAILY | {"loss": QPC | {"scale": scale}}, method=method)["warnings"] == []


def test_on_the_way_to_an_open_split_no_interval_is_wrong():
    # Two members with one variance must get the same, whatever can be resolved.
    model, bounded = gaussian(1e-4 * np.array([[1, 0.5, 0.2], [0.5, 1, 0.2], [0.2, 0.2, 4]])), []
    for scale in np.geomspace(0.03, 0.6, 16):
        reply = allocate(request := {"model": model, "loss": QPC | {"scale": scale}})
        (values, widths), (exact, doubt) = estimates(reply), reference(request)
        bounded.append(bool(np.isfinite(widths + doubt).all()))
        assert abs(values[0] - values[1]) <= 2 * (widths[0] + widths[1])
        assert (np.abs(values - exact) <= 2 * widths + doubt).all()
        # A null interval claims nothing, so it must come with its reason, and the total must still be known.
        assert np.isfinite(widths).all() or "allocation_not_unique" in [each["code"] for each in reply["warnings"]]
        assert widths[-2] + doubt[-2] < 1e-6
    assert bounded == sorted(bounded, reverse=True)
    assert 8 <= sum(bounded) < 16


def test_a_flat_direction_is_not_hidden_by_a_tiny_member():
    loss = {"type": "piecewise_linear", "alpha": 0.5, "beta": 0.4}
    reply = allocate({"model": gaussian(np.diag([0, 1e-4])), "loss": loss, "measure": {"threshold": 1}})
    assert [member["ci"] for member in reply["allocations"]] == [None, None]
    assert reply["total"]["value"] == pytest.approx(-1)


def test_both_methods_reach_a_tail_that_only_the_free_members_are_in():
    # One member is capped at its mean, so the others must make up for it, a hundred deviations out.
    request = book([[70, 0], [2, 1], [0.01, -0.01], [1, 7]], nig(np.eye(2), 1), QPC | {"alpha": 0})
    request["measure"] = {"upper": [0, None, None, None]}
    (values, widths), (exact, doubt) = estimates(allocate(request)), reference(request)
    assert values[3] > 700
    assert (np.abs(values - exact) <= 2 * widths + doubt).all()
    assert doubt.max() < 1e-7


def test_a_tolerance_below_rounding_is_not_claimed():
    reply = allocate(book(BOOKS["zero sum"], gaussian(np.eye(2)), QPC), rtol=1e-15)
    assert not reply["diagnostics"]["converged"]
    assert [warning["code"] for warning in reply["warnings"]] == ["not_converged"]
    assert estimates(reply)[1].max() < 1e-11
