"""Compiled loops over the sparse directions of a loss's hinges."""

import numpy as np
from scipy import sparse

from msrm.risk.compiled import compiled
from msrm.risk.types import Floats, Ints

# Row `k` has the `entries` at the `members` from `starts[k]` to `starts[k + 1]`.
SparseRows = tuple[Ints, Ints, Floats]


def sparse_rows(directions: sparse.csr_array) -> SparseRows:
    """Where each row starts, and the entries' members and values, as a kernel takes them."""
    return directions.indptr.astype(np.int64), directions.indices.astype(np.int64), directions.data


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
