"""What every allocation method is given, and what it gives back. All of it is in units of the loss's scale."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.importance.shared_draws import SharedDraws
from msrm.risk.losses.base import Loss
from msrm.risk.models.base import Model
from msrm.risk.types import Floats, Mask, Note

Method = Literal["fourier_rqmc", "multilevel_fourier_rqmc", "quadrature", "saa", "stochastic_approximation"]


@dataclass(frozen=True)
class AllocationProblem:
    """Minimise `sum(m)` subject to `E loss(X - m) <= threshold + risk_tolerance * sum(m)` and the bounds.

    Ben Hammouda and Nguyen, Definition 2.5, with a risk tolerance and bounds. A missing bound is infinite.

    Given a `total`, minimise `E loss(X - m)` subject to `sum(m) = total` and the bounds instead. The threshold and the
    risk tolerance are then 0, and `sum(lower) <= total <= sum(upper)`.
    """

    model: Model
    loss: Loss
    threshold: float
    risk_tolerance: float
    lower: Floats
    upper: Floats
    total: float | None = None

    def sizes(self, allocation: Floats) -> Floats:
        """What each member's tolerance is relative to."""
        return np.asarray(np.maximum(np.abs(allocation), self.model.sd))


@dataclass(frozen=True)
class AllocationOptions:
    """With `points` the budget is fixed. Without, the method spends what `rtol` needs.

    `start` is a guess at the allocation, such as that of a similar problem. It changes the cost, and not the optimum.
    Without `intervals` only the values are wanted, and a method may leave every error infinite.
    """

    rtol: float
    sequence: Literal["lattice", "sobol", "random"]
    confidence: float = 0.95
    seed: int = 0
    points: int | None = None
    shifts: int | None = None
    sensitivities: bool = False
    start: Floats | None = None
    intervals: bool = True
    draws: SharedDraws = field(default_factory=SharedDraws)


@dataclass(frozen=True)
class LevelCost:
    """The work of one level of the multilevel estimator, and the variance that it adds."""

    points: int
    evaluations: int
    variance: float


@dataclass(frozen=True)
class Cost:
    """The work of a solve: Newton steps, the last rule's points and shifts, and all evaluations of an integrand."""

    iterations: int
    points: int
    shifts: int
    evaluations: int
    levels: tuple[LevelCost, ...] | None = None
    pairs: tuple[int, int] = (0, 0)
    """How many pairs of members the series settled, and how many RQMC did."""


@dataclass(frozen=True)
class Solution:
    """Each `*_error` is a half-width at the confidence asked for, and infinite where nothing bounds it.

    A member at a bound has exactly that bound's value. `undetermined` marks the members whose share the problem leaves
    open, in exact arithmetic or in double precision. `expansion` is at the solution, and its Hessian includes the
    point masses of the loss's kinks. `scale_derivative[j]` is `E[X_j * d loss / d x_j]`, given where sensitivities are
    wanted.

    At a given total, `total_error` is 0, the multiplier is still the reciprocal of the marginal loss (infinite where
    that is 0), and `expected_loss` is the minimum: the threshold that gives the same allocation.
    """

    allocation: Floats
    allocation_error: Floats
    total: float
    total_error: float
    multiplier: float
    multiplier_error: float
    converged: bool
    undetermined: Mask
    expansion: QuadraticModel
    work: Cost
    scale_derivative: Floats | None = None
    interval: Literal["numerical", "sampling"] = "numerical"
    notes: tuple[Note, ...] = ()
    expected_loss: float = np.nan
    expected_loss_error: float = np.nan
    numerical_errors: Floats | None = None
    """Where the intervals are the data's: the half-widths of the computation alone, of each member and then of what
    is minimised."""

    @property
    def errors(self) -> Floats:
        """The half-widths of each member, and then of what is minimised: the total, or else the expected loss."""
        at_threshold = np.isnan(self.expected_loss)
        return np.append(self.allocation_error, self.total_error if at_threshold else self.expected_loss_error)
