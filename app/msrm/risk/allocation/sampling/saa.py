"""Sample-average approximation on independent replications of a simulated model.

A sample that fits in memory is solved exactly. A larger one is streamed once, at the answer of a smaller one, and gives
a Newton step. The intervals come from how the replications' residuals scatter.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation.feasibility import infeasible
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem
from msrm.risk.allocation.sampling.draws import Draws, assumed_skewness, replications, stacked
from msrm.risk.allocation.sampling.exact.dispatch import solve_sample
from msrm.risk.allocation.sampling.exact.optimum import Optimum, landed
from msrm.risk.allocation.sampling.inference.intervals import Verdict, judge
from msrm.risk.allocation.sampling.inference.kink_density import Windows
from msrm.risk.allocation.sampling.inference.sample_moments import Tally
from msrm.risk.allocation.sampling.inference.sandwich import Linearised, Scatter, sampling_errors, value_error
from msrm.risk.allocation.sampling.sample import blocks
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.allocation.sqp.subproblem import sqp_step
from msrm.risk.models.base import Simulated
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import EPSILON, Floats

# The share of a Newton step that an estimated Hessian may get wrong.
_HESSIAN_ERROR = 0.05
# No step moves a member by more than this share of its size.
_TRUST = 0.5
# A step is final when what it may have missed is below this share of the sampling error.
_SETTLED = 0.3
# Infeasibility is declared only this many half-widths beyond doubt.
_INFEASIBLE = 2.0


@dataclass(frozen=True)
class Round:
    """The result of `points` draws a replication, and what the next round starts from."""

    verdict: Verdict
    optimum: Optimum
    windows: Windows
    local: Linearised
    points: int
    settled: bool = True

    def tally(self, problem: AllocationProblem, points: int) -> Tally:
        """An empty one for a round of this size. The windows narrow as the interval does."""
        return Tally(problem, self.optimum, self.windows.narrowed(math.sqrt(min(self.points / points, 1))))

    def box(self, problem: AllocationProblem) -> tuple[Floats, Floats]:
        """Where the members may go. Those on an atom stay, and so do all but one whose share is open."""
        point, reach = self.optimum.allocation, _TRUST * self.local.length
        still = self.verdict.solution.undetermined.copy()
        still[np.argmax(np.where(still & self.local.free, reach, 0))] = False
        if self.windows.members:
            still |= self.windows.members.atoms
        reach = reach if (still | ~self.local.free).all() else np.where(still, 0, reach)
        return np.maximum(problem.lower, point - reach), np.minimum(problem.upper, point + reach)


def solve_stored(
    problem: AllocationProblem, model: Simulated, controls: AllocationOptions, points: int, key: int
) -> Round:
    data = stacked(model, controls, points, key)
    optimum, windows = solve_sample(problem, Scenarios(data, np.full(len(data), 1 / len(data))))
    tally, weights = Tally(problem, optimum, windows), np.full(points, 1 / points)
    means = [
        sum(tally.add(*block, optimum.allocation) for block in blocks(part, weights))
        for part in np.split(data, replications(controls))
    ]
    expansion = tally.expansion()
    local = Linearised(problem, optimum.allocation, expansion)
    errors = _errors(problem, optimum, local, tally, np.array(means), controls)
    return Round(judge(problem, optimum, tally, expansion, local, errors), optimum, windows, local, points)


def solve_streamed(
    problem: AllocationProblem, model: Simulated, controls: AllocationOptions, points: int, key: int, last: Round
) -> Round:
    tally, start = last.tally(problem, points), last.optimum.allocation
    means = [
        residual(tally, Draws(model, controls, key, shift), points, start) for shift in range(replications(controls))
    ]
    before = tally.expansion()
    point, expansion, excess = _newton(problem, last, before)
    optimum = replace(last.optimum, allocation=point, excess=excess, iterations=1)
    local = Linearised(problem, point, expansion)
    errors = _errors(problem, optimum, local, tally, np.array(means), controls)
    missed = _remainder(local, point - start, before, tally.bending(before, local.price))
    verdict = judge(problem, optimum, tally, expansion, local, errors + missed)
    settled = bool((missed <= _SETTLED * errors + 1e-12 * np.append(local.length, [np.inf, np.inf])).all())
    return Round(verdict, optimum, tally.windows, local, points, settled)


def residual(tally: Tally, draws: Draws, count: int, allocation: Floats) -> Floats:
    """The mean over the next `count` draws, which the tally counts with a total weight of 1."""
    return np.asarray(sum(tally.add(data, np.full(len(data), 1 / count), allocation) for data in draws.take(count)))


def boxed_step(expansion: QuadraticModel, point: Floats, low: Floats, high: Floats, length: Floats) -> Floats:
    """The point after one SQP step inside a box."""
    if (low == high).all():
        return point
    move = sqp_step(expansion, low - point, high - point, length, 64 * EPSILON * np.abs(expansion.gradient)).move
    return landed(point, move, low, high)


def levelled(expansion: QuadraticModel, problem: AllocationProblem, point: Floats, last: Round) -> QuadraticModel:
    """A member on an atom has any price between its two sides, so it is given the common one."""
    free = (point > problem.lower) & (point < problem.upper)
    atoms = free & (last.windows.members.atoms if last.windows.members else False)
    if not atoms.any() or not (free & ~atoms).any():
        return expansion
    return replace(
        expansion, gradient=np.where(atoms, np.median(expansion.gradient[free & ~atoms]), expansion.gradient)
    )


def _newton(problem: AllocationProblem, last: Round, before: QuadraticModel) -> tuple[Floats, QuadraticModel, float]:
    """The new point, the expansion there, and the excess if the bounds hold every member."""
    start, before = last.optimum.allocation, levelled(before, problem, last.optimum.allocation, last)
    stiff = Linearised(problem, start, before).expansion
    point = boxed_step(stiff, start, *last.box(problem), last.local.length)
    move = point - start
    value = before.value_after(move)
    after = replace(
        before,
        value=value,
        gradient=np.minimum(before.gradient + before.hessian @ move, 0),
        pooled_slope=min(before.pooled_slope + before.pooled_curvature * float(move.sum()), 0),
    )
    held = (point == (problem.upper if value > 0 else problem.lower)).all()
    return point, levelled(after, problem, point, last), value if held else 0.0


def _remainder(local: Linearised, move: Floats, before: QuadraticModel, bending: Floats) -> Floats:
    """What one Newton step may have missed, in (each member, total, marginal loss)."""
    pooled = abs(before.pooled_curvature * move.sum()) / max(local.marginal, 1e-300)
    share = np.minimum(_HESSIAN_ERROR + bending * np.abs(move) + pooled, 1)
    levelling = np.abs(move) * share
    change = abs(local.marginal + before.pooled_slope + before.unit * (local.split.direction @ before.gradient))
    unmet = abs(before.value_after(move)) + share.max() * (move @ before.full_hessian @ move) / 2
    return np.asarray(np.append(levelling, [0, change * share.max()]) + local.shift(unmet * move.any()))


def _errors(
    problem: AllocationProblem,
    optimum: Optimum,
    local: Linearised,
    tally: Tally,
    means: Floats,
    controls: AllocationOptions,
) -> Floats:
    deviations, skewness = (means - tally.mean) / len(means), assumed_skewness(problem, controls)
    scatter = Scatter(lambda: [deviations], len(means), tally.neighbours / 2, controls.confidence, skewness)
    if optimum.excess > 0 and (
        optimum.excess > _INFEASIBLE * value_error(scatter) or optimum.log_unit > tally.log_unit
    ):
        raise infeasible(problem, optimum.excess)
    return sampling_errors(problem, optimum, local, scatter)
