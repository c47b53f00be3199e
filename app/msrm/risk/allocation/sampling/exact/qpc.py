"""The exact optimum of the quadratic loss on scenarios, by a walk over ever finer cells.

The kinks are parallel to the axes, so the problem in one cell is a quadratic in a box. The walk solves that, moves
every member that presses against a cut into its next piece, and stops when the one-sided prices prove the optimum.
Each grid starts within a few cells of its answer, because the coarser one has been solved.
"""

import math

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sampling.exact.optimum import Optimum, landed, leeway, lengths
from msrm.risk.allocation.sampling.exact.qpc_grid import Corner, cell_hessian, corner
from msrm.risk.allocation.sampling.sample import Ranked
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.allocation.sqp.subproblem import sqp_step
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.runtime import report
from msrm.risk.types import EPSILON, Floats, Ints, Mask

# Each grid is this much finer than the last. A larger factor means fewer grids and longer walks.
_REFINEMENT = 4
# A coarse grid only gives a start, so its walk is cut short. The last is given far more than it has been seen to need.
_COARSE_STEPS, _FINE_STEPS = 12, 400
_STEPS_IN_A_CELL = 40
# After crossing this many pieces in one direction, a member doubles its step.
_RUN = 3
# Prices are sums over all scenarios, and count as level within this relative rounding.
_LEVEL = 1e-12
# Stiffness against moves, relative to price over length. It keeps flat directions solvable and moves no optimum.
_RIDGE = 1e-10
# An eigenvalue this far below the largest belongs to a flat direction.
_FLAT = 1e-12


def solve_quadratic(problem: AllocationProblem, sample: Scenarios, ranked: Ranked) -> Optimum:
    twins, reach = _first_twins(problem, sample), np.ones(sample.size, dtype=np.int64)
    allocation, iterations = np.clip(sample.mean, problem.lower, problem.upper), 0
    grids = int(np.log(max(ranked.count // 2, 1)) / np.log(_REFINEMENT))
    for stride in (_REFINEMENT**k for k in range(grids, -1, -1)):
        report("solving the sample", iterations)
        run = np.zeros(sample.size)
        for left in range(_COARSE_STEPS if stride > 1 else _FINE_STEPS, -1, -1):
            seen = corner(problem, sample, ranked, allocation, stride, reach)
            view = _View(problem, sample, allocation, seen)
            if (done := view.optimal and reach.max() == 1) or not left:
                break
            moved = allocation if view.optimal else _level_twins(view.best_in_cell(), twins)
            # A small member's price is set by the large ones, and can send it a long way: let it take longer steps.
            crossed = np.sign(moved - allocation) * ((moved == seen.starts[0]) | (moved == seen.ends[1]))
            run = np.where(crossed * run > 0, run + crossed, crossed)
            reach = np.where(np.abs(run) >= _RUN, 2 * reach, np.maximum(reach // 2, 1))
            allocation, iterations = moved, iterations + 1
    return Optimum(allocation, view.tied(), view.leeway(), iterations, done)


class _View:
    """The optimality conditions at one allocation, and the cell to try next."""

    def __init__(self, problem: AllocationProblem, sample: Scenarios, allocation: Floats, seen: Corner) -> None:
        self.problem, self.sample, self.allocation, self.seen = problem, sample, allocation, seen
        loss = problem.loss
        self.down = np.where(allocation > problem.lower, seen.prices[0], np.inf)
        self.up = np.where(allocation < problem.upper, seen.prices[1], -np.inf)
        self.price = float(self.down.min() if np.isfinite(self.down).any() else self.up.max())
        self.slope = loss.pooled_slope + problem.risk_tolerance
        terms = (
            seen.own,
            loss.constant - problem.threshold,
            loss.pooled_slope * (sample.mean - allocation).sum(),
            -problem.risk_tolerance * allocation.sum(),
        )
        self.value = float(sum(terms))
        resolution = 4 * EPSILON * float(np.abs(allocation).sum() + np.abs(sample.mean).sum())
        self.value_noise = 64 * EPSILON * sum(map(abs, terms)) + (self.price + self.slope) * resolution
        self.price_noise = _LEVEL * self.price + loss.square * resolution
        self.optimal = bool(abs(self.value) <= self.value_noise and self.up.max() <= self.price + self.price_noise)

    def _cell(self) -> tuple[Floats, Floats, Floats]:
        """The start, end and price of the piece that each member is keenest to enter."""
        seen, members = self.seen, np.arange(len(self.up))
        inside = (seen.starts[0] == seen.starts[1]) & (seen.ends[0] == seen.ends[1]) & np.isfinite(self.up + self.price)
        rising, falling = np.isfinite(self.up), np.isfinite(self.down)
        if (inside & falling).any() or (abs(self.value) <= self.value_noise and rising.any()):
            price = (
                np.median(self.up[inside & falling]) if (inside & falling).any() else (self.up.max() + self.price) / 2
            )
            more = self.up - price > price - self.down
        else:
            more = rising if self.value > 0 else ~falling
        side = more.astype(int)
        return seen.starts[side, members], seen.ends[side, members], seen.prices[side, members]

    def best_in_cell(self) -> Floats:
        start, end, prices = self._cell()
        point, length = self.allocation, lengths(self.problem, self.allocation)
        # A member without risk near a capital of 0 has no length of its own, and must not be held back by that.
        length = np.maximum(length, min(length.max(), 1))
        hessian = cell_hessian(self.problem, self.sample, start, end)
        stiff = hessian + np.diag(_RIDGE * (prices.max() or self.slope) / length)
        value, gradient, rounding = self.value, -prices, np.full(len(point), self.price_noise / 4)
        total, overshot = _root(value, self.price + self.slope, hessian.mean() * (value < 0)), False
        for _ in range(_STEPS_IN_A_CELL):
            # The own loss weighs nothing in this constraint, so the step is the best split of just this total.
            asked = QuadraticModel(total, gradient, stiff, pooled_slope=-1.0, log_unit=-math.inf)
            step = sqp_step(asked, start - point, end - point, length, rounding)
            point, change = landed(point, step.move, start, end), hessian @ step.move
            value += float((gradient + change / 2 - self.slope) @ step.move)
            gradient = gradient + change
            if abs(value) <= self.value_noise / 2 or (point == (end if value > 0 else start)).all():
                break
            # The root of the parabola along the split is faster, and the tangent's is safe once that has overshot.
            along, overshot = step.split.direction, overshot or value * total < 0
            price = -gradient[point < end].min() if value > 0 else -gradient[point > start].max()
            bend = 0 if overshot and value > 0 else float(along @ hessian @ along)
            total = _root(value, max(float(price), 0) + self.slope, bend)
        return point

    def tied(self) -> Floats:
        down, up = self.seen.prices
        return np.asarray(np.clip(np.divide(self.price - up, down - up, out=np.ones(len(up)), where=down > up), 0, 1))

    def leeway(self) -> Floats:
        down = np.where(self.down <= self.price + self.price_noise, self.allocation - self.seen.starts[0], 0)
        up = np.where(self.up >= self.price - self.price_noise, self.seen.ends[1] - self.allocation, 0)
        loose = (down > 0) | (up > 0)
        if loose.sum() < 2:
            return np.zeros(len(up))
        side, members = (up > down).astype(int), np.arange(len(up))
        hessian = cell_hessian(
            self.problem, self.sample, self.seen.starts[side, members], self.seen.ends[side, members]
        )
        flat = loose.copy()
        flat[loose] = _in_flat_direction(hessian[np.ix_(loose, loose)])
        return leeway(np.where(flat, down, 0), np.where(flat, up, 0))


def _root(value: float, marginal: float, bend: float) -> float:
    """Of `value - marginal * t + bend * t ^ 2 / 2`, or a step towards its lowest point if it has none."""
    return 2 * value / (marginal + math.sqrt(max(marginal**2 - 2 * bend * value, 0)))


def _in_flat_direction(hessian: Floats) -> Mask:
    """The members that some move of constant total and no curvature involves."""
    values, vectors = np.linalg.eigh(hessian / (hessian.max() or 1) + 1)
    return np.asarray(np.square(vectors[:, values <= _FLAT * values[-1]]).sum(axis=1) > np.sqrt(_FLAT))


def _first_twins(problem: AllocationProblem, sample: Scenarios) -> Ints:
    """For each member, the first that has the same scenarios and bounds."""
    first: dict[tuple[float, float, int], int] = {}
    keys = zip(problem.lower, problem.upper, (hash((column + 0.0).tobytes()) for column in sample.data.T), strict=True)
    return np.array([first.setdefault(key, member) for member, key in enumerate(keys)], dtype=np.int64)


def _level_twins(allocation: Floats, twins: Ints) -> Floats:
    """Identical members get the same capital. By convexity that is never worse."""
    base = allocation[twins]
    return np.asarray(base + np.bincount(twins, allocation - base)[twins] / np.bincount(twins)[twins])
