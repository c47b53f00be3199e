"""Projected Robbins-Monro with Polyak-Ruppert averaging, in independent runs.

A step is `gain * K^-1 * residual` on a fresh batch, where `K` is the KKT matrix of the stage before, and the projection
on the bounds is in the metric of `K`. Each run averages its iterates and its marginal loss, and the intervals come from
how the runs scatter. It is the baseline of section 6.1 of Ben Hammouda and Nguyen, whose decay of the gain it keeps;
the matrix and the batches are ours.
"""

import math
from dataclasses import replace

import numpy as np

from msrm.risk.allocation.box import distribute_total
from msrm.risk.allocation.layout import GRADIENT, MARGINAL, MEMBERS, VALUE
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem
from msrm.risk.allocation.sampling.draws import Replication, assumed_skewness, most_steps, replications
from msrm.risk.allocation.sampling.inference.intervals import confidence_intervals
from msrm.risk.allocation.sampling.inference.sample_moments import SampleMoments
from msrm.risk.allocation.sampling.inference.sandwich import LinearisedKkt
from msrm.risk.allocation.sampling.inference.skew_adjusted import SkewAdjustedInterval
from msrm.risk.allocation.sampling.saa import Stage, boxed_step, equalise_subgradients, residual, streamed_stage
from msrm.risk.models.base import Simulated
from msrm.risk.numerics.points import power_of_two
from msrm.risk.types import Floats

# A batch has at least this many draws, of the thinnest tail that matters, for each step of the run. The bias from the
# iterates' scatter then stays a fixed, small share of the interval.
_BATCH_RATIO = 16
# One step in this many is left out of the averages.
_BURN_IN = 8
# The gain of step k is k to the minus this: between 1/2 and 1, as averaging requires.
_DECAY = 0.7


def robbins_monro_stage(
    problem: AllocationProblem, model: Simulated, options: AllocationOptions, points: int, key: int, last: Stage
) -> Stage:
    """`m <- project(m + k^-0.7 K^-1 residual)` at step `k` of each run, over `points` draws in all."""
    if last.optimum.excess:
        # With every member held at a bound there is nothing to iterate on, until more draws show otherwise.
        return streamed_stage(problem, model, options, points, key, last)
    moments, runs, steps = last.moments(problem, points), replications(options), _steps(problem, options, points, last)
    batches = np.diff(np.arange(steps + 1) * points // steps).tolist()
    paths = [
        _run(problem, last, moments, Replication(model, options, last.proposal, key, run), batches)
        for run in range(runs)
    ]
    iterates, residuals = np.array([path for path, _ in paths]), np.array([mean for _, mean in paths])
    point = _snapped(problem, iterates.reshape(-1, model.size), last)
    expansion = equalise_subgradients(moments.expansion(residuals.mean(axis=0)), problem, point, last)
    kkt = LinearisedKkt(problem, point, expansion)
    members = iterates.mean(axis=1)
    objective = members.sum(axis=1) if problem.total is None else residuals[:, VALUE]
    averages = np.column_stack([members, objective, residuals[:, GRADIENT] @ kkt.influence[GRADIENT, MARGINAL]])
    spread = SkewAdjustedInterval(model.size + 2).add((averages - averages.mean(axis=0)) / runs)
    errors = spread.half_width(options.confidence, runs, skewness=assumed_skewness(problem, options))
    errors[MEMBERS] += _projection_bias(problem, kkt, iterates.reshape(-1, model.size), point)
    # Under too stiff a matrix all runs stay near their start, and agree. Their residuals still ask for a Newton step.
    low, high = last.box(problem)
    visited = np.clip(iterates[:, :-1].mean(axis=(0, 1)), low, high)
    errors[MEMBERS] += np.abs(boxed_step(problem, kkt.expansion, visited, low, high, kkt.length) - point) * kkt.free
    optimum = replace(last.optimum, allocation=point, iterations=steps)
    return Stage(
        confidence_intervals(problem, optimum, moments, expansion, kkt, errors),
        optimum,
        moments.bandwidths,
        kkt,
        points,
        last.proposal,
    )


def _steps(problem: AllocationProblem, options: AllocationOptions, points: int, last: Stage) -> int:
    tail_share = min(last.estimate.effective_tail_count / (last.points * replications(options)), 1)
    steps = min(int(math.sqrt(points * tail_share / _BATCH_RATIO)), most_steps(problem, options))
    return power_of_two(max(steps, 2))


def _run(
    problem: AllocationProblem, last: Stage, moments: SampleMoments, draws: Replication, batches: list[int]
) -> tuple[Floats, Floats]:
    """The iterates that count, and their mean residual. The first ones still remember the start that all runs share."""
    kkt, loss, point = last.kkt, problem.loss, last.optimum.allocation
    low, high = last.box(problem)
    unheld = (kkt.free == (low < high)).all()
    path, residuals = [], []
    for step, batch in enumerate(batches, 1):
        mean, gain = residual(moments, draws, batch, point), step**-_DECAY
        gaps = np.where(low < high, mean[MEMBERS] - loss.slopes + kkt.reduced_multiplier, 0)
        moved = point + gain * (np.append(gaps, [0, mean[VALUE]]) @ kkt.influence[:, MEMBERS])
        if not unheld or (moved < low).any() or (moved > high).any():
            damped = replace(kkt.expansion, value=gain * mean[VALUE], gradient=gain * gaps - kkt.reduced_multiplier)
            moved = boxed_step(problem, damped, point, low, high, kkt.length)
        path.append(point := moved)
        residuals.append(mean)
    burn_in = -(-len(batches) // _BURN_IN)
    return np.array(path[burn_in - 1 :]), np.mean(residuals[burn_in:], axis=0)


def _snapped(problem: AllocationProblem, iterates: Floats, last: Stage) -> Floats:
    """The average, except that a member which mostly sat on a bound is exactly there. The others keep up the total."""
    lower, upper, start = problem.lower, problem.upper, last.optimum.allocation
    point = average = np.clip(start + (iterates - start).mean(axis=0), lower, upper)
    for bound in (lower, upper):
        point = np.where((iterates == bound).mean(axis=0) > 0.5, bound, point)
    shares = np.abs(last.kkt.split.direction) * ((point > lower) & (point < upper) & (point != start))
    return distribute_total(point, average.sum(), lower, upper, shares)


def _projection_bias(problem: AllocationProblem, kkt: LinearisedKkt, iterates: Floats, point: Floats) -> Floats:
    """A bound that stops some of a member's iterates moves their average, by no more than they scatter.

    The free members make up for that, as they would for a change of the total.
    """
    stopped = ((iterates == problem.lower) | (iterates == problem.upper)).any(axis=0)
    moved = stopped * np.sqrt(np.square(iterates - point).mean(axis=0))
    return np.asarray(moved + np.abs(kkt.split.direction) * moved.sum())
