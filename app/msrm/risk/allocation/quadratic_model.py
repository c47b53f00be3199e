"""The constraint near one allocation, to second order."""

import math
from dataclasses import dataclass

from msrm.risk.types import Floats

# Two units further apart than this, in logs, belong to allocations that have nothing to tell each other.
_MAX_LOG_RATIO = 50
# A smaller own gradient is too near to underflow to steer by.
LEAST_SLOPE = 1e-100


@dataclass(frozen=True)
class QuadraticModel:
    """Of `G(m) = E loss(X - m) - threshold - risk_tolerance * sum(m)`, in `m`. `G` is convex and decreasing.

    `gradient` and `hessian` are those of the loss's own part, divided by `exp(log_unit)` so that they cannot underflow.
    `pooled_slope` and `pooled_curvature` are the derivatives of the rest, risk tolerance included, in `sum(m)`.

    At a given total the constraint is on `sum(m)` instead, `G` is the objective, and `unplaced` is the total less
    `sum(m)`.
    """

    value: float
    gradient: Floats
    hessian: Floats
    pooled_slope: float = 0.0
    pooled_curvature: float = 0.0
    log_unit: float = 0.0
    unplaced: float | None = None

    @property
    def unit(self) -> float:
        return math.exp(self.log_unit)

    @property
    def full_gradient(self) -> Floats:
        return self.unit * self.gradient + self.pooled_slope

    @property
    def full_hessian(self) -> Floats:
        return self.unit * self.hessian + self.pooled_curvature

    def unit_in(self, other: "QuadraticModel") -> float:
        """What turns this one's own derivatives into the other's unit. It is capped, so that it cannot overflow."""
        return math.exp(max(min(self.log_unit - other.log_unit, _MAX_LOG_RATIO), -_MAX_LOG_RATIO))

    def value_after(self, move: Floats) -> float:
        """`G + g . move + move' H move / 2`, with the full gradient and Hessian."""
        total = move.sum()
        own = (self.gradient + self.hessian @ move / 2) @ move
        return float(self.value + self.unit * own + (self.pooled_slope + self.pooled_curvature * total / 2) * total)
