"""From the scatter of the residuals to intervals for the allocation, the total and the marginal loss."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sampling.exact.optimum import Optimum, lengths
from msrm.risk.allocation.sampling.inference.skew_adjusted import Spread
from msrm.risk.allocation.sqp.kkt import ReducedKkt
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.types import Floats, Mask

# Stiffness, relative to price over length, that keeps the rounding of flat directions out of the other members' errors.
_RIDGE = 1e-9
# A member at a bound might be free if this many half-widths of its price would free it.
_DOUBT = 1.25


@dataclass(frozen=True)
class Scatter:
    """Independent terms of the residuals: `deviations` yields blocks of `weight * (residual - mean)`.

    `degrees` are those of each member's curvature.
    """

    deviations: Callable[[], Iterable[Floats]]
    count: float
    degrees: Floats
    confidence: float
    skewness: float = 0.0

    def half_width(self, spread: Spread, degrees: Floats | float = np.inf) -> Floats:
        return spread.half_width(self.confidence, self.count, degrees, self.skewness)


class Linearised:
    """The optimality conditions around a solution, with these members free to respond to errors."""

    def __init__(
        self, problem: AllocationProblem, allocation: Floats, expansion: QuadraticModel, free: Mask | None = None
    ) -> None:
        self.free = free_members(problem, allocation, expansion) if free is None else free
        self.length = lengths(problem, allocation)
        ridge = -_RIDGE * np.median(expansion.gradient[self.free]) / self.length
        self.expansion = replace(expansion, hessian=expansion.hessian + np.diag(ridge))
        self.split = ReducedKkt(self.expansion, self.free, self.length)
        prices = -expansion.gradient[self.free]
        self.price = float(np.clip(-self.split.direction @ expansion.gradient, prices.min(), prices.max()))
        self.marginal = expansion.unit * self.price - expansion.pooled_slope
        self.influence = self.split.influence(self.price)

    def shift(self, value: float) -> Floats:
        """The size of what an error in the constraint's value does to (each member, total, marginal loss)."""
        return np.asarray(np.abs(self.influence[-1] * value))

    def errors(self, scatter: Scatter) -> Floats:
        """The sandwich half-widths, plus the bias that comes of fitting the split to the sample."""
        size = len(self.free)
        spread, overfit = Spread(size + 2), 0.0
        for block in scatter.deviations():
            moves = block[:, :size] @ self.influence[:size]
            overfit -= float(np.einsum("ij,ij->", block[:, :size], moves[:, :size]))
            spread.add(moves + block[:, size:] @ self.influence[size:])
        widths = scatter.half_width(spread, np.append(scatter.degrees, [np.inf, np.inf]))
        return np.asarray(widths + self.shift(self.expansion.unit * overfit / 2))


def free_members(problem: AllocationProblem, allocation: Floats, expansion: QuadraticModel) -> Mask:
    """Those between their bounds. If there is none, the one whose capital would move first."""
    free = (allocation > problem.lower) & (allocation < problem.upper)
    if not free.any():
        above = allocation > problem.lower
        merit = np.where(above, expansion.gradient, -np.inf)
        if not above.any():
            merit = np.where(allocation < problem.upper, -expansion.gradient, -np.inf)
        free[merit.argmax()] = True
    return np.asarray(free)


def sampling_errors(problem: AllocationProblem, optimum: Optimum, local: Linearised, scatter: Scatter) -> Floats:
    """Half-widths of (each member, total, marginal loss). A bound that holds beyond doubt gives its member 0."""
    movable = problem.lower < problem.upper
    if optimum.excess:
        value = value_error(scatter)
        if value + optimum.excess <= 0 or not movable.any():
            return np.zeros(len(movable) + 2)
        reach = (value + min(optimum.excess, 0)) / max(local.marginal, 1e-150)
        return np.append(np.where(movable, reach, 0), [reach, 0])
    errors = local.errors(scatter)
    if not (held := movable & ~local.free).any() or not np.isfinite(errors).all():
        return errors
    # How far each held member's price is from the common one, and how well that gap is known.
    gaps, expansion = Spread(len(held)), local.expansion
    response = np.eye(len(held) + 2, len(held)) + local.influence[:, :-2] @ expansion.hessian
    response -= response[:, [local.split.pivot]]
    for block in scatter.deviations():
        gaps.add(block @ response)
    doubt = _DOUBT * scatter.half_width(gaps)
    if (doubtful := held & (np.abs(expansion.gradient + local.price) < doubt)).any():
        freed = Linearised(problem, optimum.allocation, expansion, local.free | doubtful)
        errors = np.maximum(errors, freed.errors(scatter))
    return errors


def value_error(scatter: Scatter) -> float:
    """The half-width of the constraint's value."""
    spread = Spread(1)
    for block in scatter.deviations():
        spread.add(block[:, -1:])
    return float(scatter.half_width(spread)[0])
