"""Densities at the kinks of a loss, from the spacing of the ordered scenarios.

A sample has no curvature between its scenarios, while the distribution behind it has some at every kink: the term
`E[delta(x_j) ...]` that the sample Hessian (D.1) of Ben Hammouda and Nguyen leaves out. With `Q` the sample's quantile
function and `p` the kink's level, the density is `2 h / (Q(p + h) - Q(p - h))`. The bandwidth `h` is a probability, so
it needs no unit of money, and an atom shows as two equal quantiles.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from msrm.risk.allocation.sampling.exact.optimum import ObliqueTies, SampleOptimum, SampleProblem
from msrm.risk.allocation.sampling.sample import totals
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.sample_statistics import OrderStatistics
from msrm.risk.types import LEAST, Floats, Mask

# `h` is this many standard errors of the kink's level: a little further than a 95 % interval reaches.
_STANDARD_ERRORS = 2.5
# A probability below this share of its complement is rounding.
_NO_CHANCE = 1e-13
# A bandwidth is uneven if one of its quarters, by rank, has no width or more than this share of the whole. With five
# scenarios a quarter from a flat density, that has a chance of 4e-5.
_WIDEST_QUARTER = 0.75
# Scenarios times oblique hinges that are sorted at once: 8 MB.
_SORTED_CELLS = 2**20


@dataclass(frozen=True)
class KinkBandwidth:
    """For each kink, `Q(p - h)` and `Q(p + h)` less the kink. `low > high` for a kink outside the sample.

    `probability` is what lies between by rank, and None where that is still to be counted. `uneven` marks the kinks
    near which the scenarios are tied or have a gap, so that they have no density to speak of.
    """

    low: Floats
    high: Floats
    probability: Floats | None
    uneven: Mask

    @property
    def atoms(self) -> Mask:
        return np.asarray(self.low == self.high)

    def narrowed(self, factor: float) -> Self:
        """Centred on the kink, for a larger sample.

        It keeps its nearer side. In a heavy tail the other is so far out that its mirror image would lie in the body.
        """
        nearer = np.minimum(-self.low, self.high)
        half = factor * np.where(nearer > 0, nearer, (self.high - self.low) / 2)
        return type(self)(-half, half, None, self.uneven)

    def density(self, counted: Floats, atom_width: Floats) -> Floats:
        """`counted` is the weight found between `low` and `high`. An atom is taken to be `atom_width` wide."""
        probability = counted if self.probability is None else self.probability * (counted > 0)
        return np.asarray(probability / np.where(self.high > self.low, self.high - self.low, atom_width))


@dataclass(frozen=True)
class KinkBandwidths:
    """Of each member's own kink, of the total's, and of each oblique hinge's. None where the loss has no such kink."""

    members: KinkBandwidth | None = None
    pooled: KinkBandwidth | None = None
    oblique: KinkBandwidth | None = None

    def narrowed(self, factor: float) -> Self:
        return type(self)(*(one and one.narrowed(factor) for one in (self.members, self.pooled, self.oblique)))


def kink_bandwidths(posed: SampleProblem, optimum: SampleOptimum, count: float | None = None) -> KinkBandwidths:
    """`count` is the effective number of scenarios. Without it each kink has its own, as importance sampling needs."""
    loss, sample, point = posed.problem.loss, posed.sample, optimum.allocation
    members = pooled = None
    if loss.coupling or loss.member_hinges.any():
        members = _bandwidth(posed.ranked, point, optimum.tie_share, count or _counts(sample.data - point, sample))
    if loss.pooled_hinge and np.ptp(sums := totals(sample)) > 0:
        ranked, kink = OrderStatistics(sums[:, None], sample.weights), point.sum(keepdims=True)
        pooled = _bandwidth(ranked, kink, np.ones(1), count or _counts(sums[:, None] - kink, sample))
    ties = optimum.oblique_ties
    return KinkBandwidths(members, pooled, _oblique(posed, point, ties, count) if ties else None)


def _oblique(posed: SampleProblem, point: Floats, ties: ObliqueTies, count: float | None) -> KinkBandwidth:
    sample, hinges = posed.sample, posed.problem.loss.oblique_hinges
    assert hinges is not None
    columns, step, parts = np.ascontiguousarray((sample.data - point).T), max(_SORTED_CELLS // len(sample.data), 1), []
    for first in range(0, len(hinges.weights), step):
        chunk = slice(first, first + step)
        values = hinges.directions[chunk] @ columns
        values[np.abs(values) <= ties.tolerance[chunk, None]] = 0
        ranked = OrderStatistics(values.T, sample.weights)
        found = _bandwidth(ranked, np.zeros(len(values)), ties.share[chunk], count or _counts(values.T, sample))
        parts.append(np.array([found.low, found.high, found.probability, found.uneven]))
    low, high, probability, uneven = np.hstack(parts)
    return KinkBandwidth(low, high, probability, uneven > 0)


def _counts(distances: Floats, sample: Scenarios) -> Floats:
    """How many plain draws would know each kink's level as well: `sum(w) / sum(w^2)` on its rarer side.

    `distances` is (draws, kinks). A bandwidth is then wider than any one draw there, which would pass for an atom.
    """
    weights = sample.weights
    rarer = np.where(weights @ (distances > 0) < 0.5, distances >= 0, distances <= 0)
    return np.asarray(np.maximum(weights @ rarer, LEAST) / np.maximum(np.square(weights) @ rarer, LEAST))


def _bandwidth(ranked: OrderStatistics, kinks: Floats, tie_share: Floats, count: Floats | float) -> KinkBandwidth:
    chance = ranked.exceedance(kinks, tie_share)
    rarer = np.minimum(chance, 1 - chance)
    reach = _STANDARD_ERRORS * np.sqrt(np.maximum(rarer, 0) / count)
    top, bottom = np.maximum(chance - reach, 0), np.minimum(chance + reach, 1)
    high = ranked.largest(np.clip(ranked.depth(top, "left"), 1, ranked.count)) - kinks
    low = ranked.largest(np.clip(ranked.depth(bottom, "right"), 1, ranked.count)) - kinks
    inside = rarer > _NO_CHANCE * chance
    inner = (
        np.clip(ranked.depth(top + (bottom - top) * share, "left"), 1, ranked.count) for share in (0.75, 0.5, 0.25)
    )
    quarters = np.diff([low, *(ranked.largest(depth) - kinks for depth in inner), high], axis=0)
    uneven = inside & ((quarters.min(axis=0) == 0) | (quarters.max(axis=0) > _WIDEST_QUARTER * (high - low)))
    return KinkBandwidth(np.where(inside, low, 1.0), np.where(inside, high, -1.0), bottom - top, uneven)
