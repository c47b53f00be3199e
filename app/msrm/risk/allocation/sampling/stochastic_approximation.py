"""Projected Robbins-Monro with Polyak-Ruppert averaging, in independent runs.

A step is `gain * K^-1 * residual` on a fresh batch, where `K` is the KKT matrix of the round before, and the projection
on the bounds is in the metric of `K`. Each run averages its iterates and its marginal loss, and the intervals come from
how the runs scatter.
"""

import math
from dataclasses import replace

import numpy as np

from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem
from msrm.risk.allocation.sampling.draws import Draws, assumed_skewness, most_steps, replications
from msrm.risk.allocation.sampling.exact.optimum import spread_total
from msrm.risk.allocation.sampling.inference.intervals import judge
from msrm.risk.allocation.sampling.inference.sample_moments import Tally
from msrm.risk.allocation.sampling.inference.sandwich import Linearised
from msrm.risk.allocation.sampling.inference.skew_adjusted import Spread
from msrm.risk.allocation.sampling.saa import Round, boxed_step, levelled, residual, solve_streamed
from msrm.risk.allocation.sampling.sample import power_of_two
from msrm.risk.models.base import Simulated
from msrm.risk.types import Floats

# A batch has at least this many draws, of the thinnest tail that matters, for each step of the run. The bias from the
# iterates' scatter then stays a fixed, small share of the interval.
_BATCH_RATIO = 16
# One step in this many is left out of the averages.
_BURN_IN = 8
# Scatter biases all prices in one direction, and only the uneven part of that moves the split.
_UNEVEN = 0.25
# The gain of step k is k to the minus this: between 1/2 and 1, as averaging requires.
_DECAY = 0.7


def solve_iterated(
    problem: AllocationProblem, model: Simulated, controls: AllocationOptions, points: int, key: int, last: Round
) -> Round:
    if last.optimum.excess:
        # With every member held at a bound there is nothing to iterate on, until more draws show otherwise.
        return solve_streamed(problem, model, controls, points, key, last)
    tally, runs, steps = last.tally(problem, points), replications(controls), _steps(problem, controls, points, last)
    batches = np.diff(np.arange(steps + 1) * points // steps).tolist()
    paths = [_run(problem, last, tally, Draws(model, controls, key, run), batches) for run in range(runs)]
    iterates, residuals = np.array([path for path, _ in paths]), np.array([mean for _, mean in paths])
    point = _snapped(problem, iterates.reshape(-1, model.size), last)
    expansion = levelled(tally.expansion(residuals.mean(axis=0)), problem, point, last)
    local = Linearised(problem, point, expansion)
    members = iterates.mean(axis=1)
    averages = np.column_stack([members, members.sum(axis=1), residuals[:, :-1] @ local.influence[:-1, -1]])
    spread = Spread(model.size + 2).add((averages - averages.mean(axis=0)) / runs)
    errors = spread.half_width(controls.confidence, runs, skewness=assumed_skewness(problem, controls))
    errors += _bias(problem, local, iterates.reshape(-1, model.size), point, tally.bending(expansion, local.price))
    optimum = replace(last.optimum, allocation=point, iterations=steps)
    return Round(judge(problem, optimum, tally, expansion, local, errors), optimum, tally.windows, local, points)


def _steps(problem: AllocationProblem, controls: AllocationOptions, points: int, last: Round) -> int:
    tail_share = min(last.verdict.support / (last.points * replications(controls)), 1)
    steps = min(int(math.sqrt(points * tail_share / _BATCH_RATIO)), most_steps(problem, controls))
    return power_of_two(max(steps, 2))


def _run(
    problem: AllocationProblem, last: Round, tally: Tally, draws: Draws, batches: list[int]
) -> tuple[Floats, Floats]:
    """The iterates that count, and their mean residual. The first ones still remember the start that all runs share."""
    local, loss, point = last.local, problem.loss, last.optimum.allocation
    low, high = last.box(problem)
    unheld = (local.free == (low < high)).all()
    path, residuals = [], []
    for step, batch in enumerate(batches, 1):
        mean, gain = residual(tally, draws, batch, point), step**-_DECAY
        gaps = np.where(low < high, mean[:-2] - loss.slopes + local.price, 0)
        moved = point + gain * (np.append(gaps, [0, mean[-1]]) @ local.influence[:, :-2])
        if not unheld or (moved < low).any() or (moved > high).any():
            damped = replace(local.expansion, value=gain * mean[-1], gradient=gain * gaps - local.price)
            moved = boxed_step(damped, point, low, high, local.length)
        path.append(point := moved)
        residuals.append(mean)
    burn_in = -(-len(batches) // _BURN_IN)
    return np.array(path[burn_in - 1 :]), np.mean(residuals[burn_in:], axis=0)


def _snapped(problem: AllocationProblem, iterates: Floats, last: Round) -> Floats:
    """The average, except that a member which mostly sat on a bound is exactly there. The others keep up the total."""
    lower, upper, start = problem.lower, problem.upper, last.optimum.allocation
    point = average = np.clip(start + (iterates - start).mean(axis=0), lower, upper)
    for bound in (lower, upper):
        point = np.where((iterates == bound).mean(axis=0) > 0.5, bound, point)
    shares = np.abs(last.local.split.direction) * ((point > lower) & (point < upper) & (point != start))
    return spread_total(point, average.sum(), lower, upper, shares)


def _bias(problem: AllocationProblem, local: Linearised, iterates: Floats, point: Floats, bending: Floats) -> Floats:
    """What the iterates' scatter does to their average, through the curvature and through the bounds."""
    deviations, expansion = iterates - point, local.expansion
    covariance = deviations.T @ deviations / len(deviations)
    bias = local.shift(float(np.sum(expansion.full_hessian * covariance)) / 2)
    variance = covariance.diagonal()
    bias[:-2] += np.minimum(_UNEVEN * bending * variance / 2, np.sqrt(variance))
    held = ((iterates == problem.lower) | (iterates == problem.upper)).mean(axis=0)
    clipped = 2 * np.minimum(held, 1 - held) * np.sqrt(variance)
    clipped += np.abs(deviations.mean(axis=0))
    # The other members make up for what a bound does to one, in the constraint and in their prices.
    effects = np.column_stack(
        [expansion.hessian, np.full(len(point), expansion.pooled_curvature), expansion.full_gradient]
    )
    response = effects @ local.influence
    response[:, -2] = np.where(local.free, 0, response[:, -2] + 1)
    spill = clipped @ np.abs(response)
    return np.asarray(bias + spill + np.append(clipped, [0, 0]))
