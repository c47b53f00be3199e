import numpy as np
import pytest

from msrm.risk.backtest.splits import compare_splits


def test_the_rules_are_judged_on_the_same_days():
    losses, total = np.array([[8.0, 1], [9, 9], [0, 9], [50, 50]]), np.array([10, 10, 10, -1.0])
    shares = np.array([[[0.5, 0.5]] * 4, [[1, 0], [np.nan] * 2, [0.8, 0.2], [1, 0]], [[0, 1]] + [[np.nan] * 2] * 3])
    ours, rival = compare_splits(losses, total, shares)
    assert (ours.rule, rival.rule, ours.days, ours.p_value) == ("shortfall", "own_var", 2, None)
    assert (ours.mean, ours.rms, ours.turnover) == pytest.approx((3.5, 12.5**0.5, 0))
    assert (rival.mean, rival.rms, rival.turnover) == pytest.approx((4, 5, 0.2))
    assert compare_splits(losses, -np.ones(4), shares) == []


def test_a_gap_between_equally_good_rules_is_seldom_significant_and_a_real_one_is():
    def rejected(rival):
        rng, shares = np.random.default_rng(0), np.repeat([[[0.6, 0.4]], [rival]], 400, axis=1)
        # One member's storms last, and favour one rule for weeks.
        storms = [np.repeat(rng.lognormal(0, 0.3, (40, 2)), 10, axis=0) for _ in range(400)]
        found = [compare_splits(each * rng.normal(size=(400, 2)), np.full(400, 3.0), shares)[1] for each in storms]
        return np.mean([each.p_value < 0.05 for each in found])

    assert 0.005 < rejected([0.4, 0.6]) < 0.08
    assert rejected([0.1, 0.9]) > 0.9
