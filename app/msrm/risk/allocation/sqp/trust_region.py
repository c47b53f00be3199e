"""How far the quadratic model of the constraint can be trusted. Means are zero here."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.quadratic_model import LEAST_SLOPE, QuadraticModel
from msrm.risk.allocation.sqp.sharp_kinks import hinge_deviations, up_to_the_first_kink
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import LEAST, Floats, Ints, Mask

# The constants below steer the search, and none moves the optimum. They were set by trial, so that the random books of
# the coverage study converge in few steps.

# Stands in for no limit on a move.
_FAR = 1e60
# A member may move this many units of an exponential, or this share of its distance from its kink.
_EXPONENTIAL_RADIUS, _KINK_RADIUS = 2, 0.7
# However peaked a member's density, its unit is at least this share of its deviation.
_LEAST_UNIT = 1 / 30
# Beyond this many units a member is in its tail. It may come in until its marginal loss is `exp(2)` times the expected
# price, or by half a unit. Once spent, it goes out by a tenth of a unit at a time.
_TAIL, _OVERSHOOT, _LEAST_INWARD, _SPENT_OUTWARD = 2, 2, 0.5, 0.1
# The members' own slopes count for nothing below this share of the pooled slope.
_IMMATERIAL = 1e-3
# A marginal loss further above the price than this is beyond what a double can compare.
_STEEPEST = 1e15
# A member turns back at most half of a long move, and then picks up pace slowly, so an oscillation is a bisection.
_LONG, _PACE = 0.1, np.array([0.5, 0.8, 2, 6])
# A marginal loss this many times the price is several of Newton's steps away from it.
_STEEP = 20.0


@dataclass(frozen=True)
class StepHistory:
    """Each member's last move, whether its box cut it short, and the moves since it turned back from a long one."""

    move: Floats
    cut_short: Mask
    streak: Ints

    @classmethod
    def begun(cls, size: int) -> Self:
        return cls(np.zeros(size), np.zeros(size, dtype=bool), np.full(size, len(_PACE) - 1))

    def after(self, move: Floats, cut_short: Mask, length: Floats) -> Self:
        turned = (move * self.move < 0) & (np.abs(self.move) > _LONG * length)
        return type(self)(move, cut_short, np.where(turned, 0, np.minimum(self.streak + 1, len(_PACE) - 1)))


class TrustRegion:
    """A kink bends the constraint within a few `unit` of the mean, and ever less beyond. An exponential bends it by a
    factor of e in every `unit`."""

    def __init__(self, problem: AllocationProblem, model: Mixture) -> None:
        self.problem = problem
        loss = problem.loss
        self.exponentials = own = loss.exponentials if loss.exponentials and loss.exponentials.rates.any() else None
        if own:
            self.unit: Floats = 1 / (own.power * np.where(own.rates > 0, own.rates, own.rates.max()))
        else:
            # Heavy tails come with a peak that is narrower than the standard deviation.
            core = sum(part.conditional_variance / (1 + part.mixing.log_variance) for part in model.parts)
            self.unit = np.maximum(np.sqrt(core), _LEAST_UNIT * model.sd)
        self._total_sd = float(model.project(np.ones((1, model.size))).sd[0]) if loss.pooled_hinge else np.inf
        self._sd, self._oblique_sd = model.sd, hinge_deviations(loss, model)

    def length(self, allocation: Floats) -> Floats:
        """Each member's natural step: the scale on which the constraint bends in it."""
        return self.unit if self.exponentials else np.maximum(self.unit, np.abs(allocation))

    def distance(self, allocation: Floats, move: Floats) -> float:
        """The length of a move, relative to the scale on which the constraint bends."""
        return max(self.own_distance(allocation, move), self.pooled_distance(allocation, move))

    def own_distance(self, allocation: Floats, move: Floats) -> float:
        """The same for the own part of the loss. An oblique kink is sharp where its members hedge each other."""
        distance = float(np.abs(move / self.length(allocation)).max())
        if oblique := self.problem.loss.oblique_hinges:
            capital, along, across = (oblique.directions @ x for x in (allocation, move, np.abs(move)))
            length = np.maximum(np.maximum(self._oblique_sd, np.abs(capital)), across) + LEAST
            distance = max(distance, float(np.abs(along / length).max()))
        return distance

    def short_of_kinks(self, start: Floats, target: Floats) -> Floats:
        """The target, unless a sharp oblique kink lies on the way."""
        return up_to_the_first_kink(self.problem.loss, self._sd, self._oblique_sd, start, target)

    def pooled_distance(self, allocation: Floats, move: Floats) -> float:
        """The same for the total's own kink, which is sharp where the members' risks cancel."""
        return float(abs(move.sum()) / max(self._total_sd, abs(allocation.sum()), np.abs(move).sum(), LEAST))

    def on_pooled_kink(self, allocation: Floats, total_error: float) -> bool:
        """Whether the total has no variance to speak of, and its capital cannot be told from its loss."""
        return bool(max(self._total_sd, abs(allocation.sum())) <= total_error)

    def box(self, expansion: QuadraticModel, allocation: Floats, history: StepHistory) -> tuple[Floats, Floats]:
        """The least and the most that each member may move next."""
        length, loss, last = self.length(allocation), self.problem.loss, history.move
        radius = _EXPONENTIAL_RADIUS * self.unit if self.exponentials else np.maximum(self.unit, _KINK_RADIUS * length)
        stride, settled = np.abs(last), history.streak == len(_PACE) - 1
        onward = np.maximum(_PACE[history.streak] * stride, np.where(settled, radius, _LONG * length))
        onward = np.where(history.cut_short, onward, radius)
        back = np.where(stride > _LONG * length, np.minimum(radius, stride / 2), radius)
        down, up = np.where(last < 0, onward, back), np.where(last < 0, back, onward)
        if not self.exponentials:
            if loss.square > loss.coupling:
                down[(allocation <= 0) & (last <= 0)] = _FAR
            inward, outward = self._tail_limits(expansion, allocation)
            down, up = np.minimum(down, inward), np.minimum(up, outward)
            # No member jumps over its own kink.
            down = np.where(allocation > self.unit, np.minimum(down, allocation), down)
            up = np.where(allocation < -self.unit, np.minimum(up, -allocation), up)
        return np.maximum(-down, self.problem.lower - allocation), np.minimum(up, self.problem.upper - allocation)

    def _tail_limits(self, expansion: QuadraticModel, allocation: Floats) -> tuple[Floats | float, Floats | float]:
        """In a tail a member's marginal loss is about exponential, which the quadratic model does not know.

        It may come in until that is a few times the price that can be expected, and goes no further out once it is far
        below the others'.
        """
        slopes, curvatures = -expansion.gradient, expansion.hessian.diagonal()
        in_tail = allocation > _TAIL * self.unit
        if not in_tail.any():
            return _FAR, _FAR
        measured = in_tail & (slopes > LEAST_SLOPE) & (curvatures > 0)
        folding = np.where(measured, np.minimum(slopes / np.maximum(curvatures, LEAST), allocation), self.unit)
        steepest = slopes[allocation < self.problem.upper].max(initial=LEAST_SLOPE)
        expected = max(steepest, -expansion.value / folding.sum() if expansion.unplaced is None else 0)
        inward = folding * (np.log(np.maximum(expected / np.maximum(slopes, LEAST_SLOPE), 1)) + _OVERSHOOT)
        inward = np.where(measured, np.maximum(inward, _LEAST_INWARD * self.unit), _KINK_RADIUS * allocation)
        spent = (
            in_tail & (_STEEP * slopes < steepest) & (expansion.unit * steepest > -_IMMATERIAL * expansion.pooled_slope)
        )
        return np.where(in_tail, inward, _FAR), np.where(spent, _SPENT_OUTWARD * self.unit, _FAR)

    def log_newton_model(
        self, expansion: QuadraticModel, allocation: Floats, free: Mask, price: float
    ) -> QuadraticModel | None:
        """Lower the curvature of members that have a long way to go down a tail, if there are any.

        Newton's method takes one factor of e off an exponential at each step. This gives its step for the logarithm.
        """
        slopes = -expansion.gradient
        floor = max(price, slopes[free].min(), LEAST_SLOPE)
        in_tail = free & (slopes > _STEEP * floor) & (self.exponentials is not None or allocation > self.unit)
        if not in_tail.any():
            return None
        factor = np.where(in_tail, np.log(np.clip(slopes, _STEEP * floor, _STEEPEST * floor) / floor), 1) ** -0.5
        return replace(expansion, hessian=expansion.hessian * factor * factor[:, None])
