"""VaR and CVaR of the summed loss of weighted scenarios, and each member's contribution to CVaR."""

import numpy as np

from msrm.risk.models.rare_events import unseen_events
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.sample_statistics import tail_rank
from msrm.risk.types import Floats
from msrm.risk.var_cvar.result import CONTRIBUTIONS, RISKLESS, EstimateVector, TailOptions, TailRisk
from msrm.risk.var_cvar.sample_tails import ROUNDING, WEIGHTLESS, SampleTails, mostly_tied


def scenario_tail(model: Scenarios, options: TailOptions) -> TailRisk:
    """The values are exact for the data, and a contribution is `E[X_j | the tail]`."""
    totals = model.data.sum(axis=1)
    order = np.argsort(-totals, kind="stable")
    order = order[model.weights[order] > WEIGHTLESS]
    data, totals, weights = model.data[order], totals[order], model.weights[order]
    noise = ROUNDING * np.abs(data).sum(axis=1, keepdims=True)
    total = SampleTails(totals[:, None], weights[:, None], noise, model.overlap, options)
    in_tail, ranges = total.shares(options.tail)[:, 0] * weights, np.ptp(data, axis=0)
    riskless = len(data) > 1 and np.ptp(totals) <= 2 * noise.max()
    widths = np.full(model.size, np.inf)
    if len(data) > model.overlap:
        ordered = np.sort(data[in_tail > 0], axis=0)
        tied = mostly_tied(ordered, np.array([len(ordered)]), total.rounding)
        widths = total.with_unseen(_contribution_errors(total, data), tied * ranges) + total.rounding
    # A tied total might have had one more member at its worst.
    jump = ranges.max(keepdims=True) * (not riskless)
    return TailRisk(
        Interval(*np.concatenate([total.var, *total.var_interval()]).tolist()),
        Interval(*np.concatenate([total.cvar, *total.cvar_interval(jump)]).tolist()),
        {CONTRIBUTIONS: EstimateVector(in_tail @ data / in_tail.sum(), widths)},
        float(np.sqrt(weights @ np.square(totals - weights @ totals))),
        "scenarios",
        tail_scenarios=float(total.count[0]),
        notes=(*total.notes()[0], *([RISKLESS] if riskless else []), *unseen_events(model)),
    )


def _contribution_errors(total: SampleTails, data: Floats) -> Floats:
    """From each scenario's influence `(X_j - E[X_j | L = VaR]) 1{L > VaR} / tail`, at CVaR's upper quantile."""
    weights, shares = total.weights[:, 0], total.shares(total.wider)[:, 0]
    rank = int(tail_rank(total.weights, total.wider)[0])
    reach = int(np.sqrt(rank + 1)) + 1
    near, rows = slice(max(rank - reach, 0), rank + reach + 1), np.flatnonzero(shares)
    moved = shares[rows, None] * (data[rows] - weights[near] @ data[near] / weights[near].sum())
    mean = weights[rows] @ moved
    variances = np.square(weights[rows]) @ np.square(moved - mean) + np.square(weights[shares == 0]).sum() * mean**2
    return np.asarray(total.upper_quantile * total.error_scale * np.sqrt(variances))
