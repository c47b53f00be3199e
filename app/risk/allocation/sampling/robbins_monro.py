"""Projected Robbins-Monro with Polyak-Ruppert averaging, in independent runs.

A step is `gain * K^-1 * residual` on a fresh batch, where `K` is the KKT matrix of the round before, and the projection
on the bounds is in the metric of `K`. Each run averages its iterates and its marginal loss, and the intervals come from
how the runs scatter.
"""

from dataclasses import replace

import numpy as np

from app.risk.allocation.problem import Controls, Problem
from app.risk.allocation.sampling.average import Round, boxed_step, levelled, residual, solve_streamed
from app.risk.allocation.sampling.draws import Draws, assumed_skewness, replications
from app.risk.allocation.sampling.sandwich import Linearised
from app.risk.allocation.sampling.spread import Spread
from app.risk.allocation.sampling.tally import Tally
from app.risk.allocation.sampling.verdict import judge
from app.risk.models.base import Simulated
from app.risk.types import Floats

# More steps of smaller batches would scatter the iterates more, and their scatter biases the average.
STEPS = 32
_MIN_BATCH = 16
# The gain of step k is k to the minus this: between 1/2 and 1, as averaging requires.
_DECAY = 0.7


def solve_iterated(problem: Problem, model: Simulated, controls: Controls, points: int, key: int, last: Round) -> Round:
    if last.optimum.excess:
        # With every member held at a bound there is nothing to iterate on, until more draws show otherwise.
        return solve_streamed(problem, model, controls, points, key, last)
    steps = min(max(points // _MIN_BATCH, 1), STEPS)
    batches = np.diff(np.linspace(0, points, steps + 1).astype(int)).tolist()
    tally, runs = last.tally(problem, points), replications(controls)
    paths = np.array([_run(problem, last, tally, Draws(model, controls, key, run), batches) for run in range(runs)])
    # The first iterates are dropped, since they still remember the start that all runs share.
    kept = paths[:, steps // 8 :]
    averages, iterates = kept.mean(axis=1), kept[..., :-2].reshape(-1, model.size)
    centre = averages.mean(axis=0)
    point = _snapped(problem, iterates, last.optimum.allocation)
    expansion = levelled(tally.expansion(), problem, point, last)
    local = Linearised(problem, point, expansion)
    spread = Spread(len(centre)).add((averages - centre) / runs)
    errors = spread.half_width(controls.confidence, runs, skewness=assumed_skewness(problem, controls))
    errors += _bias(problem, local, iterates, point) + np.append(
        np.abs(point - centre[:-2]), [abs(point.sum() - centre[-2]), 0]
    )
    local.marginal = float(centre[-1])
    optimum = replace(last.optimum, allocation=point, iterations=steps)
    return Round(judge(problem, optimum, tally, expansion, local, errors), optimum, tally.windows, local, points)


def _run(problem: Problem, last: Round, tally: Tally, draws: Draws, batches: list[int]) -> Floats:
    """One row a step: the members, their total and the marginal loss."""
    local, loss, point = last.local, problem.loss, last.optimum.allocation
    low, high = last.box(problem)
    unbounded = (local.free == (low < high)).all()
    path = np.empty((len(batches), len(point) + 2))
    for step, batch in enumerate(batches):
        mean, gain = residual(tally, draws, batch, point), (step + 1) ** -_DECAY
        gaps = np.where(low < high, mean[:-2] - loss.slopes + local.price, 0)
        slope = mean[-2] - loss.pooled_slope - problem.risk_tolerance - local.expansion.pooled_slope
        full = np.append(gaps, [slope, mean[-1]]) @ local.influence
        moved = point + gain * full[:-2]
        if not unbounded or (moved < low).any() or (moved > high).any():
            damped = replace(local.expansion, value=gain * mean[-1], gradient=gain * gaps - local.price)
            moved = boxed_step(damped, point, low, high, local.length)
        point = moved
        path[step] = *point, point.sum(), local.marginal + full[-1]
    return path


def _snapped(problem: Problem, iterates: Floats, start: Floats) -> Floats:
    """The average, except that a member which mostly sat on a bound is exactly there."""
    point = np.clip(start + (iterates - start).mean(axis=0), problem.lower, problem.upper)
    for bound in (problem.lower, problem.upper):
        point = np.where((iterates == bound).mean(axis=0) > 0.5, bound, point)
    return np.asarray(point)


def _bias(problem: Problem, local: Linearised, iterates: Floats, point: Floats) -> Floats:
    """What the iterates' scatter does to their average, through the curvature and through the bounds."""
    deviations, expansion = iterates - point, local.expansion
    covariance = deviations.T @ deviations / len(deviations)
    bias = local.shift(float(np.sum(expansion.full_hessian * covariance)) / 2)
    variance = covariance.diagonal()
    bias[:-2] += np.minimum(expansion.hessian.diagonal() * variance / max(2 * local.price, 1e-300), np.sqrt(variance))
    held = ((iterates == problem.lower) | (iterates == problem.upper)).mean(axis=0)
    clipped = 2 * np.minimum(held, 1 - held) * np.sqrt(variance)
    bias[:-2] += clipped + clipped.sum() * np.abs(local.split.direction)
    return bias
