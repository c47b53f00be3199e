"""Each hinge's scenarios in groups by value, so that memory need not grow with scenarios times hinges.

To replace a group by its mean can only lower the expected loss, by Jensen's inequality, and changes nothing where the
whole group is on one side of the kink. So an optimum of the groups whose kinks cut no group is an optimum of the
scenarios.
"""

import numpy as np

from msrm.risk.allocation.sampling.directions import project
from msrm.risk.compiled import compiled
from msrm.risk.losses.base import Hinges, SparseRows, sparse_rows
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import Floats, Ints, Mask

# A group is split into this many of equal width. Fewer mean more passes over the scenarios, and more mean more groups.
_PIECES = 6


class ScenarioGroups:
    """Each group has its `hinge`, its `weight`, and the `mean`, `low` and `high` of `direction . (X - E X)` in it."""

    def __init__(self, hinges: Hinges, sample: Scenarios) -> None:
        self._rows, self._weights = sparse_rows(hinges.directions), np.ascontiguousarray(sample.weights)
        self._columns, count = np.ascontiguousarray((sample.data - sample.mean).T), len(hinges.weights)
        self.hinge: Ints = np.arange(count)
        self.weight, self.mean = np.ones(count), np.zeros(count)
        self.low, self.high = np.full(count, -np.inf), np.full(count, np.inf)

    def split(self, chosen: Mask) -> None:
        """The other groups keep their order, and the pieces of the chosen ones follow them."""
        hinge = self.hinge[chosen]
        pieces = _pieces(self._columns, self._weights, self._rows, hinge, self.low[chosen], self.high[chosen])
        filled = pieces[0] > 0
        weight, moment, low, high = (part[filled] for part in pieces)
        self.hinge = np.append(self.hinge[~chosen], hinge.repeat(filled.sum(axis=1)))
        self.weight = np.append(self.weight[~chosen], weight)
        self.mean = np.append(self.mean[~chosen], np.clip(moment / weight, low, high))
        self.low, self.high = np.append(self.low[~chosen], low), np.append(self.high[~chosen], high)


@compiled
def _pieces(
    columns: Floats, weights: Floats, rows: SparseRows, hinge: Ints, low: Floats, high: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The weight, weighted sum, least and greatest value of each piece: (groups, pieces). Ends may be infinite."""
    shape, values = (len(hinge), _PIECES), np.empty(len(weights))
    weight, moment, least, most = np.zeros(shape), np.zeros(shape), np.full(shape, np.inf), np.full(shape, -np.inf)
    inside = np.empty(len(weights), dtype=np.int64)
    for g, k in enumerate(hinge):
        project(rows, k, columns, values)
        a, b = (low[g], high[g]) if np.isfinite(low[g]) else (values.min(), values.max())
        # Listed first, since a branch that cannot be predicted costs more than all the rest.
        count, scale = 0, _PIECES / (b - a) if b > a else 0.0
        for i in range(len(values)):
            inside[count] = i
            count += (a <= values[i]) & (values[i] <= b)
        for i in inside[:count]:
            piece = min(int(scale * (values[i] - a)), _PIECES - 1)
            weight[g, piece] += weights[i]
            moment[g, piece] += weights[i] * values[i]
            least[g, piece], most[g, piece] = min(least[g, piece], values[i]), max(most[g, piece], values[i])
    return weight, moment, least, most
