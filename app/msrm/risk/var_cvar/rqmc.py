"""Doubles the points of a set of replications until VaR, CVaR and all their parts meet the tolerance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.importance.doubling import REPLICATIONS, STOPPING_ALLOWANCE, Doubling
from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.sample_statistics import tail_quantile
from msrm.risk.numerics.work import BUDGET, work
from msrm.risk.runtime import report
from msrm.risk.types import LEAST, TINY, Floats, Note
from msrm.risk.var_cvar.histogram import Band, Histogram, TailEstimates, WeightedLosses
from msrm.risk.var_cvar.result import CONTRIBUTIONS, EstimateVector, Method, TailOptions, TailRisk, not_converged

# With 95 % confidence, an event that `n` draws missed has a probability under this over `n`.
RULE_OF_THREE = 3
# With fewer draws in the tail the replications are too skewed for Student's intervals.
_ENOUGH_HITS = 500
# What no draw reached is estimated along the axes only, and counts this many times.
_UNSEEN_ALLOWANCE = 2
# A new band reaches this many half-widths of VaR, and is replaced once it reaches ten times as many.
_BAND_REACH = 3
_STALE_REACH = 30
# Rounding alone must not make a band stale.
_STALE_MARGIN = 1.01
# A pilot of a few thousand points knows the tail's probability to about this share. If not, the band is moved.
_PILOT_DOUBT = 0.04
# Neither side of a band is under this share of the whole.
_LEAST_SIDE = 1e-3
# Of the size of the terms: what a long sum loses to rounding, and what no tolerance may ask to go below.
_ROUNDING = 1e-14
_FLOOR = 1e-11
# Of its size in one draw. A quantity that cancels to less, like a straddle's delta, has no relative error to meet.
_NEGLIGIBLE = 1e-2


@dataclass(frozen=True)
class OutputGroup:
    """Quantities of one kind: how many, and the size of the terms that are added up in them."""

    count: int
    size: float


class TailSampler(ABC):
    """Turns points of the cube into weighted draws. `groups` lists their quantities, the contributions first."""

    method: Method
    groups: dict[str, OutputGroup]
    dimension: int
    sd: float
    typical: Floats
    """The size of each quantity in one draw, in the tail or not."""
    band: Band
    """The first guess."""
    cost: float
    """The `work` of `draw` for one point."""
    draws: float = 1
    """How many one point gives."""
    jumps: bool = False
    """Whether a pathwise derivative is discontinuous, as at the strike of an option that expires at the horizon."""
    auxiliaries: int = 0
    """Further columns of each draw, which `completed` uses up."""

    @abstractmethod
    def draw(self, uniforms: Floats, band: Band) -> WeightedLosses:
        """From `uniforms` of shape (points, dimension). A point may give several draws."""

    def completed(self, found: TailEstimates, band: Band) -> TailEstimates:
        """The estimates of `groups`, from the tail means of the draws' columns."""
        return found

    def unseen(self, var: float) -> tuple[float, float]:
        """Estimates of the parts of `P(L > var)` and `E[(L - var)+]` that lie where no draw has been."""
        return 0.0, 0.0


def simulate_tail(sampler: TailSampler, options: TailOptions, budget: float = BUDGET) -> TailRisk:
    """He's estimators (2.2), (2.3) and (2.4) on weighted draws, with Student's intervals over independent scrambles.

    It stops at the tolerance, or before a doubling that would take the work beyond `budget`.
    """
    quantities = sampler.auxiliaries + sum(group.count for group in sampler.groups.values())
    cost = sampler.cost + sampler.draws * work(values=1, steps=quantities)
    width = int(sampler.draws * (quantities + sampler.dimension))
    doubling = Doubling(sampler.dimension, width, cost, options.sequence, (options.seed,), budget)
    band, evaluations = _resolvable(sampler.band, sampler), 0
    histogram = Histogram(band, REPLICATIONS, quantities)
    while True:
        for replication, uniforms in doubling.round():
            draws = sampler.draw(uniforms, band)
            histogram.add(replication, draws)
            evaluations += len(draws.losses)
        missed = _UNSEEN_ALLOWANCE * sampler.unseen(band.centre)[0]
        estimates = histogram.read(doubling.points, options, sampler.groups[CONTRIBUTIONS].count, missed)
        estimates = sampler.completed(estimates, band)
        result = replace(_result(estimates, sampler, options, doubling.points), evaluations=evaluations)
        error, name = result.worst_error(options.rtol)
        report("tail", doubling.rounds, error)
        if error <= 1 and estimates.hits >= _ENOUGH_HITS:
            return result
        if not doubling.affordable:
            notes = [not_converged(error, name)] if error > 1 else []
            notes += [_few_hits(estimates.hits)] if estimates.hits < _ENOUGH_HITS else []
            return replace(result, converged=False, notes=tuple(notes))
        lost = not band.low <= estimates.var.value <= band.high
        needed = _resolvable(_band_around(estimates.var, _STALE_REACH), sampler)
        stale = band.high - band.low > _STALE_MARGIN * (needed.high - needed.low)
        if (lost or stale) and doubling.restart():
            band = _resolvable(_band_around(estimates.var, _BAND_REACH), sampler)
            histogram = Histogram(band, REPLICATIONS, quantities)


def pilot_band(losses: Floats, weights: Floats, tail: float) -> Band:
    """About the pilot's VaR: its quantiles for a slightly larger and a slightly smaller tail."""
    return Band(*(float(tail_quantile(losses, weights, (1 + side * _PILOT_DOUBT) * tail)) for side in (1, 0, -1)))


def pilot_tails(tail: float) -> list[float]:
    """A far tail is approached by decades, so that each pilot has seen enough of the next one's."""
    return [10.0**-decade for decade in range(1, 16) if 10.0**-decade > 2 * tail] + [tail]


def _band_around(var: Interval, reach: float) -> Band:
    return Band(var.value - reach * var.half_width, var.value, var.value + reach * var.half_width)


def _resolvable(band: Band, sampler: TailSampler) -> Band:
    """Wide enough that losses which differ only by rounding fall into one bin, and so tie."""
    least = max(_FLOOR * sampler.groups[CONTRIBUTIONS].size, TINY, _LEAST_SIDE * (band.high - band.low))
    return Band(min(band.low, band.centre - least), band.centre, max(band.high, band.centre + least))


def _result(estimates: TailEstimates, sampler: TailSampler, options: TailOptions, points: int) -> TailRisk:
    var, cvar = estimates.var, estimates.cvar
    # Replications that all missed a rare loss agree with each other. It would also push other outcomes from the tail.
    displaced, missed = (_UNSEEN_ALLOWANCE * part / options.tail for part in sampler.unseen(var.value))
    blur = min(displaced, 1.0) + missed / max(abs(cvar.value), sampler.sd, missed, LEAST)
    # A jump near the edge of a net's cell can escape every replication alike: the rule of three.
    blur += sampler.jumps * RULE_OF_THREE / (REPLICATIONS * points)
    parts, start = {}, 0
    for name, group in sampler.groups.items():
        values, widths = (found[start : start + group.count] for found in (estimates.means, estimates.half_widths))
        largest = np.abs(values).max()
        extra = missed + min(displaced, 1.0) * largest if name == CONTRIBUTIONS else blur * largest
        negligible = _NEGLIGIBLE * sampler.typical[start : start + group.count].max()
        widths = STOPPING_ALLOWANCE * widths + extra + _ROUNDING * group.size
        parts[name] = EstimateVector(values, widths, _FLOOR * group.size, negligible)
        start += group.count
    rounding = _ROUNDING * sampler.groups[CONTRIBUTIONS].size

    def widened(found: Interval, upwards: float) -> Interval:
        below, above = STOPPING_ALLOWANCE * np.array([found.value - found.low, found.high - found.value]) + rounding
        return Interval(found.value, float(found.value - below), float(found.value + above + upwards))

    return TailRisk(
        widened(var, 0),
        widened(cvar, missed),
        parts,
        sampler.sd,
        sampler.method,
        points=points,
        replications=REPLICATIONS,
    )


def _few_hits(hits: float) -> Note:
    return Note(
        "few_tail_draws",
        f"The tail was reached by the equivalent of only {hits:.0f} draws, so the intervals may be too narrow. "
        "Lower the level.",
    )
