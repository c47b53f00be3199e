"""Cover N: what the N groups of members that lose the most beyond their margins lose together."""

from dataclasses import dataclass

import numpy as np

from msrm.risk.models.base import Model
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.sizing.rules import TailRule, largest_excesses
from msrm.risk.sizing.simulation import SamplingOptions
from msrm.risk.sizing.statistics import of_figures
from msrm.risk.types import EPSILON, Floats, Ints

# The roundings between a request's positions and a member's stress loss.
_ROUNDING = 64 * EPSILON


@dataclass(frozen=True)
class CoverRule:
    """`group_of` gives each member's group, numbered from 0 without gaps. `basis` is (scenarios, members) stress
    losses, or a VaR under the model."""

    group_of: Ints
    cover: int
    buffer: float
    basis: Floats | TailRule

    def by_group(self, losses: Floats, margin: Floats) -> Floats:
        """Each group's sum of `(X_i - margin_i)+`: (outcomes, members) to (outcomes, groups)."""
        order = np.argsort(self.group_of, kind="stable")
        starts = np.flatnonzero(np.diff(self.group_of[order], prepend=-1))
        return np.asarray(np.add.reduceat(np.maximum(losses - margin, 0)[:, order], starts, axis=1))

    def uncovered(self, losses: Floats, margin: Floats) -> Floats:
        """The sum over the `cover` largest groups of each outcome: (outcomes,)."""
        return largest_excesses(losses, margin, self.group_of, self.cover)


@dataclass(frozen=True)
class WorstScenario:
    """The stress scenario that sets the size, and its largest groups with their uncovered losses, largest first."""

    scenario: int
    groups: Ints
    uncovered: Floats


@dataclass(frozen=True)
class FundSize:
    """`size` has one entry."""

    size: Intervals
    driver: WorstScenario | None = None


def fund_size(model: Model, margin: Intervals, rule: CoverRule, options: SamplingOptions) -> FundSize:
    """`(1 + buffer)` times the worst uncovered loss of the stress scenarios, or times its VaR.

    It falls in every margin, so its interval runs from its value at their upper ends to that at their lower ones.
    """
    # An end without a bound is left out here, and unbounds the size below.
    margins = [np.where(np.isfinite(end), end, margin.value) for end in (margin.value, margin.high, margin.low)]
    driver = None
    if isinstance(basis := rule.basis, TailRule):
        found = of_figures(
            model, lambda x: np.column_stack([rule.uncovered(x, each) for each in margins]), basis, options
        )
    else:
        worst = np.array([rule.uncovered(basis, each).max() for each in margins])
        found = Intervals.around(worst, _ROUNDING * np.abs(basis).sum(axis=1).max() * (worst > 0))
        scenario = int(rule.uncovered(basis, margin.value).argmax())
        (uncovered,) = rule.by_group(basis[[scenario]], margin.value)
        groups = np.argsort(-uncovered, kind="stable")[: min(rule.cover, np.count_nonzero(uncovered))]
        driver = WorstScenario(scenario, groups, uncovered[groups]) if len(groups) else None
    value, low, high = found.value[0], max(min(found.low[1], found.low[0]), 0), max(found.high[2], found.high[0])
    ends = (1 + rule.buffer) * np.array(
        [[value], [low], [high]] if np.isfinite(margin.half_width).all() else [[value], [0], [np.inf]]
    )
    return FundSize(Intervals(ends[0], ends[1], ends[2], found.converged, found.notes), driver)
