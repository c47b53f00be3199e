"""Rules that size capital: a statistic, of a figure that adds up the members' losses in one outcome."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from msrm.risk.types import Floats

Statistic = Literal["var", "cvar"]
Aggregate = Literal["net", "gross", "largest"]


@dataclass(frozen=True)
class TailRule:
    """VaR is the least `v` with `P(L <= v) >= level`, and CVaR is `v + E (L - v)+ / (1 - level)`."""

    statistic: Statistic
    level: float

    @property
    def tail(self) -> float:
        return 1 - self.level


@dataclass(frozen=True)
class TotalRule(TailRule):
    """The VaR or CVaR of the members' net loss, their gross loss, or their `count` largest losses."""

    of: Aggregate
    count: int

    def aggregate(self, losses: Floats) -> Floats:
        """`sum(X)`, `sum(X+)`, or the sum of the `count` largest `X+`: (outcomes, members) to (outcomes, 1)."""
        if self.of == "net":
            return np.asarray(losses.sum(axis=1, keepdims=True))
        return sum_of_largest(np.maximum(losses, 0), self.count if self.of == "largest" else losses.shape[1])[:, None]


def sum_of_largest(values: Floats, count: int) -> Floats:
    """Of each row's `count` largest entries, or of all if it has no more: (rows, entries) to (rows,)."""
    largest = values if count >= values.shape[1] else np.partition(values, -count, axis=1)[:, -count:]
    return np.asarray(largest.sum(axis=1))
