"""Sequential quadratic programming on a surrogate that is refined as the optimum comes near."""

from dataclasses import dataclass, replace

import numpy as np

from app.risk import runtime
from app.risk.allocation.assessment import Assessment, assess, barely_held, hessian_change
from app.risk.allocation.expansion import Expansion
from app.risk.allocation.problem import Controls
from app.risk.allocation.step import Step, sqp_step
from app.risk.allocation.surrogate import Surrogate
from app.risk.allocation.terrain import Terrain
from app.risk.types import Floats

MAX_ITERATIONS = 250
# Steps shorter than this, relative to the scale on which the constraint bends, converge quadratically.
_LOCAL = 0.05
# If that takes more iterations than this, noise may be the cause, so the error is looked at from then on.
_PATIENCE = 10
# The share of the tolerance that a refinement aims for. Most then pass at the first try, which keeps stopping unbiased.
_AIM = 0.35
_BACKTRACKS = 4


@dataclass(frozen=True)
class Optimum:
    allocation: Floats
    expansion: Expansion
    errors: Assessment
    iterations: int


def descend(surrogate: Surrogate, terrain: Terrain, controls: Controls, offset: Floats, least_size: Floats) -> Optimum:
    """A member's tolerance is relative to the larger of `least_size` and its allocation plus `offset`."""
    lower, upper = terrain.problem.lower, terrain.problem.upper
    allocation = terrain.start()
    plain = surrogate.expand(allocation, np.inf)
    last, cut_short = np.zeros(len(allocation)), np.zeros(len(allocation), dtype=bool)
    before: Expansion | None = None
    exhausted = False
    for iteration in range(1, MAX_ITERATIONS + 1):
        expansion, length = terrain.tied(plain, allocation), terrain.length(allocation)
        low, high = terrain.box(allocation, last, cut_short)
        step = sqp_step(expansion, low, high, length, surrogate.rounding[:-2])
        target = np.where(step.move == lower - allocation, lower, allocation + step.move)
        target = np.clip(np.where(step.move == upper - allocation, upper, target), lower, upper)
        cut_short = ~step.free & (target > lower) & (target < upper)
        distance, refined, progress = terrain.distance(allocation, step.move), False, None
        if distance < _LOCAL or iteration >= _PATIENCE:
            tolerance = controls.rtol * np.append(np.maximum(np.abs(target + offset), least_size), 1)
            arguments = before, length, tolerance, terrain.pooled_distance(allocation, step.move)
            errors = assess(surrogate, replace(step, solved=step.solved and not cut_short.any()), *arguments)
            finished = not surrogate.provisional and _finished(errors, exhausted or controls.points is not None)
            if finished and (split := barely_held(surrogate, step, errors, lower < upper)):
                wider = assess(surrogate, replace(step, split=split, free=split.free), *arguments)
                errors = replace(
                    errors,
                    noise=np.maximum(errors.noise, wider.noise),
                    rounding=np.maximum(errors.rounding, wider.rounding),
                )
                finished = _finished(errors, exhausted or controls.points is not None)
            # Derivatives come from the last allocation that was expanded, which must then be the optimum itself.
            finished &= not controls.sensitivities or errors.distance <= max(controls.rtol, 1e-9)
            if finished or iteration == MAX_ITERATIONS:
                return Optimum(target, _advanced(plain, expansion, before or expansion, step.move), errors, iteration)
            distance, progress = errors.distance, float((errors.noise / errors.target).max())
            if (goal := _goal(errors, surrogate.provisional)) is not None:
                refined = surrogate.refine(goal)
                exhausted = not refined
        runtime.report("refining" if progress else "searching", iteration, progress)
        before, start = expansion, allocation
        allocation, plain = target, surrogate.expand(target, distance)
        for _ in range(_BACKTRACKS if distance >= _LOCAL and not refined else 0):
            if not _overshot(step, terrain.tied(plain, allocation), allocation - start):
                break
            allocation, cut_short = (start + allocation) / 2, np.zeros_like(cut_short)
            plain = surrogate.expand(allocation, np.inf)
        last = allocation - start
    raise AssertionError("the last iteration returns")


def _advanced(plain: Expansion, now: Expansion, before: Expansion, move: Floats) -> Expansion:
    """The expansion after the last move. Its gradient is moved by the previous Hessian: the one that made the move
    would give a residual of zero whatever the truth."""
    drift = hessian_change(now, before, move)
    return replace(
        plain,
        value=now.value_after(move),
        gradient=now.gradient + now.hessian @ move - drift[:-1],
        pooled_slope=now.pooled_slope + now.pooled_curvature * move.sum() - drift[-1],
    )


def _finished(errors: Assessment, budget_spent: bool) -> bool:
    """With no more points to spend, stopping must add next to nothing to the interval."""
    if budget_spent:
        return bool((errors.stopping <= 0.02 * errors.noise + 4 * errors.rounding).all())
    return bool((errors.noise + errors.stopping <= errors.target).all())


def _goal(errors: Assessment, provisional: bool) -> float | None:
    """The noise that the next evaluation should have, relative to the tolerance. None to leave it as it is.

    Newton's method squares the error, so more accuracy than the square of what is left now would be wasted, unless the
    next evaluation can be the last.
    """
    unit = np.maximum(errors.tolerance, errors.rounding)
    noise = float((errors.noise / unit).max())
    aim = _AIM * float((errors.target / unit).min())
    relative = float(np.median(np.minimum(unit[:-2] / errors.length, 1)))
    left = max(noise * relative, 3 * errors.distance**2)
    goal = (
        aim if 30 * left**2 < relative else max(min(3 * left**2, 0.003) / relative, 30 * aim * (relative < 1e-4), aim)
    )
    wanted = noise > 2 * goal or provisional
    return goal if wanted and (errors.distance < _LOCAL or noise * relative > 0.01) else None


def _overshot(step: Step, after: Expansion, move: Floats) -> bool:
    """The line search's test. A move must halve the violation, or stop short of climbing the Lagrangian steeply."""
    before = step.split.expansion
    if abs(after.value) <= abs(before.value) / 2:
        return False
    ratio = np.exp(np.clip(after.log_unit - before.log_unit, -50, 50))
    descent = abs((before.gradient + step.price) @ move)
    return bool((ratio * after.gradient + step.price) @ move > 2 * descent + 0.2 * abs(step.price) * np.abs(move).sum())
