"""The error of a solution: integration, rounding and stopping, each carried through the KKT system."""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation.estimators.base import Surrogate
from msrm.risk.allocation.sqp.kkt import ReducedKkt
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.allocation.sqp.subproblem import Step
from msrm.risk.types import EPSILON, Floats, Mask

# A bound on the third derivative, in units of the scale on which the constraint bends.
_BENDING = 30.0
# Newton's step bounds the error only while the Hessian changes by less than this between iterations.
_CONTRACTION = 0.3
# First-order intervals hold up to these fractions of the distance over which a member's marginal loss is linear.
# Rounding gets less, because it matters only far in a tail, where the curvature changes fastest.
_LINEAR_NOISE, _LINEAR_ROUNDING = 0.5, 0.02


@dataclass(frozen=True)
class ErrorBounds:
    """Half-widths of (each allocation, total, marginal loss) after the step, by source."""

    noise: Floats
    rounding: Floats
    stopping: Floats
    tolerance: Floats
    straight: Floats
    """How far each member can move while its marginal loss stays about linear."""
    flat: Mask
    """The members along whose moves no curvature could be measured."""
    length: Floats
    marginal: float
    distance: float
    influence: Floats

    @property
    def target(self) -> Floats:
        """The tolerance, or as near to it as rounding allows."""
        return np.asarray(np.maximum(self.tolerance - self.rounding, np.maximum(self.rounding, self.tolerance / 10)))

    @property
    def widths(self) -> Floats:
        # Rounding is independent of the other two, so it adds in squares.
        widths = np.hypot(self.noise + self.stopping, self.rounding)
        widths[:-2][self.flat | (self.noise[:-2] > _LINEAR_NOISE * self.straight)] = np.inf
        return widths


def marginal_loss(step: Step) -> float:
    """`1 / multiplier` after the step."""
    expansion = step.split.expansion
    return expansion.unit * step.price - expansion.pooled_slope - expansion.pooled_curvature * float(step.move.sum())


def error_bounds(
    surrogate: Surrogate,
    step: Step,
    before: QuadraticModel | None,
    length: Floats,
    sizes: Floats,
    rtol: float,
    pooled_distance: float,
) -> ErrorBounds:
    """`before` is the previous iteration's expansion. A member's tolerance is `rtol` times its size."""
    move, expansion = step.move, step.split.expansion
    split = ReducedKkt(expansion, step.free, length, bare=1)
    marginal = max(marginal_loss(step), 1e-150)
    influence = split.influence(step.price)
    if not split.convex:
        # Noise has hidden the true curvature, which may be far below what was added to mend it.
        influence[:-2, :-2] *= 1e3
    rounding = surrogate.rounding @ np.abs(influence)
    slopes, curvatures = np.abs(expansion.gradient), np.abs(expansion.hessian.diagonal())
    straight = np.where(slopes < curvatures * length, slopes / np.maximum(curvatures, 1e-300), length)
    flat = rounding[:-2] > _LINEAR_ROUNDING * straight
    if flat.any():
        # Whoever makes up for a flat member is as free as it is: a width that the stiffening sets is no width.
        stiffer = surrogate.rounding @ np.abs(ReducedKkt(expansion, step.free, length, bare=8).influence(step.price))
        flat |= (rounding > 2 * stiffer)[:-2] & (rounding[:-2] > 1e3 * EPSILON * length)
        # So is a member so far out that its marginal loss has underflowed, and shows no curvature at all.
        flat |= step.free & (slopes <= surrogate.rounding[:-2])
    # Along a flat direction the total moves at second order.
    rounding[-2] += expansion.unit * (surrogate.rounding[:-2] @ np.minimum(rounding[:-2], length)) / marginal
    rounding += 8 * EPSILON * np.append(length * step.free, [length.sum(), marginal])
    scale = np.append(length, [length @ step.free, marginal])
    # The multiplier is the marginal loss's reciprocal, whose interval is the wider of the two.
    tolerance = rtol * np.append(sizes, [sizes.sum(), marginal / (1 + rtol)])
    unit = np.maximum(tolerance, rounding)
    noise = unit * surrogate.error(influence / unit)

    real = np.abs(move) > rounding[:-2]
    distance = max(
        float(np.abs(move / length)[real].max(initial=0)), pooled_distance * (abs(move.sum()) > rounding[-2])
    )
    stopping = np.full(len(scale), np.inf)
    if step.solved and before is not None:
        drift = np.abs(hessian_change(expansion, before, move) @ influence[:-1])
        model = expansion.value_after(move)
        moved = np.append(step.free | (move != 0), [True, True])
        if ((drift - rounding) / scale)[:-2].max() <= _CONTRACTION * distance or distance < 1e-9:
            stopping = 2 * (drift + np.abs(model * influence[-1])) + _BENDING * distance**2 * scale * moved
    return ErrorBounds(noise, rounding, stopping, tolerance, straight, flat, length, marginal, distance, influence)


def bound_total_only(step: Step, found: ErrorBounds) -> ErrorBounds:
    """For a split that did not settle. If no member's own loss shows beside the pooled slope, every split is optimal to
    double precision, and the total is known all the same."""
    expansion = step.split.expansion
    if expansion.pooled_curvature or expansion.unit * np.abs(expansion.gradient).max() > EPSILON**2 * found.marginal:
        return found
    stopping = np.append(np.full(len(step.move), np.inf), [2 * abs(expansion.value) / found.marginal, 0])
    return replace(found, stopping=stopping, flat=found.flat | step.free)


def hessian_change(now: QuadraticModel, before: QuadraticModel, move: Floats) -> Floats:
    """What the gradient after the move would differ by under the last Hessian, which had more noise and was further."""
    own = now.hessian @ move - before.unit_in(now) * (before.hessian @ move)
    return np.append(own, (now.pooled_curvature - before.pooled_curvature) * move.sum())


def weakly_active(surrogate: Surrogate, step: Step, found: ErrorBounds, movable: Mask) -> Mask:
    """The members whose bound binds by no more than the error, so that they may really be free."""
    held, expansion = movable & ~step.free, step.split.expansion
    if not held.any():
        return held
    pressure = np.abs(expansion.gradient + expansion.hessian @ step.move + step.price)
    unit = np.abs(expansion.gradient).max() + 1e-100
    doubt = unit * surrogate.error(np.eye(len(held) + 2, len(held)) / unit) + surrogate.rounding[:-2]
    doubt += np.abs(expansion.hessian) @ np.minimum(found.widths[:-2], found.length)
    return np.asarray(held & (pressure <= 2 * (doubt + doubt[step.split.pivot])))
