"""The seam between the optimiser and the ways of computing the expected loss."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from msrm.risk.allocation.layout import MEMBERS, POOLED, VALUE
from msrm.risk.allocation.problem import AllocationProblem, Cost
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.types import EPSILON, Floats, Ints

# How many roundings a term may carry. Measured errors stay below a quarter of the bound that this gives.
_ROUNDINGS = 16
# A gradient below this is treated as lost to underflow: its square, in a variance, soon would be.
_UNDERFLOW = 1e-110
# An allocation whose exponential terms have a larger log is only ever passed through, so they need only be finite.
MAX_LOG_TERM = 230.0


@dataclass
class ConstraintEstimate:
    """The terms of `G(m) = E loss(X - m) - threshold - risk_tolerance * sum(m)` and of its derivatives, added up.

    `rows` is (replications, members + 2), a residual for each replication. `absolute_sum` (members + 2,) adds up the
    terms' absolute values, which bounds rounding. `hessian` is that of the own part, members by members.
    """

    rows: Floats
    absolute_sum: Floats
    hessian: Floats
    pooled_curvature: float = 0.0

    @classmethod
    def linear(cls, problem: AllocationProblem, allocation: Floats, replications: int) -> Self:
        """The part of `G` that needs no integral in any method."""
        loss, size = problem.loss, len(allocation)
        excess = problem.model.mean - allocation
        terms = np.array([(loss.slopes + loss.pooled_slope) * excess, -problem.risk_tolerance * allocation])
        rows, absolute_sum = np.empty((replications, size + 2)), np.empty(size + 2)
        rows[:, MEMBERS], absolute_sum[MEMBERS] = -loss.slopes, loss.slopes
        absolute_sum[POOLED] = loss.pooled_slope + problem.risk_tolerance
        rows[:, POOLED] = -absolute_sum[POOLED]
        rows[:, VALUE] = loss.constant - problem.threshold + terms.sum()
        absolute_sum[VALUE] = abs(loss.constant) + abs(problem.threshold) + np.abs(terms).sum()
        return cls(rows, absolute_sum, np.zeros((size, size)))

    def add(self, where: int | slice, terms: Floats | float, absolute_sum: Floats | float) -> None:
        """`terms` has the replications first, or is the same for all of them."""
        self.rows[:, where] += terms
        self.absolute_sum[where] += absolute_sum

    def add_curvature(self, diagonal: Floats) -> None:
        self.hessian.reshape(-1)[:: len(diagonal) + 1] += diagonal

    def plus(self, other: "ConstraintEstimate", sign: float = 1.0) -> "ConstraintEstimate":
        """The two have independent rounding."""
        return ConstraintEstimate(
            self.rows + sign * other.rows,
            np.hypot(self.absolute_sum, other.absolute_sum),
            self.hessian + sign * other.hessian,
            self.pooled_curvature + sign * other.pooled_curvature,
        )

    def expansion(self, residual: Floats, log_unit: float) -> QuadraticModel:
        value, slope = float(residual[VALUE]), float(residual[POOLED])
        return QuadraticModel(value, residual[MEMBERS], self.hessian, slope, self.pooled_curvature, log_unit)

    def rounding(self) -> Floats:
        """A bound on that of each entry of a residual."""
        bound = _ROUNDINGS * EPSILON * self.absolute_sum
        bound[MEMBERS] += _UNDERFLOW
        return bound


class Surrogate(ABC):
    """An estimate of `G`, for a problem whose members all have a mean of zero and some risk.

    It is the surrogate of Ben Hammouda and Nguyen, Algorithm 1. Every method but `expand` speaks of the allocation that
    was last expanded.
    """

    rounding: Floats
    """A bound on the rounding in each entry of a residual."""
    provisional: bool = False
    """Whether the estimate is still too rough to vouch for its own error."""

    @property
    def steers_unrefined(self) -> bool:
        """Whether it is likely to meet the tolerance as it is, so that its error need not be looked at before the
        end."""
        return False

    @abstractmethod
    def expand(self, allocation: Floats, distance: float) -> QuadraticModel:
        """`distance` is how far this is from the last allocation, relative to the scale on which `G` bends."""

    @abstractmethod
    def error(self, influence: Floats) -> Floats:
        """The half-width, from integration, of `residual @ influence`: (members + 2, outputs) to (outputs,)."""

    @abstractmethod
    def refine(self, goal: float) -> bool:
        """Aim to bring the errors last asked for below `goal`. False if the budget allows nothing more."""

    @property
    def exhausted(self) -> bool:
        """Whether the work limit allows no further expansion."""
        return False

    @abstractmethod
    def scale_derivative(self) -> Floats:
        """`E[x_j * d loss / d x_j]` for each member, where `x = X - allocation`."""

    @abstractmethod
    def cost(self, iterations: int, total_influence: Floats) -> Cost:
        """The work so far. `total_influence`, (members + 2, 1), gives each level's share of the total's variance."""


def scatter(index: Ints, terms: Floats, size: int) -> Floats:
    """The sum of the terms at each index: (terms,) to (size,)."""
    return np.asarray(np.bincount(index, terms, size), dtype=np.float64)
