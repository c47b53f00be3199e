"""The exact VaR, CVaR and contributions of weighted scenarios, and how far other such data would move them.

The intervals are derived here, and docs/sampling.md states them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy import special

from msrm.risk.models.rare_events import UNSEEN_EVENTS, unseen_events
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.points import student_quantile
from msrm.risk.numerics.sample_statistics import skew_shift, tail_rank
from msrm.risk.types import EPSILON, Floats, Note
from msrm.risk.var_cvar.result import CONTRIBUTIONS, RISKLESS, EstimateVector, TailOptions, TailRisk

# Fewer scenarios than this cannot show the spread of a tail: the intervals borrow it from the worst ten, and warn.
FEW_SCENARIOS = 10
# Such a weight changes no digit, and its square would underflow.
_WEIGHTLESS = 1e-100
# Of the members' gross losses: what applying positions and adding up can do to a scenario's total.
_ROUNDING = 16 * EPSILON
# A tail whose weights rank this many standard errors below the rest was made light on purpose, by importance sampling.
_LIGHT_BY_DESIGN = 4.0
# From a Pareto shape of 0.5 the variance is infinite. The estimate is noisy, and Student's t with 4 degrees of freedom,
# whose intervals hold, seldom shows more than this.
_HEAVY_SHAPE = 0.4
# The fewest losses that a shape is estimated from, and the share of them that must be distinct.
_LEAST_FOR_SHAPE, _DISTINCT = 30, 0.9


@dataclass(frozen=True)
class _WorstFirst:
    """Scenarios from the worst total loss down. `noise` is the rounding of each total."""

    data: Floats
    losses: Floats
    weights: Floats
    noise: Floats
    overlap: int

    @cached_property
    def above(self) -> Floats:
        """The weight up to and including each."""
        return np.cumsum(self.weights, dtype=np.longdouble).astype(np.float64)

    def rank(self, tail: float) -> int:
        """Of the lower quantile."""
        return int(tail_rank(self.weights, tail))

    def shares(self, tail: float) -> Floats:
        """How much of each scenario lies in the tail. Those that tie with the quantile share what is left."""
        rank = self.rank(tail)
        tied = np.abs(self.losses - self.losses[rank]) <= self.noise + self.noise[rank]
        worse = (self.losses > self.losses[rank]) & ~tied
        return np.asarray(worse + tied * np.clip((tail - self.weights @ worse) / (self.weights @ tied), 0, 1))

    def tail_count(self, tail: float) -> float:
        """Kish's `sum(w)^2 / sum(w^2)` of the rows in this tail."""
        in_tail = self.shares(tail) * self.weights
        return float(in_tail.sum() ** 2 / (in_tail @ self.weights))

    def variance_inflation(self, tail: float) -> float:
        """What to multiply a variance by that was summed over this tail's rows as if they were independent.

        It is the overlap, times how much heavier a typical row is than those that happen to be in the tail.
        """
        weights, rows = self.weights, self.rank(tail) + 1
        if weights.min() == weights.max():
            return self.overlap
        score = (scipy.stats.rankdata(weights)[:rows].mean() / (len(weights) + 1) - 0.5) * np.sqrt(12 * rows)
        heavier = 1.0 if score < -_LIGHT_BY_DESIGN else self.tail_count(tail) * float(weights @ weights) / tail
        return self.overlap * max(heavier, 1.0)


def scenario_tail(model: Scenarios, options: TailOptions) -> TailRisk:
    """VaR and CVaR of the summed loss as in `var_cvar`, and each contribution `E[X_j | the tail]`."""
    totals, tail = model.data.sum(axis=1), options.tail
    order = np.argsort(-totals, kind="stable")
    order = order[model.weights[order] > _WEIGHTLESS]
    data, weights = model.data[order], model.weights[order]
    ranked = _WorstFirst(data, totals[order], weights, _ROUNDING * np.abs(data).sum(axis=1), model.overlap)
    in_tail = ranked.shares(tail) * weights
    var = float(ranked.losses[ranked.rank(tail)])
    cvar = var + float(in_tail @ np.maximum(ranked.losses - var, 0) / in_tail.sum())
    contributions = in_tail @ data / in_tail.sum()
    count = ranked.tail_count(tail) / ranked.variance_inflation(tail)

    if len(order) <= model.overlap:
        var_bounds, cvar_bounds, widths = (-np.inf, np.inf), (-np.inf, np.inf), np.full(model.size, np.inf)
    else:
        wider = _tail_with_a_spread(ranked, tail)
        var_bounds = _var_bounds(ranked, options, wider)
        below, beyond, widths = _mean_errors(ranked, options, wider)
        beyond, widths = _with_unseen(ranked, options, count, beyond, widths)
        cvar_bounds = max(cvar - below, min(var_bounds[0], var)), max(cvar + beyond, var_bounds[1])
    message = (
        f"The worst {100 * tail:.6g} % is worth {count:.3g} of the {FEW_SCENARIOS} scenarios that a tail needs. "
        "The values are exact for these data, but the true risk may lie above the intervals. "
        "Send more scenarios, lower the level, or fit a model."
    )
    notes = [Note("few_tail_scenarios", message)] if round(count, 6) < FEW_SCENARIOS else _heavy_tail(ranked)
    rounding = float(ranked.noise.max())
    if len(order) > 1 and np.ptp(ranked.losses) <= 2 * rounding:
        notes.append(RISKLESS)
    return TailRisk(
        Interval(var, min(var_bounds[0], var) - rounding, max(var_bounds[1], var) + rounding),
        Interval(cvar, cvar_bounds[0] - rounding, cvar_bounds[1] + rounding),
        {CONTRIBUTIONS: EstimateVector(contributions, widths + rounding)},
        float(np.sqrt(weights @ np.square(ranked.losses - weights @ ranked.losses))),
        "scenarios",
        tail_scenarios=count,
        notes=(*notes, *unseen_events(model)),
    )


def _heavy_tail(ranked: _WorstFirst) -> list[Note]:
    """From the generalised Pareto shape of the worst `min(3 sqrt(n), n / 5)` losses, by probability-weighted moments.

    With `y` their excesses and `p` the share above each, it is `2 - mean(y) / (mean(y) - 2 mean(p y))`.
    """
    size = len(ranked.losses) / ranked.overlap
    rows = int(min(3 * np.sqrt(size), size / 5) * ranked.overlap)
    excess = ranked.losses[:rows] - ranked.losses[rows]
    if rows < _LEAST_FOR_SHAPE * ranked.overlap or np.mean(-np.diff(excess) > ranked.noise.max()) < _DISTINCT:
        return []
    shape = 2 - excess.mean() / (excess @ (1 - 2 * (np.arange(rows) + 0.5) / rows) / rows)
    message = (
        f"The worst {rows} losses fall like a Pareto tail of shape {shape:.2f}, and from 0.5 there is no variance. "
        "Such data often lack still larger losses, so CVaR and the contributions may be too low, and their intervals "
        "too narrow. VaR is not affected. Send more scenarios, or fit a model."
    )
    return [Note("heavy_tails", message)] if shape > _HEAVY_SHAPE else []


def _tail_with_a_spread(ranked: _WorstFirst, tail: float) -> float:
    """This tail, or a wider one of at most a half that is worth `FEW_SCENARIOS`."""
    wider = max(tail, min(float(ranked.above[:FEW_SCENARIOS][-1]), 0.5))
    count = ranked.tail_count(wider) / ranked.variance_inflation(wider)
    return wider if round(count, 6) >= FEW_SCENARIOS else max(tail, min(wider * FEW_SCENARIOS / count, 0.5))


def _var_bounds(ranked: _WorstFirst, options: TailOptions, wider: float) -> tuple[float, float]:
    """The quantiles at Clopper and Pearson's limits for the tail's probability, which assumes nothing of the law.

    Beyond the worst scenario the tail is taken as exponential.
    """
    inside = np.clip((wider - ranked.above) / ranked.weights + 1, 0, 1)
    variance = np.square(ranked.weights) @ (inside * (1 - wider) ** 2 + (1 - inside) * wider**2)
    size = wider * (1 - wider) / variance / ranked.variance_inflation(wider)
    miss = (1 - options.confidence) / 2
    hits = size * options.tail
    rare = float(special.betaincinv(hits, size - hits + 1, miss))
    common = float(special.betaincinv(hits + 1, size - hits, 1 - miss))
    low, high = float(ranked.losses[ranked.rank(common)]), float(ranked.losses[ranked.rank(rare)])
    # The worst scenario has at most this probability above it.
    beyond_worst = -np.expm1(np.log(miss) / size)
    if beyond_worst > options.tail:
        excess = ranked.weights @ np.maximum(ranked.losses - ranked.losses[ranked.rank(wider)], 0) / wider
        high += float(excess * (1 + np.log(beyond_worst / options.tail)))
    return low, high


def _mean_errors(ranked: _WorstFirst, options: TailOptions, wider: float) -> tuple[float, float, Floats]:
    """How far the truth may lie below and above CVaR, and from each contribution.

    The influence of a scenario is `(L - VaR)+ / tail` on CVaR, and `(X_j - E[X_j | L = VaR]) 1{L > VaR} / tail` on a
    contribution. Both are taken in the `wider` tail, and scaled to the one asked for.
    """
    data, weights, shares, rank = ranked.data, ranked.weights, ranked.shares(wider), ranked.rank(wider)
    inflation = ranked.variance_inflation(wider)
    quantile = student_quantile(options.confidence, max(ranked.tail_count(wider) / inflation - 1, 1))
    scale = quantile * np.sqrt(inflation / (wider * options.tail))

    excess = np.maximum(ranked.losses - ranked.losses[rank], 0)
    terms = weights * (excess - weights @ excess)
    error = float(np.linalg.norm(terms))
    skew = max(float(np.sum((terms / error) ** 3)), 0.0) if error > 0 else 0.0
    # Data that missed the worst losses also understate their spread, so the interval leans upwards (Cornish-Fisher).
    lean = 1 + float(skew_shift(skew, quantile)) / quantile

    reach = int(np.sqrt(rank + 1)) + 1
    near = slice(max(rank - reach, 0), rank + reach + 1)
    rows = np.flatnonzero(shares)
    moved = shares[rows, None] * (data[rows] - weights[near] @ data[near] / weights[near].sum())
    mean = weights[rows] @ moved
    variances = np.square(weights[rows]) @ np.square(moved - mean) + np.square(weights[shares == 0]).sum() * mean**2
    return scale * error, scale * error * lean, scale * np.sqrt(variances) * (1 + lean) / 2


def _with_unseen(
    ranked: _WorstFirst, options: TailOptions, count: float, beyond: float, widths: Floats
) -> tuple[float, Floats]:
    """The upper error of CVaR and those of the contributions, widened where the tail's values are tied.

    Tied values show no spread, though a few of the `count` scenarios might have differed by a `jump`. Wilson's interval
    for a rare event turns a half-width `h` into `b + sqrt(b^2 + h^2)`, with `b = z^2 jump / (2 count)`. It is scaled
    here from 0, where half of the tail or less has one value, to 1 where all of it has.
    """
    data, rows = ranked.data, np.flatnonzero(ranked.shares(options.tail))
    highest, lowest, rounding = data.max(axis=0), data.min(axis=0), float(ranked.noise.max())
    ordered = np.sort(np.column_stack([data[rows], ranked.losses[rows]]), axis=0)
    median = ordered[len(rows) // 2]
    tied = np.maximum(2 * ((np.abs(ordered - median) <= rounding).sum(axis=0) - 1) / max(len(rows) - 1, 1) - 1, 0)
    middle = median[:-1]
    # The total might have had one more member at its worst, if they were not all there already.
    further = min(highest.sum() - ranked.losses[0], (highest - lowest).max()) if np.ptp(ranked.losses) > rounding else 0
    # The largest of a few losses understates the next one.
    events = np.maximum((np.abs(data - middle) > rounding).sum(axis=0) / ranked.overlap, 1)
    jumps = np.append(np.maximum(highest - middle, middle - lowest) * (1 + UNSEEN_EVENTS / events), max(further, 0))
    shifts = tied * jumps * special.ndtri(0.5 + options.confidence / 2) ** 2 / (2 * max(count, FEW_SCENARIOS))
    widened = shifts + np.hypot(shifts, np.append(widths, beyond))
    return float(widened[-1]), widened[:-1]
