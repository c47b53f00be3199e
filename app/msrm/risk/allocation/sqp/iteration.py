"""Sequential quadratic programming on a surrogate that is refined as the optimum comes near."""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk import runtime
from msrm.risk.allocation.estimators.base import Surrogate
from msrm.risk.allocation.problem import AllocationOptions
from msrm.risk.allocation.sqp.error_bounds import (
    ErrorBounds,
    bound_total_only,
    error_bounds,
    hessian_change,
    weakly_active,
)
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.allocation.sqp.subproblem import Step, sqp_step
from msrm.risk.allocation.sqp.trust_region import StepHistory, TrustRegion
from msrm.risk.types import Floats, Mask

MAX_ITERATIONS = 200
# Steps shorter than this, relative to the scale on which the constraint bends, converge quadratically.
_LOCAL = 0.05
# Where that takes more iterations than this, the cause may be a flat direction or noise, so errors are looked at.
_PATIENCE = 10
# The share of the tolerance that a refinement aims for, so that most pass at the first try.
_AIM = 0.25
_BACKTRACKS = 4
# Across a refinement the surrogate itself changes, so only a step this long is judged by what it did.
_FAR = 0.3


@dataclass(frozen=True)
class KktPoint:
    allocation: Floats
    expansion: QuadraticModel
    errors: ErrorBounds
    iterations: int


class Newton:
    """A member's tolerance is relative to the larger of `least_size` and its allocation plus `offset`."""

    def __init__(
        self,
        surrogate: Surrogate,
        terrain: TrustRegion,
        controls: AllocationOptions,
        offset: Floats,
        least_size: Floats,
    ):
        self._surrogate, self._terrain, self._controls = surrogate, terrain, controls
        self._offset, self._least_size = offset, least_size
        self._lower, self._upper = terrain.problem.lower, terrain.problem.upper
        self._allocation = terrain.start
        self._expansion = surrogate.expand(self._allocation, np.inf)
        self._before: QuadraticModel | None = None
        self._trail = StepHistory.begun(len(offset))
        self._budget_spent = controls.points is not None

    def run(self) -> KktPoint:
        iteration = 0
        while True:
            iteration += 1
            step, target = self._step()
            distance, refined, progress = self._terrain.distance(self._allocation, step.move), False, None
            if distance < _LOCAL or iteration >= _PATIENCE:
                errors = self._assess(step, target)
                if (finished := self._finished(errors)) or iteration == MAX_ITERATIONS:
                    errors = errors if finished else bound_total_only(step, errors)
                    return KktPoint(target, self._advanced(step), errors, iteration)
                distance, progress = errors.distance, float((errors.noise / errors.target).max())
                stuck = iteration % (3 * _PATIENCE) == 0 or not step.split.convex
                if (distance < _LOCAL or stuck) and (goal := _goal(errors, self._surrogate.provisional)):
                    refined = self._surrogate.refine(goal)
                    self._budget_spent = not refined or self._controls.points is not None
            runtime.report("refining" if progress else "searching", iteration, progress)
            self._move(
                step, target, distance, backtracks=_BACKTRACKS if distance >= (_FAR if refined else _LOCAL) else 0
            )

    def _step(self) -> tuple[Step, Floats]:
        """The next step, and where it ends: exactly on a bound, if that is what stopped it."""
        terrain, allocation, lower, upper = self._terrain, self._allocation, self._lower, self._upper
        expansion = terrain.tied(self._expansion, allocation)
        box = terrain.box(expansion, allocation, self._trail)
        limits = *box, terrain.length(allocation), self._surrogate.rounding[:-2]
        step = sqp_step(expansion, *limits)
        if hastened := terrain.hastened(expansion, allocation, step.free, step.price):
            step = replace(sqp_step(hastened, *limits), solved=False)
        target = np.where(step.move == lower - allocation, lower, allocation + step.move)
        target = np.clip(np.where(step.move == upper - allocation, upper, target), lower, upper)
        return replace(step, solved=False) if self._cut_short(step, target).any() else step, target

    def _cut_short(self, step: Step, target: Floats) -> Mask:
        return ~step.free & (target > self._lower) & (target < self._upper)

    def _move(self, step: Step, target: Floats, distance: float, backtracks: int) -> None:
        start, expansion = self._allocation, self._surrogate.expand(target, distance)
        cut_short = self._cut_short(step, target)
        for _ in range(backtracks):
            if not _overshot(step, self._terrain.tied(expansion, target), target - start):
                break
            target, cut_short = (start + target) / 2, np.zeros_like(cut_short)
            expansion = self._surrogate.expand(target, np.inf)
        self._trail = self._trail.after(target - start, cut_short, self._terrain.length(start))
        self._before = step.split.expansion
        self._allocation, self._expansion = target, expansion

    def _assess(self, step: Step, target: Floats) -> ErrorBounds:
        terrain, surrogate = self._terrain, self._surrogate
        sizes = np.maximum(np.abs(target + self._offset), self._least_size)
        pooled_distance = terrain.pooled_distance(self._allocation, step.move)
        setting = self._before, terrain.length(self._allocation), sizes, self._controls.rtol, pooled_distance
        errors = error_bounds(surrogate, step, *setting)
        if (
            self._finished(errors)
            and (doubtful := weakly_active(surrogate, step, errors, self._lower < self._upper)).any()
        ):
            freed = error_bounds(surrogate, replace(step, free=step.free | doubtful), *setting)
            noise, rounding = np.maximum(errors.noise, freed.noise), np.maximum(errors.rounding, freed.rounding)
            return replace(errors, noise=noise, rounding=rounding, flat=errors.flat | freed.flat)
        return errors

    def _finished(self, errors: ErrorBounds) -> bool:
        # Sensitivities come from the last allocation that was expanded, which must then be the optimum itself.
        early = self._controls.sensitivities and errors.distance > max(self._controls.rtol, 1e-9)
        if early or self._surrogate.provisional:
            return False
        if self._budget_spent:
            # With no more points to spend, stopping must add next to nothing to the interval.
            return bool((errors.stopping <= 0.02 * errors.noise + errors.rounding).all())
        return bool((errors.noise + errors.stopping <= errors.target).all())

    def _advanced(self, step: Step) -> QuadraticModel:
        """The expansion after the last move. Its gradient is moved by the previous Hessian: the one that made the move
        would leave a residual of zero whatever the truth."""
        now, move = step.split.expansion, step.move
        drift = hessian_change(now, self._before or now, move)
        return replace(
            self._expansion,
            value=now.value_after(move),
            gradient=now.gradient + now.hessian @ move - drift[:-1],
            pooled_slope=now.pooled_slope + now.pooled_curvature * move.sum() - drift[-1],
        )


def _goal(errors: ErrorBounds, provisional: bool) -> float | None:
    """The noise that the next evaluation should have, relative to the tolerance. None to leave it as it is.

    Newton's method squares the error, so more accuracy than the square of what is left now would be wasted, unless the
    next evaluation can be the last.
    """
    unit = np.maximum(errors.tolerance, errors.rounding)
    noise = float((errors.noise / unit).max())
    aim = _AIM * float((errors.target / unit).min())
    relative = min(float(np.sort(unit[:-2] / errors.length)[len(errors.length) // 2]), 1.0)
    left = max(noise * relative, 3 * errors.distance**2)
    goal = aim
    if 30 * left**2 > relative and relative < 1e-4:
        goal = max(min(3 * left**2, 0.003) / relative, 30 * aim)
    return goal if noise > 2 * goal or provisional else None


def _overshot(step: Step, after: QuadraticModel, move: Floats) -> bool:
    """The line search's test. A move must bring `G` nearer to zero, or at least not climb the Lagrangian steeply."""
    before = step.split.expansion
    approaches = 0 < after.value / (before.value or 1.0) < 1 and abs(move.sum()) > np.abs(move).sum() / 2
    if approaches or abs(after.value) <= abs(before.value) / 2:
        return False
    price = min(max(step.price, 0.0), np.abs(before.gradient).max())
    descent = abs((before.gradient + price) @ move)
    climbs = (after.unit_in(before) * after.gradient + price) @ move > 2 * descent + 0.2 * price * np.abs(move).sum()
    return bool(climbs or after.value > 2 * abs(before.value) + np.abs(before.full_gradient * move).sum())
