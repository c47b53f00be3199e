"""How many times today's losses a fund withstands."""

from dataclasses import replace

import numpy as np

from msrm.risk.default_fund.cover import CoverRule
from msrm.risk.models.base import CANCELLATION, Model
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.sizing.rules import TailRule
from msrm.risk.sizing.simulation import SamplingOptions
from msrm.risk.sizing.statistics import of_figures
from msrm.risk.types import TINY, Floats

# Of a size that is given as an amount.
_COVER = 2
# The iteration ends in a handful of steps. This only bounds one that rounding keeps going.
_MAX_STEPS = 50


def stretch_factor(
    model: Model, margin: Floats, size: float, rule: CoverRule | None, level: float, options: SamplingOptions
) -> Intervals:
    """The least `s >= 1` at which the largest uncovered losses of `s X` have a VaR at `level` of `size`: one entry.

    An outcome exhausts the fund from `s = 1 / g` on, where `g` is its `usage`. So `1 / s` is the VaR of `g`, and needs
    no search. It is infinite where that VaR is 0.
    """
    basis = TailRule("var", level)
    rule = rule or CoverRule(np.arange(model.size), _COVER, 0.0, basis)
    found = of_figures(model, lambda losses: usage(losses, margin, size, rule)[:, None], basis, options)
    with np.errstate(divide="ignore"):
        value, low, high = 1 / np.clip([found.value, found.high, found.low], 0, 1)
    return replace(found, value=value, low=low, high=high)


def usage(losses: Floats, margin: Floats, size: float, rule: CoverRule) -> Floats:
    """The largest of `sum(X_i) / (size + sum(margin_i))` over sets of members from `cover` groups, and at least 0.

    (outcomes, members) to (outcomes,). By Dinkelbach's (1967) iteration: the next ratio is that of the set which has
    the most of `X - ratio * margin`.
    """
    ratio, rows = np.zeros(len(losses)), np.arange(len(losses))
    for _ in range(_MAX_STEPS):
        some = losses[rows]
        excess = some - ratio[rows, None] * margin
        by_group = rule.by_group(excess, np.zeros_like(margin))
        count, chosen = min(rule.cover, by_group.shape[1]), np.zeros(by_group.shape, bool)
        np.put_along_axis(chosen, np.argsort(by_group, axis=1)[:, -count:], True, axis=1)
        counted = chosen[:, rule.group_of] & (excess > 0)
        after = (some * counted).sum(axis=1) / np.maximum(size + counted @ margin, TINY)
        rising = after > ratio[rows] * (1 + CANCELLATION)
        rows = rows[rising]
        ratio[rows] = after[rising]
        if not len(rows):
            break
    return ratio
