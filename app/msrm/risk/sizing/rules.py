"""Rules that size capital: a statistic, of a figure that adds up the members' losses in one outcome."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.types import Floats, Ints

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
        if self.of == "gross":
            return np.asarray(np.maximum(losses, 0).sum(axis=1, keepdims=True))
        members = np.arange(losses.shape[1])
        return largest_excesses(losses, np.zeros(len(members)), members, self.count)[:, None]


def largest_excesses(losses: Floats, levels: Floats, group_of: Ints, count: int) -> Floats:
    """Each outcome's sum over its `count` largest groups of `(X_i - levels_i)+`: (outcomes, members) to (outcomes,).

    `group_of` numbers each member's group from 0.
    """
    losses, levels = (np.require(each, np.float64, ["C", "W"]) for each in (losses, levels))
    return _largest_excesses(losses, levels, group_of.astype(np.int64), min(count, len(levels)))


@compiled
def _largest_excesses(losses: Floats, levels: Floats, group_of: Ints, count: int) -> Floats:
    """Most excesses are 0, and NumPy's `partition` is very slow on so many ties."""
    sums, excesses, largest = np.empty(len(losses)), np.zeros(len(levels)), np.empty(count)
    for outcome, row in enumerate(losses):
        for member in range(len(row)):
            excesses[group_of[member]] += max(row[member] - levels[member], 0.0)
        # In rising order.
        largest[:] = 0.0
        for group, excess in enumerate(excesses):
            if excess > largest[0]:
                place = 0
                while place + 1 < count and largest[place + 1] < excess:
                    largest[place] = largest[place + 1]
                    place += 1
                largest[place] = excess
            excesses[group] = 0.0
        sums[outcome] = largest.sum()
    return sums
