"""Sample-average approximation on independent replications of a simulated model.

A sample that fits in memory is solved exactly. A larger one is streamed once, at the answer of a smaller one, and gives
a Newton step. The intervals come from how the replications' residuals scatter.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation.box import clip_to_box
from msrm.risk.allocation.feasibility import infeasible
from msrm.risk.allocation.layout import MEMBERS
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem
from msrm.risk.allocation.quadratic_model import LEAST_SLOPE, QuadraticModel
from msrm.risk.allocation.sampling.draws import Replication, assumed_skewness, replications, stacked
from msrm.risk.allocation.sampling.exact.dispatch import solve_sample
from msrm.risk.allocation.sampling.exact.optimum import SampleOptimum, SampleProblem, forced_allocation
from msrm.risk.allocation.sampling.inference.intervals import SampleEstimate, confidence_intervals
from msrm.risk.allocation.sampling.inference.kink_density import KinkBandwidths, kink_bandwidths
from msrm.risk.allocation.sampling.inference.sample_moments import SampleMoments
from msrm.risk.allocation.sampling.inference.sandwich import LinearisedKkt, ResidualSample, sampling_errors, value_error
from msrm.risk.allocation.sampling.sample import blocks
from msrm.risk.allocation.sqp.subproblem import sqp_step
from msrm.risk.importance.proposal import Proposal
from msrm.risk.models.base import Simulated
from msrm.risk.types import EPSILON, Floats

# The share of a Newton step that an estimated Hessian may get wrong.
_HESSIAN_ERROR = 0.05
# A step that changes the curvature by more than this share is taken to be 19 steps from the answer.
_MOST_CHANGE = 0.95
# No step moves a member by more than this share of its size.
_TRUST_RADIUS = 0.5
# A step is final when what it may have missed is below this share of the sampling error.
_SETTLED = 0.3
# Infeasibility is declared only this many half-widths beyond doubt.
_INFEASIBLE = 2.0
# An error below this share of a member's length is rounding.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Stage:
    """The result of `points` draws a replication, and what the next stage starts from.

    `remainder` is the part of each member's error that is due to the Newton step, and not to the draws.
    """

    estimate: SampleEstimate
    optimum: SampleOptimum
    bandwidths: KinkBandwidths
    kkt: LinearisedKkt
    points: int
    proposal: Proposal
    settled: bool = True
    remainder: Floats | float = 0.0

    def moments(self, problem: AllocationProblem, points: int) -> SampleMoments:
        """An empty one for a stage of this size. The bandwidths narrow as the interval does."""
        return SampleMoments(problem, self.optimum, self.bandwidths.narrowed(math.sqrt(min(self.points / points, 1))))

    def box(self, problem: AllocationProblem) -> tuple[Floats, Floats]:
        """Where the members may go. Those on an atom stay, and so do all but one whose share is open."""
        point, reach = self.optimum.allocation, _TRUST_RADIUS * self.kkt.length
        if forced_allocation(problem) is not None:
            return point, point
        still = self.estimate.solution.undetermined.copy()
        still[np.argmax(np.where(still & self.kkt.free, reach, 0))] = False
        if self.bandwidths.members:
            still |= self.bandwidths.members.atoms
        reach = reach if (still | ~self.kkt.free).all() else np.where(still, 0, reach)
        return np.maximum(problem.lower, point - reach), np.minimum(problem.upper, point + reach)


def stored_stage(
    problem: AllocationProblem,
    model: Simulated,
    options: AllocationOptions,
    points: int,
    key: int,
    proposal: Proposal,
) -> Stage:
    """The exact optimum of `points` draws from each replication. Stages that differ in `key` are independent."""
    sample = stacked(model, options, proposal, points, key)
    posed, shifts = SampleProblem(problem, sample), replications(options)
    optimum = solve_sample(posed)
    bandwidths = kink_bandwidths(posed, optimum)
    moments = SampleMoments(problem, optimum, bandwidths)
    means = [
        sum(weights @ moments.add(data, weights, optimum.allocation) for data, weights in blocks(*part))
        for part in zip(np.split(sample.data, shifts), np.split(shifts * sample.weights, shifts), strict=True)
    ]
    expansion = moments.expansion()
    kkt = LinearisedKkt(problem, optimum.allocation, expansion)
    errors = _errors(problem, optimum, kkt, moments, np.array(means), options)
    return Stage(
        confidence_intervals(problem, optimum, moments, expansion, kkt, errors),
        optimum,
        bandwidths,
        kkt,
        points,
        proposal,
    )


def streamed_stage(
    problem: AllocationProblem, model: Simulated, options: AllocationOptions, points: int, key: int, last: Stage
) -> Stage:
    """One Newton step from the last stage's answer, on draws that are seen once and never stored."""
    moments, start = last.moments(problem, points), last.optimum.allocation
    means = [
        residual(moments, Replication(model, options, last.proposal, key, shift), points, start)
        for shift in range(replications(options))
    ]
    before = moments.expansion(np.mean(means, axis=0))
    point, expansion, excess = _newton(problem, last, before)
    optimum = replace(last.optimum, allocation=point, excess=excess, iterations=1)
    kkt = LinearisedKkt(problem, point, expansion)
    errors = _errors(problem, optimum, kkt, moments, np.array(means), options)
    missed = _remainder(problem, kkt, point - start, before, moments.curvature_change(before, kkt.reduced_multiplier))
    estimate = confidence_intervals(problem, optimum, moments, expansion, kkt, errors + missed)
    settled = bool((missed <= _SETTLED * errors + ROUNDING * np.append(kkt.length, [np.inf, np.inf])).all())
    return Stage(estimate, optimum, moments.bandwidths, kkt, points, last.proposal, settled, missed[MEMBERS])


def residual(moments: SampleMoments, draws: Replication, count: int, allocation: Floats) -> Floats:
    """The mean over the next `count` draws, which `moments` counts with an expected total weight of 1."""
    parts = ((data, ratios / count) for data, ratios in draws.take(count))
    return np.asarray(sum(weights @ moments.add(data, weights, allocation) for data, weights in parts))


def boxed_step(
    problem: AllocationProblem, expansion: QuadraticModel, point: Floats, low: Floats, high: Floats, length: Floats
) -> Floats:
    """The point after one SQP step inside a box."""
    if (low == high).all():
        return point
    if problem.total is not None:
        expansion = replace(expansion, unplaced=problem.total - point.sum())
    move = sqp_step(expansion, low - point, high - point, length, 64 * EPSILON * np.abs(expansion.gradient)).move
    return clip_to_box(point, move, low, high)


def equalise_subgradients(
    expansion: QuadraticModel, problem: AllocationProblem, point: Floats, last: Stage
) -> QuadraticModel:
    """A member on an atom has any marginal loss between its two sides, so it is given the common one."""
    free = (point > problem.lower) & (point < problem.upper)
    atoms = free & (last.bandwidths.members.atoms if last.bandwidths.members else False)
    if not atoms.any() or not (free & ~atoms).any():
        return expansion
    return replace(
        expansion, gradient=np.where(atoms, np.median(expansion.gradient[free & ~atoms]), expansion.gradient)
    )


def _newton(problem: AllocationProblem, last: Stage, before: QuadraticModel) -> tuple[Floats, QuadraticModel, float]:
    """The new point, the expansion there, and the excess if the bounds hold every member."""
    start, before = last.optimum.allocation, equalise_subgradients(before, problem, last.optimum.allocation, last)
    stiff = LinearisedKkt(problem, start, before).expansion
    point = boxed_step(problem, stiff, start, *last.box(problem), last.kkt.length)
    move = point - start
    value = before.value_after(move)
    after = replace(
        before,
        value=value,
        gradient=np.minimum(before.gradient + before.hessian @ move, 0),
        pooled_slope=min(before.pooled_slope + before.pooled_curvature * float(move.sum()), 0),
    )
    held = problem.total is None and (point == (problem.upper if value > 0 else problem.lower)).all()
    return point, equalise_subgradients(after, problem, point, last), value if held else 0.0


def _remainder(
    problem: AllocationProblem, kkt: LinearisedKkt, move: Floats, before: QuadraticModel, curvature_change: Floats
) -> Floats:
    """What one Newton step may have missed, laid out as an outcome.

    It is `s / (1 - s)` of the step, where `s` is the Hessian's own error plus its relative change over the step: in an
    exponential tail, a step that changes the curvature by all it has may be any distance short. What one member lacks,
    the others hold.
    """
    pooled = abs(before.pooled_curvature * move.sum()) / max(kkt.marginal, LEAST_SLOPE)
    share = np.minimum(_HESSIAN_ERROR + curvature_change * np.abs(move) + pooled, _MOST_CHANGE)
    levelling = np.abs(move) * share / (1 - share)
    levelling = np.maximum(levelling, np.abs(kkt.split.direction) * levelling.max())
    change = abs(kkt.marginal + before.pooled_slope + before.unit * (kkt.split.direction @ before.gradient))
    unmet = abs(before.value_after(move)) if problem.total is None else 0.0
    unmet += share.max() * (move @ before.full_hessian @ move) / 2
    return np.asarray(np.append(levelling, [0, change * share.max()]) + kkt.shift(unmet * move.any()))


def _errors(
    problem: AllocationProblem,
    optimum: SampleOptimum,
    kkt: LinearisedKkt,
    moments: SampleMoments,
    means: Floats,
    options: AllocationOptions,
) -> Floats:
    deviations, skewness = (means - means.mean(axis=0)) / len(means), assumed_skewness(problem, options)
    residuals = ResidualSample([deviations], len(means), options.confidence, skewness)
    if optimum.excess > 0 and (
        optimum.excess > _INFEASIBLE * value_error(residuals) or optimum.log_unit > moments.log_unit
    ):
        raise infeasible(problem, optimum.excess)
    return sampling_errors(problem, optimum, kkt, residuals)
