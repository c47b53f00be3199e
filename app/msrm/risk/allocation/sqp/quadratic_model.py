"""The constraint near one allocation, to second order."""

import math
from dataclasses import dataclass

import numpy as np

from msrm.risk.types import Floats


@dataclass(frozen=True)
class QuadraticModel:
    """Of `G(m) = E loss(X - m) - threshold - risk_tolerance * sum(m)`, in `m`. `G` is convex and decreasing.

    `gradient` and `hessian` are those of the loss's own part, divided by `exp(log_unit)` so that they cannot underflow.
    `pooled_slope` and `pooled_curvature` are the derivatives of the rest, risk tolerance included, in `sum(m)`.
    """

    value: float
    gradient: Floats
    hessian: Floats
    pooled_slope: float = 0.0
    pooled_curvature: float = 0.0
    log_unit: float = 0.0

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
        return float(np.exp(np.clip(self.log_unit - other.log_unit, -50, 50)))

    def value_after(self, move: Floats) -> float:
        total = move.sum()
        own = (self.gradient + self.hessian @ move / 2) @ move
        return float(self.value + self.unit * own + (self.pooled_slope + self.pooled_curvature * total / 2) * total)
