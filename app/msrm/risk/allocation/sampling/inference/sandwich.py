"""The sandwich formula: Ben Hammouda and Nguyen, (D.3), with the Hessian of `kink_density.py`.

Each draw's residual goes through the inverse of the KKT matrix, and the spread of the results gives the intervals. An
outcome is laid out as in `allocation/layout.py`. At a given total, its `TOTAL` entry holds the expected loss instead:
either way, that entry is what the problem minimises.
"""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation.layout import MEMBERS, POOLED, TOTAL, VALUE
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.quadratic_model import LEAST_SLOPE, QuadraticModel
from msrm.risk.allocation.sampling.exact.optimum import SampleOptimum, lengths
from msrm.risk.allocation.sampling.inference.skew_adjusted import SkewAdjustedInterval
from msrm.risk.allocation.sqp.kkt import ReducedKkt
from msrm.risk.types import Floats, Mask

# Stiffness, relative to marginal loss over length, that keeps the rounding of flat directions out of the errors.
_RIDGE = 1e-9
# Floors that meet the constraint by this many half-widths do so however heavy the tails look.
_CLEAR_OF_TAILS = 10.0


@dataclass(frozen=True)
class ResidualSample:
    """Independent terms of the residuals: `deviations` are blocks of `weight * (residual - mean)`."""

    deviations: list[Floats]
    count: float
    confidence: float
    skewness: float = 0.0
    overlap: int = 1

    def interval(self, columns: int) -> SkewAdjustedInterval:
        return SkewAdjustedInterval(columns, self.overlap)

    def half_width(self, spread: SkewAdjustedInterval) -> Floats:
        return spread.half_width(self.confidence, self.count, self.skewness)


class LinearisedKkt:
    """The optimality conditions around a solution, with these members free to respond to errors.

    `influence` is (members + 2, members + 2), from an error in a residual to the change in the outcome.
    """

    def __init__(
        self, problem: AllocationProblem, allocation: Floats, expansion: QuadraticModel, free: Mask | None = None
    ) -> None:
        self.free = free_members(problem, allocation, expansion) if free is None else free
        self.length = lengths(problem, allocation)
        ridge = -_RIDGE * np.median(expansion.gradient[self.free]) / self.length
        self.expansion = replace(expansion, hessian=expansion.hessian + np.diag(ridge))
        self.split = ReducedKkt(self.expansion, self.free, self.length)
        marginals = -expansion.gradient[self.free]
        self.reduced_multiplier = float(
            np.clip(-self.split.direction @ expansion.gradient, marginals.min(), marginals.max())
        )
        self.marginal = expansion.unit * self.reduced_multiplier - expansion.pooled_slope
        self.influence = self.split.influence(self.reduced_multiplier)
        if problem.total is not None:
            # An error in the value then moves nothing but the expected loss itself.
            self.influence[VALUE] = 0
            self.influence[VALUE, TOTAL] = 1

    def shift(self, value: float) -> Floats:
        """The size of what an error in the constraint's value does to the outcome."""
        return np.asarray(np.abs(self.influence[VALUE] * value))

    def errors(self, residuals: ResidualSample, spread: SkewAdjustedInterval | None = None) -> Floats:
        """The sandwich half-widths of the outcome, plus the bias that comes of fitting the split to the sample.

        That makes the value too low by `trace(H^-1 V) / 2`, with `V` the covariance of the mean gradient.
        Each term's effect on the outcome is added to `spread`, if one is given.
        """
        size = len(self.free)
        spread, overfit = spread or residuals.interval(size + 2), 0.0
        for block in residuals.deviations:
            moves = block[:, MEMBERS] @ self.influence[MEMBERS]
            overfit -= float(np.einsum("ij,ij->", block[:, MEMBERS], moves[:, MEMBERS]))
            spread.add(moves + block[:, POOLED:] @ self.influence[POOLED:])
        widths = residuals.half_width(spread)
        return np.asarray(widths + self.shift(self.expansion.unit * overfit * residuals.overlap / 2))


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


def sampling_errors(
    problem: AllocationProblem,
    optimum: SampleOptimum,
    kkt: LinearisedKkt,
    residuals: ResidualSample,
    spread: SkewAdjustedInterval | None = None,
) -> Floats:
    """Half-widths of the outcome. A bound that holds beyond doubt gives its member 0.

    Each term's effect on the outcome is added to `spread`, if one is given.
    """
    movable = problem.lower < problem.upper
    if optimum.excess:
        value = value_error(residuals)
        if spread and value * _CLEAR_OF_TAILS + optimum.excess > 0:
            for block in residuals.deviations:
                spread.add(np.outer(block[:, VALUE], kkt.influence[VALUE]))
        if value + optimum.excess <= 0 or not movable.any():
            return np.zeros(len(movable) + 2)
        move = (value + min(optimum.excess, 0)) / max(kkt.marginal, LEAST_SLOPE)
        return np.append(np.where(movable, move, 0), [move, 0])
    errors = kkt.errors(residuals, spread)
    if not (held := movable & ~kkt.free).any() or not np.isfinite(errors).all():
        return errors
    # How far each held member's marginal loss is from the common one, and how well that gap is known.
    gaps, expansion = residuals.interval(len(held)), kkt.expansion
    response = np.eye(len(held) + 2, len(held)) + kkt.influence[:, MEMBERS] @ expansion.hessian
    response -= response[:, [kkt.split.pivot]]
    for block in residuals.deviations:
        gaps.add(block @ response)
    doubt = residuals.half_width(gaps)
    if (doubtful := held & (np.abs(expansion.gradient + kkt.reduced_multiplier) < doubt)).any():
        freed = LinearisedKkt(problem, optimum.allocation, expansion, kkt.free | doubtful)
        errors = np.maximum(errors, freed.errors(residuals))
    return errors


def value_error(residuals: ResidualSample) -> float:
    """The half-width of the constraint's value."""
    spread = residuals.interval(1)
    for block in residuals.deviations:
        spread.add(block[:, VALUE:])
    return float(residuals.half_width(spread)[0])
