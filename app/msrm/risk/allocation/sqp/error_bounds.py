"""The error of a solution: integration, rounding and stopping, each carried through the KKT system.

The first is the sandwich of Ben Hammouda and Nguyen, Theorem 5.9. docs/method.md derives the others. At a given total
the outcome's `TOTAL` stands for the expected loss, over the marginal loss: the total that its error would be worth.
"""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation.estimators.base import Surrogate
from msrm.risk.allocation.layout import GRADIENT, MARGINAL, MEMBERS, TOTAL, VALUE
from msrm.risk.allocation.quadratic_model import LEAST_SLOPE, QuadraticModel
from msrm.risk.allocation.sqp.kkt import ReducedKkt
from msrm.risk.allocation.sqp.subproblem import Step
from msrm.risk.allocation.sqp.trust_region import TrustRegion
from msrm.risk.types import EPSILON, LEAST, TINY, Floats, Mask

# The constants below are allowances set by trial, not theorems. The coverage study is their test.

# Stands for the third derivative, in units of the scale on which the constraint bends.
_BENDING = 30.0
# Newton's step bounds the error only while the Hessian changes by less than this between iterations, or while the step
# is shorter than the second, at which any such change is noise.
_CONTRACTION, _NO_STEP = 0.3, 1e-9
# First-order intervals hold up to these fractions of the distance over which a member's marginal loss is linear.
# Rounding gets less, because it matters only far in a tail, where the curvature changes fastest.
_LINEAR_NOISE, _LINEAR_ROUNDING = 0.5, 0.02
# Where noise has hidden the true curvature, that may be this far below what was added to mend it.
_HIDDEN_CURVATURE = 1e3
# A width is set by the regularisation, and not by the problem, if this much more of that halves it. A width within the
# second number of roundings is no sign of anything.
_STIFFER, _FEW_ROUNDINGS = 8, 1e3
# The roundings that an outcome carries by itself.
_OWN_ROUNDINGS = 8
# However much rounding takes of the tolerance, the other errors may take this share.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class ErrorBounds:
    """Half-widths of the outcome after the step, by source."""

    noise: Floats
    rounding: Floats
    stopping: Floats
    tolerance: Floats
    linear_range: Floats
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
        return np.asarray(
            np.maximum(self.tolerance - self.rounding, np.maximum(self.rounding, _LEAST_SHARE * self.tolerance))
        )

    @property
    def widths(self) -> Floats:
        """`sqrt((noise + stopping)^2 + rounding^2)`, since rounding is independent of the other two."""
        widths = np.hypot(self.noise + self.stopping, self.rounding)
        widths[MEMBERS][self.flat | (self.noise[MEMBERS] > _LINEAR_NOISE * self.linear_range)] = np.inf
        return widths


def marginal_loss(step: Step) -> float:
    """`1 / multiplier` after the step."""
    expansion = step.split.expansion
    return expansion.unit * step.price - expansion.pooled_slope - expansion.pooled_curvature * float(step.move.sum())


def _influence(step: Step, length: Floats, regularisation: float) -> tuple[Floats, bool]:
    """How errors move the outcome, and whether the Hessian was convex as it stood."""
    kkt = ReducedKkt(step.split.expansion, step.free, length, regularisation)
    influence = kkt.influence(step.price)
    if kkt.expansion.unplaced is not None:
        influence[VALUE, MEMBERS] = influence[VALUE, MARGINAL] = 0
    return influence, kkt.convex


def error_bounds(
    surrogate: Surrogate,
    step: Step,
    before: QuadraticModel | None,
    trust_region: TrustRegion,
    allocation: Floats,
    sizes: Floats,
    rtol: float,
) -> ErrorBounds:
    """For a step from `allocation`. `before` is the previous expansion. A member's tolerance is `rtol` times its
    size."""
    move, expansion, length = step.move, step.split.expansion, trust_region.length(allocation)
    marginal = max(marginal_loss(step), TINY)
    influence, convex = _influence(step, length, 1)
    if not convex:
        influence[MEMBERS, MEMBERS] *= _HIDDEN_CURVATURE
    rounding = surrogate.rounding @ np.abs(influence)
    slopes, curvatures = np.abs(expansion.gradient), np.abs(expansion.hessian.diagonal())
    linear_range = np.where(slopes < curvatures * length, slopes / np.maximum(curvatures, LEAST), length)
    flat = rounding[MEMBERS] > _LINEAR_ROUNDING * linear_range
    if flat.any():
        # Whoever makes up for a flat member is as free as it is.
        stiffer = surrogate.rounding @ np.abs(_influence(step, length, _STIFFER)[0])
        flat |= (rounding > 2 * stiffer)[MEMBERS] & (rounding[MEMBERS] > _FEW_ROUNDINGS * EPSILON * length)
        # So is a member so far out that its marginal loss has underflowed, and shows no curvature at all.
        flat |= step.free & (slopes <= surrogate.rounding[MEMBERS])
    # Along a flat direction the total moves at second order.
    rounding[TOTAL] += expansion.unit * (surrogate.rounding[MEMBERS] @ np.minimum(rounding[MEMBERS], length)) / marginal
    rounding += _OWN_ROUNDINGS * EPSILON * _outcome(length * step.free, length.sum(), marginal)
    scale = _outcome(length, float(length @ step.free), marginal)
    # The multiplier is the marginal loss's reciprocal, whose interval is the wider of the two.
    tolerance = rtol * _outcome(sizes, sizes.sum(), marginal / (1 + rtol))
    unit = np.maximum(tolerance, rounding)
    noise = unit * surrogate.error(influence * (1 / unit))

    distance = trust_region.own_distance(allocation, move * (np.abs(move) > rounding[MEMBERS]))
    if abs(move.sum()) > rounding[TOTAL]:
        distance = max(distance, trust_region.pooled_distance(allocation, move))
    stopping = np.full(len(scale), np.inf)
    if step.solved and before is not None:
        drift = np.abs(hessian_change(expansion, before, move) @ influence[GRADIENT])
        unmet = expansion.value_after(move) if expansion.unplaced is None else 0.0
        moved = _outcome(step.free | (move != 0), 1, 1)
        if ((drift - rounding) / scale)[MEMBERS].max() <= _CONTRACTION * distance or distance < _NO_STEP:
            stopping = 2 * (drift + np.abs(unmet * influence[VALUE])) + _BENDING * distance**2 * scale * moved
    return ErrorBounds(noise, rounding, stopping, tolerance, linear_range, flat, length, marginal, distance, influence)


def could_stop(distance: float, rtol: float) -> bool:
    """Whether the allowance for stopping after a step of this length can be within the tolerance."""
    return _BENDING * distance**2 <= rtol


def _outcome(members: Floats | Mask, total: float, marginal: float) -> Floats:
    outcome = np.empty(len(members) + 2)
    outcome[MEMBERS], outcome[TOTAL], outcome[MARGINAL] = members, total, marginal
    return outcome


def bound_total_only(step: Step, found: ErrorBounds) -> ErrorBounds:
    """For a split that did not settle. If no member's own loss shows beside the pooled slope, every split is optimal to
    double precision, and the total is known all the same."""
    expansion = step.split.expansion
    if expansion.pooled_curvature or expansion.unit * np.abs(expansion.gradient).max() > EPSILON**2 * found.marginal:
        return found
    unmet = 2 * abs(expansion.value) / found.marginal if expansion.unplaced is None else 0.0
    return replace(found, stopping=_outcome(np.full(len(step.move), np.inf), unmet, 0), flat=found.flat | step.free)


def hessian_change(now: QuadraticModel, before: QuadraticModel, move: Floats) -> Floats:
    """`(H - H_before) move`: the members' and the pooled gradient after the move, less those by the last Hessian.

    That one had more noise, and was further from the optimum.
    """
    own = now.hessian @ move - before.unit_in(now) * (before.hessian @ move)
    return np.append(own, (now.pooled_curvature - before.pooled_curvature) * move.sum())


def weakly_active(surrogate: Surrogate, step: Step, found: ErrorBounds, movable: Mask) -> Mask:
    """The members whose bound binds by no more than the error, so that they may really be free."""
    held, expansion = movable & ~step.free, step.split.expansion
    if not held.any():
        return held
    pressure = np.abs(expansion.gradient + expansion.hessian @ step.move + step.price)
    unit = np.abs(expansion.gradient).max() + LEAST_SLOPE
    doubt = unit * surrogate.error(np.eye(len(held) + 2, len(held)) / unit) + surrogate.rounding[MEMBERS]
    doubt += np.abs(expansion.hessian) @ np.minimum(found.widths[MEMBERS], found.length)
    return np.asarray(held & (pressure <= 2 * (doubt + doubt[step.split.pivot])))
