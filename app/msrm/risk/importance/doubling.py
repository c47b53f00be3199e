"""Independent replications whose points are doubled until their caller is content, or the work is spent."""

from collections.abc import Iterator

import numpy as np

from msrm.risk.numerics.points import Sequence, Stream, power_of_two
from msrm.risk.numerics.work import BUDGET
from msrm.risk.types import Floats

REPLICATIONS = 16
# Stopping at the first narrow interval favours a spread that is low by chance. Half-widths are this much wider for it.
STOPPING_ALLOWANCE = 1.25
# The first round is worth about the fixed cost of a pilot and the scrambles, within these bounds on its points.
_FIRST_WORK, _FIRST_POINTS = 5e7, (128, 512)
# A problem so large that it affords less still gets this many points.
_FEWEST_POINTS = 8
# The numbers in one block of draws, which keeps it in the cache, and the fewest points in a block.
_BLOCK, _LEAST_BLOCK = 2**18, 64


class Doubling:
    """A point has `dimension + extra` uniforms, takes `width` numbers to work on, and costs `cost` of the `budget`.

    `key` is a seed, and then what sets these draws apart from all others. `points` is what each replication has so far.
    """

    def __init__(
        self,
        dimension: int,
        width: int,
        cost: float,
        sequence: Sequence,
        key: tuple[int, ...],
        budget: float = BUDGET,
        extra: int = 0,
    ) -> None:
        self._dimension, self._sequence, self._key = dimension, sequence, key
        self._extra = extra
        self._cost, self._budget = REPLICATIONS * cost, budget
        self._block = power_of_two(max(_BLOCK / (dimension + width), _LEAST_BLOCK))
        first = min(np.clip(_FIRST_WORK / self._cost, *_FIRST_POINTS), budget / self._cost / 4)
        self._target = power_of_two(max(first, _FEWEST_POINTS))
        self._streams: list[Stream] = []
        self.points, self.rounds, self.spent = 0, 0, 0.0

    @property
    def affordable(self) -> bool:
        """Whether the budget has room for another round."""
        return self.spent + (self._target - self.points) * self._cost <= self._budget

    def round(self) -> Iterator[tuple[int, Floats]]:
        """The points that double the replications: blocks of shape (points, dimension), each with its replication."""
        if not self.points:
            keys = ((*self._key, 1 + self.rounds, replication) for replication in range(REPLICATIONS))
            self._streams = [Stream(self._dimension, self._sequence, *key, extra=self._extra) for key in keys]
        for replication, stream in enumerate(self._streams):
            for start in range(self.points, self._target, self._block):
                yield replication, stream.draw(min(self._block, self._target - start))
        self.spent += (self._target - self.points) * self._cost
        self.points, self._target, self.rounds = self._target, 2 * self._target, self.rounds + 1

    def restart(self) -> bool:
        """Make the next round draw all its points afresh, if the budget allows that."""
        if restarted := self.spent + self._target * self._cost <= self._budget:
            self.points = 0
        return restarted
