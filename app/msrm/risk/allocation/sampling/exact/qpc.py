"""The exact optimum of the quadratic loss on scenarios, by an active-set walk over ever finer grids.

The kinks are parallel to the axes, so the problem in one cell is a quadratic in a box. The walk solves that, moves
every member that presses against a cut into its next piece, and stops when the one-sided gradients prove the optimum.
Each grid starts within a few cells of its answer, because the coarser one has been solved. The method is derived here.
"""

import math
import statistics
from dataclasses import replace

import numpy as np

from msrm.risk.allocation.box import clip_to_box, distribute_total
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.allocation.sampling.exact.optimum import (
    ExactSolver,
    SampleOptimum,
    SampleProblem,
    lengths,
    optimal_set_width,
)
from msrm.risk.allocation.sampling.exact.qpc_grid import CellHessians, OneSidedGradients, one_sided_gradients
from msrm.risk.allocation.sqp.subproblem import sqp_step
from msrm.risk.losses.base import Term
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.runtime import report
from msrm.risk.types import EPSILON, Floats, Ints, Mask

# Each grid is this much finer than the last. A larger factor means fewer grids and longer walks.
_REFINEMENT = 4
# A coarse grid only gives a start, so its walk is cut short. The last is given far more than it has been seen to need.
_COARSE_STEPS, _FINE_STEPS = 12, 400
# Newton steps on the total inside one cell. A few suffice, and the walk goes on from wherever they end.
_STEPS_IN_A_CELL = 40
# After crossing this many pieces in one direction, a member doubles its step.
_RUN = 3
# Marginal losses are sums over all scenarios, and count as equal within this relative rounding.
_SAME_MARGINAL = 1e-12
# Stiffness against moves, relative to marginal over length. It keeps flat directions solvable and moves no optimum.
_RIDGE = 1e-10
# An eigenvalue this far below the largest belongs to a flat direction.
_FLAT = 1e-12


def solve_qpc(posed: SampleProblem) -> SampleOptimum:
    """The grids that are coarser than the start's likely error are left out, unless a walk turns out long.

    Where several splits are optimal, the path decides among them. So the walk is then made again from the mean, over
    every grid in full, and the answer owes nothing to the start.
    """
    if covering := _covering_every_scenario(posed):
        return covering
    sample, walk = posed.sample, _Walk(posed)
    shortfalls = int(np.count_nonzero(sample.data > walk.allocation)) // sample.size
    # The optimum of other such data lies about the root of a member's shortfalls away, in ranks.
    near = _coarse_strides(shortfalls if posed.start is None else math.isqrt(shortfalls)) or [1]
    if not all(walk.approach(stride) for stride in near):
        for stride in _coarse_strides(len(sample.data) // 2):
            walk.approach(stride)
    if not (found := walk.finish()).optimal_set_width.any():
        return found
    walk = _Walk(replace(posed, start=None))
    for stride in _coarse_strides(len(sample.data) // 2):
        walk.settle(stride, _COARSE_STEPS)
    return walk.finish()


SOLVER = ExactSolver(solve_qpc, frozenset({Term.SQUARE}), frozenset({Term.COUPLING, Term.POOLED_SLOPE}))


def _coarse_strides(ranks: int) -> list[int]:
    """Those above 1 and up to `ranks`, coarsest first."""
    return [_REFINEMENT**k for k in range(int(math.log(max(ranks, 1), _REFINEMENT)), 0, -1)]


class _Walk:
    """From cell to cell. Each step is two passes over the scenarios."""

    def __init__(self, posed: SampleProblem) -> None:
        self.posed, self.steps, sample = posed, 0, posed.sample
        self.allocation = posed.feasible(sample.mean if posed.start is None else posed.start)
        self.twins, self.hessians = _first_twins(posed), CellHessians(posed.problem, sample, posed.ranked)
        self.reach, self.run = np.ones(sample.size, dtype=np.int64), np.zeros(sample.size)

    def approach(self, stride: int) -> bool:
        """Whether a short walk on this grid ended inside a cell."""
        report("solving the sample", self.steps)
        self.run[:] = 0
        for _ in range(_COARSE_STEPS):
            self._step(self._conditions(stride))
            if not self.run.any():
                return True
        return False

    def settle(self, stride: int, steps: int) -> tuple["_OptimalityConditions", bool]:
        """Walk on this grid until its one-sided gradients prove its optimum. Returns them, and whether they do."""
        self.run[:] = 0
        for left in range(steps, -1, -1):
            conditions = self._conditions(stride)
            if (done := conditions.optimal and bool(self.reach.max() == 1)) or not left:
                break
            self._step(conditions)
        return conditions, done

    def finish(self) -> SampleOptimum:
        """On the grid of every scenario."""
        conditions, done = self.settle(1, _FINE_STEPS)
        width = conditions.optimal_set_width(self.hessians)
        return SampleOptimum(self.allocation, conditions.tie_share(), width, self.steps, done)

    def _conditions(self, stride: int) -> "_OptimalityConditions":
        problem, sample, point = self.posed.problem, self.posed.sample, self.allocation
        gradients = one_sided_gradients(problem, sample, self.posed.ranked, point, stride, self.reach)
        return _OptimalityConditions(problem, sample, point, gradients)

    def _step(self, conditions: "_OptimalityConditions") -> None:
        point, gradients = self.allocation, conditions.gradients
        moved = point if conditions.optimal else _level_twins(conditions.best_in_cell(self.hessians), self.twins)
        # The large members set a small one's marginal loss, and can send it a long way: let it take longer steps.
        crossed = np.sign(moved - point) * ((moved == gradients.starts[0]) | (moved == gradients.ends[1]))
        self.run = np.where(crossed * self.run > 0, self.run + crossed, crossed)
        self.reach = np.where(np.abs(self.run) >= _RUN, 2 * self.reach, np.maximum(self.reach // 2, 1))
        self.allocation, self.steps = moved, self.steps + 1


def _covering_every_scenario(posed: SampleProblem) -> SampleOptimum | None:
    """A given total that pays for each member's worst scenario, up to its cap. Any split of the rest is optimal."""
    problem = posed.problem
    worst = np.clip(posed.ranked.values[:, -2], problem.lower, problem.upper)
    if problem.total is None or problem.total < worst.sum():
        return None
    point = distribute_total(worst, problem.total, worst, problem.upper, posed.risk_shares)
    return SampleOptimum(point, np.zeros(len(point)), optimal_set_width(point - worst, problem.upper - point))


class _OptimalityConditions:
    """The optimality conditions at one allocation, and the cell to try next."""

    def __init__(
        self, problem: AllocationProblem, sample: Scenarios, allocation: Floats, gradients: OneSidedGradients
    ) -> None:
        self.problem, self.sample, self.allocation, self.gradients = problem, sample, allocation, gradients
        loss = problem.loss
        self.down = np.where(allocation > problem.lower, gradients.marginals[0], np.inf)
        self.up = np.where(allocation < problem.upper, gradients.marginals[1], -np.inf)
        self.multiplier = float(self.down.min() if np.isfinite(self.down).any() else self.up.max())
        self.slope = loss.pooled_slope + problem.risk_tolerance
        terms = (
            gradients.own,
            loss.constant - problem.threshold,
            loss.pooled_slope * (sample.mean - allocation).sum(),
            -problem.risk_tolerance * allocation.sum(),
        )
        self.value = float(sum(terms))
        resolution = 4 * EPSILON * float(np.abs(allocation).sum() + np.abs(sample.mean).sum())
        self.value_noise = 64 * EPSILON * sum(map(abs, terms)) + (self.multiplier + self.slope) * resolution
        self.multiplier_noise = _SAME_MARGINAL * self.multiplier + loss.square * gradients.chance * resolution
        if problem.total is not None:
            self.value, self.value_noise = float(problem.total - allocation.sum()), 4 * resolution
        self.optimal = bool(
            abs(self.value) <= self.value_noise and self.up.max() <= self.multiplier + self.multiplier_noise
        )

    def _cell(self) -> tuple[Floats, Floats, Floats]:
        """The start, end and marginal loss of the piece that each member is keenest to enter."""
        gradients, members = self.gradients, np.arange(len(self.up))
        inside = (
            (gradients.starts[0] == gradients.starts[1])
            & (gradients.ends[0] == gradients.ends[1])
            & np.isfinite(self.up + self.multiplier)
        )
        rising, falling = np.isfinite(self.up), np.isfinite(self.down)
        if (inside & falling).any() or (abs(self.value) <= self.value_noise and rising.any()):
            multiplier = (
                statistics.median(self.up[inside & falling].tolist())
                if (inside & falling).any()
                else (self.up.max() + self.multiplier) / 2
            )
            more = self.up - multiplier > multiplier - self.down
        else:
            more = rising if self.value > 0 else ~falling
        side = more.astype(int)
        return gradients.starts[side, members], gradients.ends[side, members], gradients.marginals[side, members]

    def best_in_cell(self, hessians: CellHessians) -> Floats:
        start, end, marginals = self._cell()
        point, length = self.allocation, lengths(self.problem, self.allocation)
        # A member without risk near a capital of 0 has no length of its own, and must not be held back by that.
        length = np.maximum(length, min(length.max(), 1))
        hessian = hessians.at(start, end)
        stiff = hessian + np.diag(_RIDGE * (marginals.max() or self.slope or 1) / length)
        value, gradient, rounding = self.value, -marginals, np.full(len(point), self.multiplier_noise / 4)
        if self.problem.total is not None:
            asked = QuadraticModel(0.0, gradient, stiff, unplaced=value)
            return clip_to_box(point, sqp_step(asked, start - point, end - point, length, rounding).move, start, end)
        total, overshot = _root(value, self.multiplier + self.slope, hessian.mean() * (value < 0)), False
        for _ in range(_STEPS_IN_A_CELL):
            asked = QuadraticModel(0.0, gradient, stiff, unplaced=total)
            step = sqp_step(asked, start - point, end - point, length, rounding)
            point, change = clip_to_box(point, step.move, start, end), hessian @ step.move
            value += float((gradient + change / 2 - self.slope) @ step.move)
            gradient = gradient + change
            if abs(value) <= self.value_noise / 2 or (point == (end if value > 0 else start)).all():
                break
            # The root of the parabola along the split is faster, and the tangent's is safe once that has overshot.
            along, overshot = step.split.direction, overshot or value * total < 0
            multiplier = -gradient[point < end].min() if value > 0 else -gradient[point > start].max()
            bend = 0 if overshot and value > 0 else float(along @ hessian @ along)
            total = _root(value, max(float(multiplier), 0) + self.slope, bend)
        return point

    def tie_share(self) -> Floats:
        down, up = self.gradients.marginals
        return np.asarray(
            np.clip(np.divide(self.multiplier - up, down - up, out=np.ones(len(up)), where=down > up), 0, 1)
        )

    def optimal_set_width(self, hessians: CellHessians) -> Floats:
        down = np.where(
            self.down <= self.multiplier + self.multiplier_noise, self.allocation - self.gradients.starts[0], 0
        )
        up = np.where(self.up >= self.multiplier - self.multiplier_noise, self.gradients.ends[1] - self.allocation, 0)
        loose = (down > 0) | (up > 0)
        if loose.sum() < 2:
            return np.zeros(len(up))
        side, members = (up > down).astype(int), np.arange(len(up))
        hessian = hessians.at(self.gradients.starts[side, members], self.gradients.ends[side, members])
        flat = loose.copy()
        flat[loose] = _in_flat_direction(hessian[np.ix_(loose, loose)])
        return optimal_set_width(np.where(flat, down, 0), np.where(flat, up, 0))


def _root(value: float, marginal: float, bend: float) -> float:
    """Of `value - marginal * t + bend * t ^ 2 / 2`, or a step towards its lowest point if it has none."""
    return 2 * value / (marginal + math.sqrt(max(marginal**2 - 2 * bend * value, 0)))


def _in_flat_direction(hessian: Floats) -> Mask:
    """The members that some move of constant total and no curvature involves."""
    values, vectors = np.linalg.eigh(hessian / (hessian.max() or 1) + 1)
    return np.asarray(np.square(vectors[:, values <= _FLAT * values[-1]]).sum(axis=1) > np.sqrt(_FLAT))


def _first_twins(posed: SampleProblem) -> Ints:
    """For each member, the first that has the same scenarios and bounds."""
    problem, worst = posed.problem, posed.ranked.values[:, -2]
    twins, first = np.arange(len(worst)), dict[tuple[float, float, bytes], int]()
    for member in np.flatnonzero((worst == worst[:, None]).sum(axis=1) > 1).tolist():
        key = problem.lower[member], problem.upper[member], (posed.sample.data[:, member] + 0.0).tobytes()
        twins[member] = first.setdefault(key, member)
    return twins


def _level_twins(allocation: Floats, twins: Ints) -> Floats:
    """Identical members get the same capital. By convexity that is never worse."""
    base = allocation[twins]
    return np.asarray(base + np.bincount(twins, allocation - base)[twins] / np.bincount(twins)[twins])
