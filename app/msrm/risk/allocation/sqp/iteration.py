"""Sequential quadratic programming on a surrogate that is refined as the optimum comes near.

It is Algorithm 1 of Ben Hammouda and Nguyen. They realise it by SLSQP (Remark 2.13), and we by Newton's method, since
the exact Hessian comes with the gradient and the intervals need it.
"""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk import runtime
from msrm.risk.allocation.estimators.base import Surrogate
from msrm.risk.allocation.layout import MEMBERS
from msrm.risk.allocation.problem import AllocationOptions
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.allocation.sqp.degeneracy import Degeneracy
from msrm.risk.allocation.sqp.error_bounds import (
    ErrorBounds,
    bound_total_only,
    could_stop,
    error_bounds,
    hessian_change,
    weakly_active,
)
from msrm.risk.allocation.sqp.subproblem import Step, sqp_step
from msrm.risk.allocation.sqp.trust_region import StepHistory, TrustRegion
from msrm.risk.types import Floats, Mask

# The constants below were set by trial on the random books of the coverage study. They change the cost of a solve,
# and not what its intervals claim.

MAX_ITERATIONS = 200
# Steps shorter than this, relative to the scale on which the constraint bends, converge quadratically.
_LOCAL = 0.05
# Where that takes more iterations than this, the cause may be a flat direction or noise, so errors are looked at.
# After three times as many, the surrogate is refined whatever the length of the step.
_PATIENCE = 10
# The share of the tolerance that a refinement aims for, so that most pass at the first try.
_AIM = 0.25
_BACKTRACKS = 4
# Across a refinement the surrogate itself changes, so only a step this long is judged by what it did.
_FAR = 0.3
# With no more points to spend, stopping may add this share to the interval.
_NEXT_TO_NOTHING = 0.02
# Sensitivities need the last expansion within the tolerance of the optimum, but no nearer than this.
_NEAR_ENOUGH = 1e-9
# A step of length `d` leaves an error of about `_NEWTON * d^2`, and is the last if `_LAST * d^2` is within the
# tolerance.
_NEWTON, _LAST = 3, 30
# Below this tolerance an intermediate refinement pays. Its noise is at most the second, and well above the final aim.
_TIGHT, _ROUGHEST, _ABOVE_THE_AIM = 1e-4, 0.003, 30
# A move has overshot if the Lagrangian ends steeper than twice its first descent, plus this share of the price.
_CLIMB = 0.2


@dataclass(frozen=True)
class KktPoint:
    """Where the iteration stopped, with the expected loss's expansion there and the allocation's errors."""

    allocation: Floats
    expansion: QuadraticModel
    errors: ErrorBounds
    iterations: int


class Newton:
    """A member's tolerance is relative to the larger of `least_size` and its allocation plus `offset`."""

    def __init__(
        self,
        surrogate: Surrogate,
        trust_region: TrustRegion,
        degeneracy: Degeneracy,
        options: AllocationOptions,
        offset: Floats,
        least_size: Floats,
    ) -> None:
        self._surrogate, self._trust_region, self._degeneracy = surrogate, trust_region, degeneracy
        self._options, self._offset, self._least_size = options, offset, least_size
        problem = trust_region.problem
        self._lower, self._upper, self._total = problem.lower, problem.upper, problem.total
        self._before: QuadraticModel | None = None
        self._history = StepHistory.begun(len(offset))
        self._budget_spent = options.points is not None

    def run(self, start: Floats) -> KktPoint:
        """Iterate from `start` until every interval meets the tolerance, or no more work is allowed or would help."""
        self._allocation, self._expansion = start, self._expand(start, np.inf)
        iteration, surrogate = 0, self._surrogate
        while True:
            iteration += 1
            step, target = self._step()
            distance, refined, progress = self._trust_region.distance(self._allocation, step.move), False, None
            last = iteration == MAX_ITERATIONS or surrogate.exhausted
            near = could_stop(distance, self._options.rtol) if surrogate.steers_unrefined else distance < _LOCAL
            if near or iteration >= _PATIENCE or last:
                errors = self._errors(step, target)
                if (finished := self._finished(errors)) or last:
                    errors = errors if finished else bound_total_only(step, errors)
                    return KktPoint(target, self._advanced(step), errors, iteration)
                distance, progress = errors.distance, float((errors.noise / errors.target).max())
                stuck = iteration % (3 * _PATIENCE) == 0 or not step.split.convex
                if (distance < _LOCAL or stuck) and (goal := _goal(errors, surrogate.provisional)):
                    refined = surrogate.refine(goal)
                    self._budget_spent = not refined or self._options.points is not None
            runtime.report("refining" if progress else "searching", iteration, progress)
            self._move(step, target, distance, _BACKTRACKS if distance >= (_FAR if refined else _LOCAL) else 0)

    def _expand(self, allocation: Floats, distance: float) -> QuadraticModel:
        expansion = self._surrogate.expand(allocation, distance)
        return expansion if self._total is None else replace(expansion, unplaced=self._total - float(allocation.sum()))

    def _step(self) -> tuple[Step, Floats]:
        """The next step, and where it ends: exactly on a bound, if that is what stopped it."""
        trust_region, allocation, lower, upper = self._trust_region, self._allocation, self._lower, self._upper
        expansion = self._degeneracy.regularised(self._expansion, allocation)
        box = trust_region.box(expansion, allocation, self._history)
        limits = *box, trust_region.length(allocation), self._surrogate.rounding[MEMBERS]
        step = sqp_step(expansion, *limits)
        if flatter := trust_region.log_newton_model(expansion, allocation, step.free, step.price):
            step = replace(sqp_step(flatter, *limits), solved=False)
        target = np.where(step.move == lower - allocation, lower, allocation + step.move)
        target = np.clip(np.where(step.move == upper - allocation, upper, target), lower, upper)
        return replace(step, solved=False) if self._cut_short(step, target).any() else step, target

    def _cut_short(self, step: Step, target: Floats) -> Mask:
        return ~step.free & (target > self._lower) & (target < self._upper)

    def _move(self, step: Step, target: Floats, distance: float, backtracks: int) -> None:
        start, cut_short = self._allocation, self._cut_short(step, target)
        if (kink := self._trust_region.short_of_kinks(start, target)) is not target:
            target, cut_short, distance, backtracks = kink, np.zeros_like(cut_short), np.inf, 0
        expansion = self._expand(target, distance)
        for _ in range(backtracks):
            if self._surrogate.exhausted or not _overshot(
                step, self._degeneracy.regularised(expansion, target), target - start
            ):
                break
            target, cut_short = (start + target) / 2, np.zeros_like(cut_short)
            expansion = self._expand(target, np.inf)
        self._history = self._history.after(target - start, cut_short, self._trust_region.length(start))
        self._before = step.split.expansion
        self._allocation, self._expansion = target, expansion

    def _errors(self, step: Step, target: Floats) -> ErrorBounds:
        surrogate, sizes = self._surrogate, np.maximum(np.abs(target + self._offset), self._least_size)
        setting = self._before, self._trust_region, self._allocation, sizes, self._options.rtol
        errors = error_bounds(surrogate, step, *setting)
        if self._finished(errors) and (weak := weakly_active(surrogate, step, errors, self._lower < self._upper)).any():
            freed = error_bounds(surrogate, replace(step, free=step.free | weak), *setting)
            noise, rounding = np.maximum(errors.noise, freed.noise), np.maximum(errors.rounding, freed.rounding)
            return replace(errors, noise=noise, rounding=rounding, flat=errors.flat | freed.flat)
        return errors

    def _finished(self, errors: ErrorBounds) -> bool:
        # Sensitivities come from the last allocation that was expanded, which must then be the optimum itself.
        early = self._options.sensitivities and errors.distance > max(self._options.rtol, _NEAR_ENOUGH)
        if early or self._surrogate.provisional:
            return False
        if self._budget_spent:
            return bool((errors.stopping <= _NEXT_TO_NOTHING * errors.noise + errors.rounding).all())
        return bool((errors.noise + errors.stopping <= errors.target).all())

    def _advanced(self, step: Step) -> QuadraticModel:
        """The expansion after the last move. Its gradient is moved by the previous Hessian: the one that made the move
        would leave a residual of zero whatever the truth."""
        now, move = step.split.expansion, step.move
        own_drift, (pooled_drift,) = np.split(hessian_change(now, self._before or now, move), [len(move)])
        return replace(
            self._expansion,
            value=now.value_after(move),
            gradient=now.gradient + now.hessian @ move - own_drift,
            pooled_slope=now.pooled_slope + now.pooled_curvature * move.sum() - pooled_drift,
            unplaced=None if now.unplaced is None else now.unplaced - float(move.sum()),
        )


def _goal(errors: ErrorBounds, provisional: bool) -> float | None:
    """The noise that the next evaluation should have, relative to the tolerance. None to leave it as it is.

    Newton's method squares the error, so more accuracy than the square of what is left now would be wasted, unless the
    next evaluation can be the last.
    """
    unit = np.maximum(errors.tolerance, errors.rounding)
    noise = float((errors.noise / unit).max())
    aim = _AIM * float((errors.target / unit).min())
    relative = min(float(np.sort(unit[MEMBERS] / errors.length)[len(errors.length) // 2]), 1.0)
    left = max(noise * relative, _NEWTON * errors.distance**2)
    goal = aim
    if _LAST * left**2 > relative and relative < _TIGHT:
        goal = max(min(_NEWTON * left**2, _ROUGHEST) / relative, _ABOVE_THE_AIM * aim)
    return goal if noise > 2 * goal or provisional else None


def _overshot(step: Step, after: QuadraticModel, move: Floats) -> bool:
    """The line search's test. A move must bring `G` nearer to zero, or at least not climb the Lagrangian steeply."""
    before = step.split.expansion
    price = min(max(step.price, 0.0), np.abs(before.gradient).max())
    descent = abs((before.gradient + price) @ move)
    ascent = (after.unit_in(before) * after.gradient + price) @ move
    climbs = bool(ascent > 2 * descent + _CLIMB * price * np.abs(move).sum())
    if before.unplaced is not None:
        return climbs
    approaches = 0 < after.value / (before.value or 1.0) < 1 and abs(move.sum()) > np.abs(move).sum() / 2
    if approaches or abs(after.value) <= abs(before.value) / 2:
        return False
    return climbs or bool(after.value > 2 * abs(before.value) + np.abs(before.full_gradient * move).sum())
