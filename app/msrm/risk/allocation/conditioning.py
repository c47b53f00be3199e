"""How well a solution meets its optimality conditions, and how well they determine it."""

import numpy as np

from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.types import EPSILON, LEAST, Floats, Mask

# An eigenvalue this far below the largest is rounding.
_SINGULAR = 4 * EPSILON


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
    hessian = multiplier * expansion.full_hessian[np.ix_(free, free)]
    gradient = expansion.full_gradient[free]
    diagonal = hessian.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, max(diagonal.max(), 1.0)))
    border = gradient * scale
    scaled = _condition(hessian * scale * scale[:, None], border / max(float(np.linalg.norm(border)), LEAST))
    return _condition(hessian, gradient), scaled


def _condition(hessian: Floats, border: Floats) -> float:
    matrix = np.block([[-hessian, border[:, None]], [border, 0.0]])
    if not np.isfinite(matrix).all():
        return np.inf
    values = np.abs(np.linalg.eigvalsh(matrix))
    return float(values.max() / values.min()) if values.min() > _SINGULAR * values.max() else np.inf
