"""The nearest correlation matrix."""

import numpy as np
import scipy

from msrm.risk.runtime import report
from msrm.risk.types import Floats, IllPosedError

# Of the diagonal from 1. What is left is removed by rescaling, which keeps the matrix semi-definite.
_TOLERANCE = 1e-10
_MAX_ITERATIONS = 300
# Entries beyond this are no misprinted correlations, and would leave no digits for the answer.
_MAX_ENTRY = 1e4


def nearest_correlation(matrix: Floats) -> Floats:
    """The positive semi-definite matrix with unit diagonal that is closest in the Frobenius norm.

    It is the positive part of `matrix + diag(y)`, where `y` minimises the smooth convex dual
    `|positive part|^2 / 2 - sum(y)`, whose gradient is the diagonal less 1.
    """
    symmetric = (matrix + matrix.T) / 2
    calls = 0

    def root(shift: Floats) -> Floats:
        values, vectors = np.linalg.eigh(symmetric + np.diag(shift))
        return np.asarray(vectors[:, values > 0] * np.sqrt(values[values > 0]))

    def dual(shift: Floats) -> tuple[float, Floats]:
        nonlocal calls
        report("repairing", calls := calls + 1)
        part = root(shift)
        return float(np.square(np.square(part).sum(axis=0)).sum() / 2 - shift.sum()), np.square(part).sum(axis=1) - 1

    options = {"gtol": _TOLERANCE, "ftol": 0, "maxiter": _MAX_ITERATIONS}
    best = root(scipy.optimize.minimize(dual, 1 - np.diag(symmetric), jac=True, method="L-BFGS-B", options=options).x)
    best /= np.linalg.norm(best, axis=1)[:, None]
    nearest = np.clip(best @ best.T, -1, 1)
    np.fill_diagonal(nearest, 1)
    return nearest


def nearest_covariance(matrix: Floats) -> Floats:
    """The matrix with the same variances and the nearest correlations."""
    variance = np.diag(matrix)
    if variance.min() < 0:
        message = f"Diagonal entry {variance.argmin() + 1} is {variance.min():g}. No repair mends a negative variance."
        raise IllPosedError("", "not_positive_semidefinite", message)
    block = np.ix_(variance > 0, variance > 0)
    sd = np.sqrt(variance)
    scale = np.outer(sd, sd)[block]
    if (np.abs(matrix[block]) > _MAX_ENTRY * scale).any():
        message = f"The entries imply a correlation above {_MAX_ENTRY:g}, which is beyond repair. Check their units."
        raise IllPosedError("", "not_positive_semidefinite", message)
    repaired = np.zeros_like(matrix)
    if scale.size:
        repaired[block] = nearest_correlation(matrix[block] / scale) * scale
    np.fill_diagonal(repaired, variance)
    return repaired
