import numpy as np
import pytest
from scipy import optimize, stats

import msrm
from msrm.errors import ProblemError

DATA = np.random.default_rng(0).standard_t(5, (600, 5)) * [1, 2, 3, 4, 5]
FUND = {"model": {"type": "scenarios", "data": DATA}, "margin": {"level": 0.99}}
STRESS = {"cover": 2, "stress": {"type": "scenarios", "data": 12 * DATA[:20]}}


def paid(reply):
    return np.array([each.contribution.value for each in reply.members])


def margins(reply):
    return np.array([each.margin.value for each in reply.members])


@pytest.mark.parametrize("groups", [[[0], [1], [2], [3], [4]], [[0, 4], [1, 2], [3]]])
@pytest.mark.parametrize("level", [0.9, 0.99])
def test_the_stretch_is_the_root_of_its_definition_and_the_split_is_on_those_losses(level, groups):
    named = {f"group {index}": [f"member_{each + 1}" for each in group] for index, group in enumerate(groups)}
    reply = msrm.default_fund(FUND, size=STRESS, groups=named, split_level=level)

    def beyond(stretch):
        excess = np.maximum(stretch * DATA - margins(reply), 0)
        largest = np.sort([excess[:, group].sum(axis=1) for group in groups], axis=0)[-2:].sum(axis=0)
        return np.sort(largest)[round(600 * level) - 1] - reply.size.value

    assert reply.stretch == pytest.approx(optimize.brentq(beyond, 1, 1000, xtol=1e-12), rel=1e-9)
    stretched = {"type": "scenarios", "data": reply.stretch * DATA}
    np.testing.assert_allclose(
        paid(reply), paid(msrm.default_fund(model=stretched, margin=margins(reply), size=reply.size.value))
    )
    assert "model_stretched" not in [each.code for each in reply.warnings]


@pytest.mark.parametrize(
    "loss",
    [
        {"type": "qpc", "alpha": 1},
        {"type": "piecewise_linear", "alpha": 0.5, "beta": 0.2},
        {"type": "pairwise_linear", "alpha": 1, "beta": 0.5},
    ],
)
def test_a_fund_that_covers_every_row_is_stretched_by_default_and_says_so(loss):
    reply, asked = (msrm.default_fund(FUND, size=STRESS, loss=loss, split_level=level) for level in (None, 0.99))
    assert (reply.split_level, reply.stretch, paid(reply).tolist()) == (0.99, asked.stretch, paid(asked).tolist())
    codes = [each.code for each in reply.warnings]
    assert "model_stretched" in codes
    assert "allocation_not_unique" not in codes


def test_a_fund_within_the_losses_is_not_stretched_and_the_factor_is_never_below_one():
    plain, asked = (msrm.default_fund(FUND, size=2, split_level=level) for level in (None, 0.995))
    assert (plain.stretch, plain.split_level, asked.stretch) == (None, None, 1)
    assert paid(plain).tolist() == paid(asked).tolist()


def test_one_gaussian_members_stretch_is_its_closed_form():
    reply = msrm.default_fund(
        model={"type": "gaussian", "mean": [0], "covariance": [[4]]}, margin=5, size=30, split_level=0.99
    )
    assert reply.stretch == pytest.approx(35 / (2 * stats.norm.ppf(0.99)), rel=1e-2)


@pytest.mark.parametrize(
    ("data", "level", "code"), [(DATA, 0.9999, "level_beyond_scenarios"), (-np.abs(DATA), 0.9, "nothing_to_stretch")]
)
def test_a_level_that_gives_no_stretch_is_refused(data, level, code):
    with pytest.raises(ProblemError) as refused:
        msrm.default_fund(model={"type": "scenarios", "data": data}, margin=1, size=5, split_level=level)
    assert [(fault.pointer, fault.code) for fault in refused.value.faults] == [("/split_level", code)]
