"""The one form of every loss: `constant + own(x) + pooled(sum(x))`.

    own(x)    = slopes . x + hinges . x+ + square / 2 * sum(x+ ^ 2) + coupling * sum over j < k of x_j+ x_k+
                + weight * sum(exp(rates * x)) ^ power
    pooled(s) = pooled_slope * s + pooled_hinge * s+ + weight * exp(rate * s)

At a given total, only `own` depends on the split. Keeping the two apart lets the split be found even where `pooled`
is many orders of magnitude larger.
"""

from dataclasses import dataclass

import numpy as np

from msrm.risk.types import Floats


@dataclass(frozen=True)
class Exponentials:
    """`exp(log_weight) * sum(exp(rates * x)) ^ power`, with rates of at least 0 and a power of 1 or 2."""

    rates: Floats
    log_weight: float
    power: int = 1


@dataclass(frozen=True)
class Loss:
    """Every coefficient is at least 0, and `coupling <= square`, so the loss is increasing and convex."""

    slopes: Floats
    hinges: Floats
    constant: float = 0.0
    square: float = 0.0
    coupling: float = 0.0
    exponentials: Exponentials | None = None
    pooled_slope: float = 0.0
    pooled_hinge: float = 0.0
    pooled_exponential: Exponentials | None = None

    @property
    def size(self) -> int:
        return len(self.slopes)

    @property
    def has_kinks(self) -> bool:
        """Whether `own` bends where a member's loss crosses its capital."""
        return self.square > 0 or bool(self.hinges.any())

    @property
    def pools_shortfalls(self) -> bool:
        """Whether `own` sees only `sum(x+)`, and so cannot tell apart members that fall short together."""
        return self.square > 0 and self.coupling == self.square

    def exponential_directions(self) -> Floats:
        """The expected loss is finite if `E exp(y . X)` is, for each of these rows `y`."""
        rows = [np.empty((0, self.size))]
        if own := self.exponentials:
            rows.append(np.diag(own.power * own.rates))
        if pooled := self.pooled_exponential:
            rows.append(np.full((1, self.size), pooled.rates[0]))
        return np.vstack(rows)

    def __call__(self, x: Floats) -> Floats:
        """The loss of each row."""
        over, total = np.maximum(x, 0), x.sum(axis=-1)
        value = self.constant + x @ self.slopes + over @ self.hinges
        value += (self.square - self.coupling) / 2 * np.square(over).sum(axis=-1)
        value += self.coupling / 2 * np.square(over.sum(axis=-1))
        value += self.pooled_slope * total + self.pooled_hinge * np.maximum(total, 0)
        if own := self.exponentials:
            value += np.exp(own.rates * x + own.log_weight / own.power).sum(axis=-1) ** own.power
        if pooled := self.pooled_exponential:
            value += np.exp(pooled.rates[0] * total + pooled.log_weight)
        return np.asarray(value)
