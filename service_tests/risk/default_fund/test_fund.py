"""Default funds, against their definition written out."""

import numpy as np
import pytest
from scipy import optimize, stats

import msrm
from msrm.risk.default_fund.pro_rata import pro_rata
from service_tests.books import QPC, gaussian, nig

NAMES, FACTORS = list("ABCD"), ["x", "y"]
POSITIONS = np.array([[3.0, 1], [-2, 2], [1, -4], [-2, 1]])
COVARIANCE = np.array([[1, 0.3], [0.3, 2]])
STRESS = np.array([[-6.0, 1], [5, -2], [1, 7], [2, -8]])
BOOK = {
    "portfolio": {"names": NAMES, "factors": FACTORS, "positions": POSITIONS.tolist()},
    "model": gaussian(COVARIANCE) | {"names": FACTORS, "values": "gains"},
    "margin": {"statistic": "var", "level": 0.99},
}
MARGINS = stats.norm.ppf(0.99) * np.sqrt(np.einsum("ij,jk,ik->i", POSITIONS, COVARIANCE, POSITIONS))


def stressed(data=STRESS, **fields):
    return {"cover": 2, "buffer": 0.1, "stress": {"type": "scenarios", "values": "gains", "data": data, **fields}}


def fund(**fields):
    return msrm.default_fund(BOOK | {"size": stressed()} | fields)


def column(reply, name):
    return np.array([getattr(found := getattr(member, name), "value", found) for member in reply.members])


def test_cover_two_of_affiliates_and_the_usual_rules():
    reply = fund(groups={"BD": ["B", "d"]}, floor=1.5)
    own = np.maximum(-STRESS @ POSITIONS.T - MARGINS, 0)
    groups = np.sort(np.column_stack([own[:, 0], own[:, 1] + own[:, 3], own[:, 2]]), axis=1)[:, 1:].sum(axis=1)
    assert column(reply, "margin") == pytest.approx(MARGINS, rel=1e-13)
    assert reply.size.value == pytest.approx(1.1 * groups.max(), rel=1e-13)
    assert (reply.driver.scenario, reply.driver.groups) == (groups.argmax(), ["BD"])
    assert sum(reply.driver.uncovered) == pytest.approx(groups.max())
    for name, weights in (("by_margin", MARGINS), ("by_stress_loss", own.max(axis=0))):
        rate = optimize.brentq(lambda k, w=weights: np.maximum(k * w, 1.5).sum() - reply.size.value, 0, 99)
        assert column(reply, name) == pytest.approx(np.maximum(rate * weights, 1.5))
    assert column(reply, "contribution").sum() == pytest.approx(reply.size.value)
    assert column(reply, "share").sum() == pytest.approx(1)


def test_the_contributions_minimise_the_expected_loss_above_their_floors():
    rows = np.random.default_rng(1).multivariate_normal([0, 0], COVARIANCE, 400)
    floor, margin = np.array([0, 0, 0, 2.0]), MARGINS / 3
    reply = fund(model={"type": "scenarios", "data": rows, "values": "gains"}, margin=margin, size=6, floor=floor)

    def expected(c):
        return np.mean(np.maximum(-rows @ POSITIONS.T - margin - c, 0).sum(axis=1) ** 2) / 2

    total = {"type": "eq", "fun": lambda c: c.sum() - 6}
    best = optimize.minimize(expected, floor + 1, bounds=[(f, None) for f in floor], constraints=total, tol=1e-13)
    assert expected(column(reply, "contribution")) <= best.fun + 1e-12
    assert column(reply, "contribution") == pytest.approx(best.x, abs=0.02)
    assert column(reply, "at_floor").tolist() == [False, False, False, True]
    assert (reply.members[3].contribution.value, reply.driver, reply.members[0].by_stress_loss) == (2, None, None)


def test_a_level_sizes_the_fund_under_the_model():
    # Only one of two opposite members can lose, so the uncovered loss is (|X| - 2)+.
    request = {"model": gaussian([[1, -1], [-1, 1]]), "margin": 2, "size": {"cover": 2, "level": 0.999}}
    reply, exact = msrm.default_fund(request), stats.norm.isf(0.0005) - 2
    assert reply.size.value == pytest.approx(exact, rel=4e-3)
    assert reply.size.ci[1] - reply.size.ci[0] <= 2 * 3e-3 * exact
    assert column(reply, "by_stress_loss") == pytest.approx([reply.size.value / 2] * 2)
    covered = msrm.default_fund(request, size={"level": 0.9})
    assert (covered.size.ci, [warning.code for warning in covered.warnings]) == ((0, 0), ["nothing_uncovered"])


def test_sampled_margins_cover_the_truth_and_widen_the_size():
    model = {"type": "t_copula", "correlation": [[1, 0.2], [0.2, 1]], "dof": 4, "margins": {"dof": 5, "scale": [1, 2]}}
    size, linear = stressed([[9, 1], [2, 12]]), {"type": "piecewise_linear", "alpha": 0, "beta": 0.5}
    reply = msrm.default_fund(
        model=model, loss=linear, margin=BOOK["margin"], size=size | {"stress": size["stress"] | {"values": "losses"}}
    )
    margins = stats.t(5).ppf(0.99) * np.array([1, 2])
    assert reply.diagnostics.converged
    assert column(reply, "margin") == pytest.approx(margins, rel=0.01)
    assert abs(reply.size.value - 1.1 * (9 - margins[0])) <= reply.size.ci[1] - reply.size.ci[0] < 0.1
    # Both are equally far in the same tail, so they pay in proportion to their scales.
    assert column(reply, "share") == pytest.approx([1 / 3, 2 / 3], abs=0.03)


def test_floors_above_the_size_raise_it_with_a_warning():
    reply = fund(floor=100, model=nig(COVARIANCE, 1) | {"values": "gains"})
    assert (reply.size.value, reply.diagnostics.converged) == (400, True)
    assert [member.contribution.ci for member in reply.members] == [(100, 100)] * 4
    assert [warning.code for warning in reply.warnings] == ["floors_raise_size"]


def test_contributions_are_rounded_up():
    exact, rounded = fund(), fund(round_to=0.25)
    assert column(rounded, "contribution") == pytest.approx(np.ceil(4 * column(exact, "contribution")) / 4)
    assert rounded.size == exact.size
    assert rounded.collected == pytest.approx(column(rounded, "contribution").sum())


def test_stress_scenarios_are_matched_by_name_and_keep_their_rows_whatever_their_weights():
    other = stressed(np.column_stack([STRESS[:, ::-1], STRESS[:, 0]]), names=["y", "x", "unheld"], weights=[0, 0, 0, 1])
    assert (fund(size=other).size, fund(size=other).driver) == (fund().size, fund().driver)


def test_pro_rata_with_no_weights_has_no_answer():
    assert pro_rata(3.0, np.zeros(2), np.ones(2)) is None
    assert pro_rata(2.0, np.zeros(2), np.ones(2)).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"groups": {"1": ["A", "B"], "2/3": ["C", "A"]}}, "/groups/2~13/1", "both '1' and '2/3'"),
        ({"groups": {"1": ["E"]}}, "/groups/1/0", "not a member"),
        ({"groups": {"A": ["B"]}}, "/groups/A", "rename"),
        ({"size": stressed(names=["x", "z"])}, "/size/stress/names", "'y' has no entry of its own in the stress"),
        ({"size": stressed([[1]])}, "/size/stress/data/0", "each factor one"),
        ({"size": stressed(values=None)}, "/size/stress/values", "gains"),
        ({"size": stressed() | {"level": 0.99}}, "/size", "one of"),
        ({"size": {"cover": 2}}, "/size", "one of"),
        ({"margin": [1, 2]}, "/margin", "Give 4"),
        ({"floor": -1}, "/floor", "at least 0"),
        ({"model": {"type": "scenarios", "data": STRESS, "values": "gains"}}, "/margin/level", "only 4 scenarios"),
        ({"loss": QPC, "size": 1e29}, "/size", "proportion"),
    ],
)
def test_refusals_point_and_advise(fields, pointer, words):
    with pytest.raises(msrm.ProblemError) as caught:
        fund(**fields)
    (fault,) = caught.value.faults
    assert fault.pointer == pointer
    assert words in fault.message


def test_a_warning_that_only_later_members_earn_is_given_once_and_names_the_first():
    ranks = np.random.default_rng(0).permuted(np.tile((np.arange(2000) + 0.5) / 2000, (3, 1)), axis=1)
    rows = np.column_stack([stats.norm.ppf(ranks[0]), ranks[1] ** -0.7, ranks[2] ** -0.8])
    reply = msrm.default_fund(
        model={"type": "scenarios", "data": rows}, margin={"statistic": "cvar", "level": 0.99}, size=1
    )
    (warning,) = (each for each in reply.warnings if "Pareto" in each.message)
    assert warning.message.startswith("For 'member_2', and likewise for 1 more")
