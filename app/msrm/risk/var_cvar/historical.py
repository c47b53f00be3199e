"""The exact VaR, CVaR and contributions of weighted scenarios, and how far other such data would move them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.points import student_quantile
from msrm.risk.types import EPSILON, Floats, Note
from msrm.risk.var_cvar.result import CONTRIBUTIONS, RISKLESS, EstimateVector, TailOptions, TailRisk

# Fewer scenarios than this cannot show the spread of a tail: the intervals borrow it from the worst ten, and warn.
FEW_SCENARIOS = 10
# Such a weight changes no digit, and its square would underflow.
_WEIGHTLESS = 1e-100
# Of the members' gross losses: what applying positions and adding up can do to a scenario's total.
_ROUNDING = 16 * EPSILON


@dataclass(frozen=True)
class _Ranked:
    """Scenarios from the worst loss down. `above` is the weight up to and including each."""

    losses: Floats
    weights: Floats
    above: Floats
    noise: Floats

    def rank(self, tail: float) -> int:
        """Of the lower quantile."""
        slack = _slack(tail, len(self.losses))
        return min(int(np.searchsorted(self.above, tail + slack, side="right")), len(self.losses) - 1)

    def shares(self, tail: float) -> Floats:
        """How much of each scenario lies in the tail. Those that tie with the quantile share what is left."""
        rank = self.rank(tail)
        tied = np.abs(self.losses - self.losses[rank]) <= self.noise + self.noise[rank]
        worse = (self.losses > self.losses[rank]) & ~tied
        return np.asarray(worse + tied * np.clip((tail - self.weights @ worse) / (self.weights @ tied), 0, 1))


def var_cvar(losses: Floats, weights: Floats, level: float) -> tuple[Floats, Floats]:
    """Each column's VaR and CVaR with no intervals: (scenarios, columns) to two of (columns,).

    VaR is the least loss `v` with `P(L <= v) >= level`, and CVaR is `v + E (L - v)+ / (1 - level)`.
    The weights sum to 1.
    """
    depth = 1 - level + _slack(1 - level, len(losses))
    if weights.min() == weights.max():
        rank = max(len(losses) - 1 - int(depth * len(losses)), 0)
        var = np.partition(losses, rank, axis=0)[rank]
    else:
        order = np.argsort(-losses, axis=0)
        ranks = np.minimum(
            (np.cumsum(weights[order], axis=0, dtype=np.longdouble) <= depth).sum(axis=0), len(losses) - 1
        )
        columns = np.arange(losses.shape[1])
        var = losses[order[ranks, columns], columns]
    return var, var + weights @ np.maximum(losses - var, 0) / (1 - level)


def _slack(tail: float, count: int) -> float:
    """The rounding of a sum of weights. It lets a level of 0.95 meet five weights of 0.01, as it does on paper."""
    return float(4 * EPSILON * (1 + tail * np.sqrt(count)))


def scenario_tail(model: Scenarios, goal: TailOptions) -> TailRisk:
    totals = model.data.sum(axis=1)
    order = np.argsort(-totals, kind="stable")
    order = order[model.weights[order] > _WEIGHTLESS]
    data, weights = model.data[order], model.weights[order]
    above = np.cumsum(weights, dtype=np.longdouble).astype(np.float64)
    ranked = _Ranked(totals[order], weights, above, _ROUNDING * np.abs(data).sum(axis=1))
    shares = ranked.shares(goal.tail)
    in_tail = shares * weights
    var = float(ranked.losses[ranked.rank(goal.tail)])
    cvar = var + float(in_tail @ np.maximum(ranked.losses - var, 0) / in_tail.sum())
    contributions = in_tail @ data / in_tail.sum()
    count = float(in_tail.sum() ** 2 / (in_tail @ weights))

    if len(order) == 1:
        var_bounds, cvar_bounds, widths = (-np.inf, np.inf), (-np.inf, np.inf), np.full(model.size, np.inf)
    else:
        wider = max(goal.tail, min(float(above[min(FEW_SCENARIOS, len(above)) - 1]), 0.5))
        var_bounds = _var_bounds(ranked, goal, wider)
        below, beyond, widths = _mean_errors(ranked, data, goal, wider)
        cvar_bounds = max(cvar - below, min(var_bounds[0], var)), max(cvar + beyond, var_bounds[1])
    message = (
        f"The worst {100 * goal.tail:.6g} % is worth {count:.3g} scenarios, and a tail takes {FEW_SCENARIOS} to see. "
        "The values are exact for these data, but the true risk may lie above the intervals. "
        "Send more scenarios, lower the level, or fit a model."
    )
    notes = [Note("few_tail_scenarios", message)] if count < FEW_SCENARIOS - 1e-6 else []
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
        notes=tuple(notes),
    )


def _var_bounds(ranked: _Ranked, goal: TailOptions, wider: float) -> tuple[float, float]:
    """Between order statistics, which assumes nothing. Beyond the worst scenario the tail is taken as exponential."""
    inside = np.clip((wider - ranked.above) / ranked.weights + 1, 0, 1)
    variance = np.square(ranked.weights) @ (inside * (1 - wider) ** 2 + (1 - inside) * wider**2)
    size = wider * (1 - wider) / variance
    miss = (1 - goal.confidence) / 2
    hits = size * goal.tail
    rare = float(special.betaincinv(hits, size - hits + 1, miss))
    common = float(special.betaincinv(hits + 1, size - hits, 1 - miss))
    low, high = float(ranked.losses[ranked.rank(common)]), float(ranked.losses[ranked.rank(rare)])
    # The worst scenario has at most this probability above it.
    beyond_worst = -np.expm1(np.log(miss) / size)
    if beyond_worst > goal.tail:
        excess = ranked.weights @ np.maximum(ranked.losses - ranked.losses[ranked.rank(wider)], 0) / wider
        high += float(excess * (1 + np.log(beyond_worst / goal.tail)))
    return low, high


def _mean_errors(ranked: _Ranked, data: Floats, goal: TailOptions, wider: float) -> tuple[float, float, Floats]:
    """From influence functions: how far the truth may lie below and above CVaR, and from each contribution."""
    weights, shares, rank = ranked.weights, ranked.shares(wider), ranked.rank(wider)
    count = float((shares @ weights) ** 2 / (shares @ np.square(weights)))
    quantile = student_quantile(goal.confidence, max(count - 1, 1))
    scale = quantile / np.sqrt(wider * goal.tail)

    excess = np.maximum(ranked.losses - ranked.losses[rank], 0)
    terms = weights * (excess - weights @ excess)
    error = float(np.linalg.norm(terms))
    skew = max(float(np.sum((terms / error) ** 3)), 0.0) if error > 0 else 0.0
    # Data that missed the worst losses also understate their spread, so the interval leans upwards (Cornish-Fisher).
    lean = 1 + skew * (2 * quantile**2 + 1) / (3 * quantile)

    reach = int(np.sqrt(rank + 1)) + 1
    near = slice(max(rank - reach, 0), rank + reach + 1)
    rows = np.flatnonzero(shares)
    moved = shares[rows, None] * (data[rows] - weights[near] @ data[near] / weights[near].sum())
    mean = weights[rows] @ moved
    variances = np.square(weights[rows]) @ np.square(moved - mean) + np.square(weights[shares == 0]).sum() * mean**2
    return scale * error, scale * error * lean, scale * np.sqrt(variances) * (1 + lean) / 2
