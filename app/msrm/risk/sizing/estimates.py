"""Several estimates with their intervals."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from msrm.risk.numerics.intervals import Interval
from msrm.risk.types import Floats, Note


@dataclass(frozen=True)
class Intervals:
    """`low <= value <= high`, entry by entry. An end that nothing bounds is infinite."""

    value: Floats
    low: Floats
    high: Floats
    converged: bool = True
    notes: tuple[Note, ...] = ()

    @classmethod
    def around(cls, value: Floats, half_width: Floats | float) -> Self:
        return cls(value, value - half_width, value + half_width)

    @classmethod
    def of(cls, intervals: list[Interval], notes: tuple[Note, ...] = ()) -> Self:
        value, low, high = np.array([(each.value, each.low, each.high) for each in intervals]).T
        return cls(value, low, high, notes=notes)

    @property
    def half_width(self) -> Floats:
        """The distance to the further end."""
        return np.asarray(np.maximum(self.value - self.low, self.high - self.value))

    def __getitem__(self, index: int) -> Interval:
        return Interval(float(self.value[index]), float(self.low[index]), float(self.high[index]))
