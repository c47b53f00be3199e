"""Compiled loops over the sparse directions of a loss's hinges."""

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.losses.base import SparseRows
from msrm.risk.types import Floats


@compiled
def project(rows: SparseRows, k: int, columns: Floats, out: Floats) -> None:
    """`out = directions[k] @ columns`, where `columns` is members by scenarios."""
    starts, members, entries = rows
    out[:] = 0.0
    for e in range(starts[k], starts[k + 1]):
        column, entry = columns[members[e]], entries[e]
        for i in range(len(out)):
            out[i] += entry * column[i]


@compiled
def gram(rows: SparseRows, weights: Floats, size: int) -> Floats:
    """`directions' diag(weights) directions`, as a dense matrix of `size` members by as many."""
    starts, members, entries = rows
    matrix = np.zeros((size, size))
    for k, weight in enumerate(weights):
        for e in range(starts[k], starts[k + 1]):
            for f in range(starts[k], starts[k + 1]):
                matrix[members[e], members[f]] += weight * entries[e] * entries[f]
    return matrix
