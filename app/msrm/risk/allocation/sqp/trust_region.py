"""How far the quadratic model of the constraint can be trusted, and where to start. Means are zero here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

from msrm.risk.allocation.estimators.exponential_terms import ExponentialTerms
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.losses.base import Exponentials
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats, Ints, Mask

# Members are collinear if their standardised losses are closer than this, as they are for the pair integrals.
_COLLINEAR = 3e-8
_FAR = 1e60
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

    def __init__(self, problem: AllocationProblem, model: Mixture, riskless: Mask) -> None:
        self.problem, self._model, self._riskless = problem, model, riskless
        loss = problem.loss
        self._exponentials = own = loss.exponentials if loss.exponentials and loss.exponentials.rates.any() else None
        if own:
            self.unit: Floats = 1 / (own.power * np.where(own.rates > 0, own.rates, own.rates.max()))
        else:
            # Heavy tails come with a peak that is narrower than the standard deviation.
            core = sum(np.square(part.root).sum(axis=1) / (1 + part.kappa) for part in model.parts)
            self.unit = np.maximum(np.sqrt(core), model.sd / 30)
        self._total_sd = float(model.project(np.ones((1, model.size))).sd[0]) if loss.pooled_hinge else np.inf
        self._groups = _collinear_groups(model) if loss.pools_shortfalls else []

    @cached_property
    def start(self) -> Floats:
        start = _exponential_start(self.problem, self._model, self._exponentials) if self._exponentials else 0.0
        return np.asarray(np.clip(start, self.problem.lower, self.problem.upper))

    def length(self, allocation: Floats) -> Floats:
        return self.unit if self._exponentials else np.maximum(self.unit, np.abs(allocation))

    def distance(self, allocation: Floats, move: Floats) -> float:
        """The length of a move, relative to the scale on which the constraint bends."""
        return max(float(np.abs(move / self.length(allocation)).max()), self.pooled_distance(allocation, move))

    def pooled_distance(self, allocation: Floats, move: Floats) -> float:
        """The same for the total's own kink, which is sharp where the members' risks cancel."""
        return float(abs(move.sum()) / max(self._total_sd, abs(allocation.sum()), np.abs(move).sum(), 1e-300))

    def on_pooled_kink(self, allocation: Floats, total_error: float) -> bool:
        """Whether the total has no variance to speak of, and its capital cannot be told from its loss."""
        return bool(max(self._total_sd, abs(allocation.sum())) <= total_error)

    def box(self, expansion: QuadraticModel, allocation: Floats, trail: StepHistory) -> tuple[Floats, Floats]:
        """The least and the most that each member may move next."""
        length, loss, last = self.length(allocation), self.problem.loss, trail.move
        radius = 2 * self.unit if self._exponentials else np.maximum(self.unit, 0.7 * length)
        stride, settled = np.abs(last), trail.streak == len(_PACE) - 1
        onward = np.maximum(_PACE[trail.streak] * stride, np.where(settled, radius, _LONG * length))
        onward = np.where(trail.cut_short, onward, radius)
        back = np.where(stride > _LONG * length, np.minimum(radius, stride / 2), radius)
        down, up = np.where(last < 0, onward, back), np.where(last < 0, back, onward)
        if not self._exponentials:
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
        in_tail = allocation > 2 * self.unit
        if not in_tail.any():
            return _FAR, _FAR
        measured = in_tail & (slopes > 1e-100) & (curvatures > 0)
        folding = np.where(measured, np.minimum(slopes / np.maximum(curvatures, 1e-300), allocation), self.unit)
        steepest = slopes[allocation < self.problem.upper].max(initial=1e-100)
        expected = max(steepest, -expansion.value / folding.sum())
        inward = folding * (np.log(np.maximum(expected / np.maximum(slopes, 1e-100), 1)) + 2)
        inward = np.where(measured, np.maximum(inward, self.unit / 2), 0.7 * allocation)
        spent = in_tail & (_STEEP * slopes < steepest) & (expansion.unit * steepest > -1e-3 * expansion.pooled_slope)
        return np.where(in_tail, inward, _FAR), np.where(spent, self.unit / 10, _FAR)

    def hastened(
        self, expansion: QuadraticModel, allocation: Floats, free: Mask, price: float
    ) -> QuadraticModel | None:
        """Lower the curvature of members that have a long way to go down a tail, if there are any.

        Newton's method takes one factor of e off an exponential at each step. This gives its step for the logarithm.
        """
        slopes = -expansion.gradient
        floor = max(price, slopes[free].min(), 1e-100)
        in_tail = free & (slopes > _STEEP * floor) & (self._exponentials is not None or allocation > self.unit)
        if not in_tail.any():
            return None
        factor = np.where(in_tail, np.log(np.clip(slopes, _STEEP * floor, 1e15 * floor) / floor), 1) ** -0.5
        return replace(expansion, hessian=expansion.hessian * factor * factor[:, None])

    def tied(self, expansion: QuadraticModel, allocation: Floats) -> QuadraticModel:
        """Add springs that are slack at the optimum, where the constraint itself has no curvature to find it by.

        A loss that pools shortfalls is least when collinear members fall short at the same moment, and when a riskless
        member holds exactly its loss. It is flat to second order there, so noise would be magnified to its square root.
        """
        if not self.problem.loss.pools_shortfalls or not (self._groups or self._riskless.any()):
            return expansion
        free = (allocation > self.problem.lower) & (allocation < self.problem.upper)
        if not (free & ~self._riskless).any():
            return expansion
        sd, stiffness = self._model.sd, float(np.abs(expansion.gradient[free]).max())
        springs = np.diag(np.where(free & self._riskless, stiffness / sd, 0))
        for group in self._groups:
            if len(tied := group[free[group]]) > 1:
                springs[np.ix_(tied, tied)] = stiffness * (np.diag(1 / sd[tied]) - 1 / sd[tied].sum())
        return replace(
            expansion, gradient=expansion.gradient + springs @ allocation, hessian=expansion.hessian + springs
        )


def _collinear_groups(model: Mixture) -> list[Ints]:
    rows = np.hstack([np.column_stack([p.root, np.sqrt(p.kappa) * p.drift]) for p in model.parts]) / model.sd[:, None]
    close = np.triu(rows @ rows.T > 1 - 1e-12, 1)
    groups, taken = [], np.zeros(model.size, dtype=bool)
    for first in np.flatnonzero(close.any(axis=1)):
        others = np.flatnonzero(close[first] & ~taken)
        others = others[np.linalg.norm(rows[others] - rows[first], axis=1) < _COLLINEAR]
        if len(others) and not taken[first]:
            groups.append(np.append(first, others))
            taken[others] = True
    return groups


def _exponential_start(problem: AllocationProblem, model: Mixture, own: Exponentials) -> Floats:
    """Equal marginal losses, at the level that meets the constraint. It is solved in logs, so nothing overflows."""
    live = own.rates > 0
    rates = np.where(live, own.rates, own.rates.max())
    levels = model.log_mgf(np.diag(own.power * own.rates)) / own.power + np.log(rates / rates.max())
    groups = ExponentialTerms(problem, model).groups

    def allocation(extra: float) -> Floats:
        return np.asarray(np.clip(np.where(live, (levels + extra) / rates, -_FAR), problem.lower, problem.upper))

    def excess(extra: float) -> float:
        capital = allocation(extra)
        room = problem.threshold + problem.risk_tolerance * capital.sum() - problem.loss.constant
        logs = np.concatenate([group.logs(capital) for group in groups])
        # With no room the constraint fails, however far the exponentials have fallen.
        return float(np.logaddexp.reduce(logs) - np.log(room)) if room > 0 else _FAR

    near, far = 0.0, float(np.sign(excess(0.0)))
    while excess(far) * far > 0 and abs(far) < 1e30:
        near, far = far, 4 * far
    if far > 0 and excess(far) > 0 and problem.risk_tolerance > 0 and np.isinf(problem.upper[live]).any():
        raise OverflowError("only the risk tolerance on a vast total can make up for the capped members")
    return allocation(optimize.brentq(excess, near, far, xtol=1e-9, maxiter=500) if excess(far) * far < 0 else 0.0)
