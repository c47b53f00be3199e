"""VaR, CVaR and tail expectations of a stream of weighted draws, in memory that does not grow with the stream.

The bins are narrow at a guess of VaR and widen geometrically away from it. The draws of all replications give one
quantile, so the bias of a small sample is that of the whole sample, and each replication is linearised about it.
"""

from dataclasses import dataclass

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.points import half_width
from msrm.risk.types import LEAST, Floats, Ints
from msrm.risk.var_cvar.result import TailOptions

# Losses are kept by bin, and the many other quantities by group of bins. Both are odd: the guess is in mid-bin.
_GROUPS = 33
_BINS_IN_GROUP = 65
_BINS = _GROUPS * _BINS_IN_GROUP
# Near the guess, a group is half as wide as the band.
_BINS_PER_UNIT = 2 * _BINS_IN_GROUP
# In half-widths of the band. Further losses lie beyond the outermost bins anyway, and their ratio could overflow.
_FURTHEST = 1e6
# Contributions with no width share a gap to CVaR by their size, as if each had this relative width.
_LEAST_WIDTH = 1e-9


@dataclass(frozen=True)
class Band:
    """Where VaR is thought to lie."""

    low: float
    centre: float
    high: float


@dataclass(frozen=True)
class WeightedLosses:
    """`values` has shape (draws, quantities). The weights that one point of the cube gives have a mean sum of 1."""

    losses: Floats
    weights: Floats
    values: Floats


@dataclass(frozen=True)
class TailEstimates:
    """`means` are the quantities' expectations in the tail, which is worth `hits` equally weighted draws."""

    var: Interval
    cvar: Interval
    means: Floats
    half_widths: Floats
    hits: float


class Histogram:
    """A loss `L` falls in the bin `asinh((L - guess) / unit)`, rounded, where `unit` is the band's nearer side."""

    def __init__(self, band: Band, replications: int, quantities: int) -> None:
        self._centre = band.centre
        self._unit = min(band.high - band.centre, band.centre - band.low)
        self._weights = np.zeros((replications, _BINS))
        self._offsets = np.zeros((replications, _BINS))
        self._values = np.zeros((replications, _GROUPS, quantities))
        self._least, self._greatest, self._squares = np.full(_BINS, np.inf), np.full(_BINS, -np.inf), np.zeros(_BINS)

    def add(self, replication: int, draws: WeightedLosses) -> None:
        """Adds the weights and the weighted losses by bin, and the weighted quantities by group of bins."""
        sums = self._weights[replication], self._offsets[replication], self._squares, self._least, self._greatest
        offsets = draws.losses - self._centre
        places = np.arcsinh(np.clip(offsets, -_FURTHEST * self._unit, _FURTHEST * self._unit) / self._unit)
        bins = np.clip(places * _BINS_PER_UNIT + _BINS / 2, 0, _BINS - 1).astype(np.int64)
        _count(bins, offsets, draws.weights, np.ascontiguousarray(draws.values.T), sums, self._values[replication])

    def read(self, points: int, options: TailOptions, addends: int, missed: float) -> TailEstimates:
        """The estimates after `points` points a replication: He, (2.2) to (2.4), with weights.

        VaR `v` is the pooled quantile. Its interval runs between the quantiles for `tail` plus and minus the
        half-width of `P(L > v)`, and `missed` is more probability that may lie above. A replication's CVaR is
        `v + E[(L - v)+] / tail`. Its mean of a quantity `Y` is `(E[Y; L > v] - (P(L > v) - tail) E[Y | L = v]) / tail`,
        which carries the error of `v` to first order. The first `addends` quantities add up to the loss.
        """
        tail, confidence = options.tail, options.confidence
        weights, offsets = self._weights / points, self._offsets / points
        mass, least, greatest = weights.mean(axis=0), self._least, self._greatest
        at, shares = _cut(mass, tail)
        spread = greatest[at] - least[at]
        var = greatest[at] - shares[at] * spread
        slack = float(half_width(weights @ shares, confidence))
        lowest, highest = _cut(mass, tail + slack)[0], _cut(mass, max(tail - slack - missed, 0))[0]
        low, high = least[lowest], greatest[highest]

        inside = shares[at] * weights[:, at] * shares[at] * spread / 2
        excess = ((offsets - var * weights)[:, at + 1 :].sum(axis=1) + inside) / tail
        cvar = var + excess.mean()
        # The formula of CVaR is stationary in VaR, so VaR's error counts only to second order.
        reach = half_width(excess, confidence) + (inside.mean() + min(slack, tail) * (high - low) / 4) / tail

        grouped = weights.reshape(len(weights), _GROUPS, -1).sum(axis=2)
        group_mass, group_values = grouped.mean(axis=0), self._values.mean(axis=0) / points
        group, group_shares = _cut(group_mass, tail)
        near = slice(lowest // _BINS_IN_GROUP, highest // _BINS_IN_GROUP + 1)
        at_var = group_values[near].sum(axis=0) / group_mass[near].sum()
        replicates = (group_shares @ self._values / points - np.outer(grouped @ group_shares - tail, at_var)) / tail
        means, widths = replicates.mean(axis=0), half_width(replicates, confidence)

        # The group that holds VaR is shared pro rata. What that does to the loss is known, and shows the others' bias.
        gap = self._centre + cvar - means[:addends].sum()
        filled = [g for g in range(max(group - 1, 0), min(group + 2, _GROUPS)) if group_mass[g] > 0]
        change = group_values[filled[-1]] / group_mass[filled[-1]] - group_values[filled[0]] / group_mass[filled[0]]
        if (rise := change[:addends].sum()) > 2 * abs(gap):
            # The neighbours of an atom hold next to nothing, and say as little about it.
            widths += np.abs(gap * change / rise) * min(group_mass[filled].sum() / group_mass[group] - 1, 1)
        if (sizes := widths[:addends] + _LEAST_WIDTH * np.abs(means[:addends])).any():
            means[:addends] += gap * (sizes / sizes.sum())
            widths[:addends] += abs(gap) * (sizes / sizes.sum())

        hits = (shares @ self._weights.sum(axis=0)) ** 2 / max(float(np.square(shares) @ self._squares), LEAST)
        found = Interval(*(float(self._centre + offset) for offset in (var, low, high)))
        return TailEstimates(found, Interval.around(self._centre + cvar, reach), means, widths, float(hits))


@compiled
def _count(
    bins: Ints, offsets: Floats, weights: Floats, values: Floats, sums: tuple[Floats, ...], by_group: Floats
) -> None:
    """`values` is quantities by draws, and `by_group` is groups by quantities."""
    mass, moment, squares, least, greatest = sums
    for draw, weight in enumerate(weights):
        at = bins[draw]
        # A loss that is no number has no bin.
        if weight > 0 and 0 <= at < _BINS:
            mass[at] += weight
            moment[at] += weight * offsets[draw]
            squares[at] += weight * weight
            least[at], greatest[at] = min(least[at], offsets[draw]), max(greatest[at], offsets[draw])
            group = by_group[at // _BINS_IN_GROUP]
            for quantity in range(len(values)):
                group[quantity] += weight * values[quantity, draw]


def _cut(mass: Floats, tail: float) -> tuple[int, Floats]:
    """The bin that holds the quantile, and the share of each bin that lies above it."""
    from_top = np.cumsum(mass[::-1])[::-1]
    at = max(int(np.count_nonzero(from_top > tail)) - 1, int(np.argmax(mass > 0)))
    shares = (np.arange(len(mass)) > at).astype(np.float64)
    shares[at] = np.clip((tail - mass[at + 1 :].sum()) / mass[at], 0, 1)
    return at, shares
