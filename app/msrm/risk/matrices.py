"""Square roots of covariance and correlation matrices as users bring them."""

import numpy as np
from scipy.linalg import lapack

from msrm.risk.types import EPSILON, TINY, Floats, IllPosedError, Note

# What printing with six significant digits can do to a correlation.
ROUNDING = 1e-5
# Below this a repair is double-precision noise, and not worth a warning.
_SILENT = 1e-10
# From this size the eigenvectors take longer than a solve's iteration, and Cholesky's factor a tenth of that.
_LARGE = 100
# The least reciprocal condition number at which that factor is used.
_REGULAR = 1e-11
# A larger entry is as wrong as a correlation can be, and its square is still finite.
_HUGE = 1e100


def covariance_root(matrix: Floats, name: str, ordered: bool = True) -> tuple[Floats, list[Note]]:
    """A root `L` with `L @ L.T == matrix`, one column for each direction of risk, if `ordered` the largest first.

    The work is done on the correlations, so that small members are as exact as large ones. (n, n) gives (n, rank).
    """
    variance = np.diag(matrix)
    if (negative := np.flatnonzero(variance < -EPSILON * len(matrix) * np.abs(variance).max())).size:
        i = negative[0]
        raise _indefinite(matrix, name, f"its diagonal entry {i} is {variance[i]:.6g}")
    sd = np.sqrt(np.maximum(variance, 0))
    # A riskless row may hold the rounding noise of its largest neighbour, and no more.
    unit = np.where(sd > 0, sd, max(sd.max() * np.sqrt(EPSILON), TINY))
    with np.errstate(over="ignore"):
        correlation = matrix / unit
        correlation /= unit[:, None]
    np.clip(correlation, -_HUGE, _HUGE, out=correlation)
    gap = np.zeros((1, 1)) if np.array_equal(matrix, matrix.T) else np.abs(correlation - correlation.T)
    if gap.max() > ROUNDING:
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise IllPosedError(
            f"{name}/{i}/{j}",
            "not_symmetric",
            f"Entry [{i}][{j}] is {matrix[i, j]:.10g} but [{j}][{i}] is {matrix[j, i]:.10g}. "
            f"The {name} matrix must be symmetric: make the two equal.",
        )
    np.fill_diagonal(correlation, sd > 0)
    if gap.max():
        correlation = (correlation + correlation.T) / 2
    root, least = None if ordered or len(matrix) < _LARGE else _cholesky_root(correlation), 0.0
    if root is None:
        values, vectors = np.linalg.eigh(correlation)
        if (least := values[0]) < -ROUNDING * np.sqrt(len(matrix)):
            raise _indefinite(matrix, name, "some portfolio would have a negative variance")
        keep = values > 4 * EPSILON * max(values[-1], np.sqrt(len(matrix)))
        root = np.ascontiguousarray((vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1])
    length = np.sqrt(np.einsum("ij,ij->i", root, root))
    root *= (sd / np.where(length > 0, length, 1))[:, None]
    moved = max(-least, gap.max())
    message = (
        f"The {name} matrix was off by rounding ({moved:.1e}, as a correlation). It was made symmetric and positive "
        "semi-definite with the same diagonal, and the result is for that matrix."
    )
    return root, [Note("matrix_rounded", message)] if moved > _SILENT else []


def _cholesky_root(correlation: Floats) -> Floats | None:
    """None unless the matrix is so far from singular that no direction of it is rounding."""
    factor, failed = lapack.dpotrf(correlation.T, lower=0, clean=1)
    # No column of a correlation matrix has a norm above its size.
    return None if failed or lapack.dpocon(factor, len(factor))[0] < _REGULAR else np.asarray(factor.T)


def correlation_root(matrix: Floats, name: str) -> tuple[Floats, list[Note]]:
    """The same for a matrix whose diagonal must be 1. The rows of the root have length 1."""
    diagonal = np.diag(matrix)
    if (wrong := np.flatnonzero(np.abs(diagonal - 1) > ROUNDING)).size:
        i = wrong[0]
        raise IllPosedError(
            f"{name}/{i}/{i}",
            "not_a_correlation",
            f"Diagonal entry {i} is {diagonal[i]:.10g}, and a correlation matrix has 1 there. "
            "Divide a covariance by the standard deviations of its row and column.",
        )
    root, notes = covariance_root(matrix, name)
    return root / np.sqrt(diagonal)[:, None], notes


def _indefinite(matrix: Floats, name: str, reason: str) -> IllPosedError:
    smallest = np.linalg.eigvalsh((matrix + matrix.T) / 2)[0]
    return IllPosedError(
        name,
        "not_positive_semidefinite",
        f"The {name} matrix is not positive semi-definite: {reason}, and its smallest eigenvalue is {smallest:.6g}. "
        "Correct it, or import it through <<repair>>.",
    )
