"""How well a solution meets its optimality conditions, and how well they determine it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from msrm.risk import runtime
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.types import EPSILON, LEAST, Floats, Mask

# An eigenvalue this far below the largest is rounding.
_SINGULAR = 4 * EPSILON
# The eigenvalues of this many members take a few milliseconds.
_WORTH_A_THREAD = 200


def kkt_residual(expansion: QuadraticModel, multiplier: float, free: Mask, size: float, given_total: bool) -> float:
    """The largest violation of `multiplier * -dG/dm_j = 1` by a free member, or of `G = 0` as capital over `size`.

    These are the conditions (2.8) of Ben Hammouda and Nguyen. At a given total only the first applies.
    """
    if multiplier == 0:
        return 0.0
    unmet = 0.0 if given_total else multiplier * expansion.value / size if size else expansion.value
    return float(np.abs(np.append(multiplier * expansion.full_gradient[free] + 1, unmet)).max())


def condition_numbers(expansion: QuadraticModel, multiplier: float, free: Mask) -> tuple[float, float]:
    """The spectral condition number of the KKT matrix, as it is and equilibrated. Infinite where it is singular.

    The matrix is `[[-multiplier H, g], [g', 0]]` over the free members: Ben Hammouda and Nguyen, (2.9). Equilibrated,
    its first block has a unit diagonal, and its border has length 1.
    """
    if not free.any() or not np.isfinite(multiplier):
        return np.inf, np.inf
    size, gradient = int(free.sum()), expansion.full_gradient[free]
    # The matrices are negated, which changes no condition number.
    plain = np.zeros((size + 1, size + 1))
    block = plain[:size, :size]
    np.multiply(expansion.hessian if free.all() else expansion.hessian[np.ix_(free, free)], expansion.unit, out=block)
    block += expansion.pooled_curvature
    block *= multiplier
    plain[size, :size] = plain[:size, size] = -gradient
    diagonal = block.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, max(diagonal.max(), 1.0)))
    scale = np.append(scale, 1 / max(float(np.linalg.norm(gradient * scale)), LEAST))
    scaled = plain * scale
    scaled *= scale[:, None]
    if size < _WORTH_A_THREAD or runtime.cores() < 2:
        return _condition(plain), _condition(scaled)
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(_condition, scaled)
        return _condition(plain), other.result()


def _condition(matrix: Floats) -> float:
    if not np.isfinite(matrix).all():
        return np.inf
    values = np.abs(np.linalg.eigvalsh(matrix.T))
    return float(values.max() / values.min()) if values.min() > _SINGULAR * values.max() else np.inf
