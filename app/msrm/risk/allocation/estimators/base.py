"""The seam between Newton's method and the ways of computing the expected loss."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem, Cost
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.types import EPSILON, Floats, Ints

# How many roundings a term may carry. Measured errors stay below a quarter of the bound that this gives.
_ROUNDINGS = 16
# A gradient below this is treated as lost to underflow: its square, in a variance, soon would be.
_UNDERFLOW = 1e-110


@dataclass
class ConstraintEstimate:
    """Terms of `G`, added up. The last axis is (own gradient of each member, pooled slope, value).

    `rows` holds one estimate a replication. `mass` is the sum of the terms' absolute values, which bounds rounding.
    `hessian` has the pooled curvature in its last diagonal entry.
    """

    rows: Floats
    mass: Floats
    hessian: Floats

    @classmethod
    def linear(cls, problem: AllocationProblem, allocation: Floats, replications: int) -> Self:
        """The part of `G` that needs no integral in any method."""
        loss, size = problem.loss, len(allocation)
        excess = problem.model.mean - allocation
        sums = cls(np.zeros((replications, size + 2)), np.zeros(size + 2), np.zeros((size + 1, size + 1)))
        constant = loss.constant - problem.threshold
        terms = np.array([(loss.slopes + loss.pooled_slope) * excess, -problem.risk_tolerance * allocation])
        sums.rows[:, :size], sums.mass[:size] = -loss.slopes, loss.slopes
        sums.rows[:, size] = -loss.pooled_slope - problem.risk_tolerance
        sums.rows[:, -1] = constant + terms.sum()
        sums.mass[size:] = -sums.rows[0, size], abs(loss.constant) + abs(problem.threshold) + np.abs(terms).sum()
        return sums

    def add(self, where: int | slice, terms: Floats | float, mass: Floats | float | None = None) -> None:
        """`terms` has the replications first, or is the same for all of them."""
        self.rows[:, where] += terms
        if mass is None:
            mass = np.abs(terms).max(axis=0) if np.ndim(terms) == self.rows[:, where].ndim else np.abs(terms)
        self.mass[where] += mass

    def __add__(self, other: "ConstraintEstimate") -> "ConstraintEstimate":
        return ConstraintEstimate(self.rows + other.rows, np.hypot(self.mass, other.mass), self.hessian + other.hessian)

    def __sub__(self, other: "ConstraintEstimate") -> "ConstraintEstimate":
        return ConstraintEstimate(self.rows - other.rows, np.hypot(self.mass, other.mass), self.hessian - other.hessian)

    def expansion(self, estimate: Floats, log_unit: float) -> QuadraticModel:
        value, slope, curvature = float(estimate[-1]), float(estimate[-2]), float(self.hessian[-1, -1])
        return QuadraticModel(value, estimate[:-2], self.hessian[:-1, :-1], slope, curvature, log_unit)

    def rounding(self) -> Floats:
        bound = _ROUNDINGS * EPSILON * self.mass
        bound[:-2] += _UNDERFLOW
        return bound


class Surrogate(ABC):
    """An estimate of `G`, for a problem whose members all have a mean of zero and some risk.

    Every method but `expand` speaks of the allocation that was last expanded.
    """

    rounding: Floats
    """A bound on the rounding in (own gradient of each member, pooled slope, value)."""
    provisional: bool = False
    """Whether the estimate is still too rough to vouch for its own error."""

    @abstractmethod
    def expand(self, allocation: Floats, distance: float) -> QuadraticModel:
        """`distance` is how far this is from the last allocation, relative to the scale on which `G` bends."""

    @abstractmethod
    def error(self, influence: Floats) -> Floats:
        """The half-width, from integration, of each column of `influence` applied to what `rounding` bounds."""

    @abstractmethod
    def refine(self, goal: float) -> bool:
        """Aim to bring the errors last asked for below `goal`. False if the budget allows nothing more."""

    @abstractmethod
    def exposure(self) -> Floats:
        """`E[x_j * d loss / d x_j]` for each member, where `x = X - allocation`."""

    @abstractmethod
    def work(self, iterations: int, total_influence: Floats) -> Cost: ...


def scatter(index: Ints, terms: Floats, size: int) -> Floats:
    """The sum of the terms at each index."""
    return np.asarray(np.bincount(index, terms, size), dtype=np.float64)
