"""Linear algebra of the optimality conditions.

At the optimum every free member's own gradient equals minus one common price, and `G = 0`. Eliminating the total
leaves a positive definite system for the split, which stays accurate where the bordered KKT matrix would not.
"""

import numpy as np
from scipy.linalg import lapack

from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.types import EPSILON, Floats, Mask

# Stiffness added to a flat direction, in roundings: enough to factor, too little to hide the flatness.
_STIFFNESS = 8.0


class ReducedKkt:
    """Moves of the free members that keep their gradients equal. `length` is each member's natural step.

    The flattest free member, the pivot, takes up whatever the others leave of the total. Members that are all flat
    share a move in proportion to `length`. That would hide a flat direction between a tiny member and a large one, so a
    split that is to measure errors gives `bare`, and is stiffened by that multiple of each entry's own rounding.
    """

    def __init__(self, expansion: QuadraticModel, free: Mask, length: Floats, bare: float = 0) -> None:
        members = free.nonzero()[0]
        hessian, gradient = expansion.hessian, expansion.gradient
        diagonal = np.abs(hessian.diagonal()[members])
        slope = max(np.abs(gradient[members]).max(), 1e-100)
        if bare:
            stiffness = bare * np.maximum(diagonal, slope / length.max())
        else:
            stiffness = max((diagonal * length[members]).max(), slope) / length[members]
        stiffness = stiffness * (_STIFFNESS * EPSILON * len(members) ** 0.5)
        pivot = int((diagonal + stiffness).argmin())
        rest = np.arange(len(members)) != pivot
        self.size, self.pivot, self.others = len(free), int(members[pivot]), members[rest]
        self.expansion = expansion
        column = hessian[self.others, self.pivot]
        corner = hessian[self.pivot, self.pivot]
        reduced = hessian[self.others[:, None], self.others] - column[:, None] - column + (corner + stiffness[pivot])
        self.convex, self._factor = _cholesky(reduced, stiffness[rest], diagonal[rest])
        self.direction = -self._lift(self._solve(column - corner - stiffness[pivot]))
        self.direction[self.pivot] += 1
        self.curvature = max(float(hessian[self.pivot] @ self.direction), 0.0)

    def rebalance(self, gradient: Floats, rounding: Floats | None = None) -> Floats:
        """The move, at a constant total, that levels this gradient. A gap within `rounding` is no reason to move."""
        gap = gradient[self.others] - gradient[self.pivot]
        if rounding is not None:
            gap[np.abs(gap) <= rounding[self.others] + rounding[self.pivot]] = 0
        return -self._lift(self._solve(gap))

    def influence(self, price: float) -> Floats:
        """How errors move the solution, to first order.

        Rows are errors in (own gradient of each member, pooled slope, value). Columns are the changes that they cause
        in (each allocation, total, marginal loss). The marginal loss is `1 / multiplier`.
        """
        size, expansion = self.size, self.expansion
        marginal = expansion.unit * price - expansion.pooled_slope
        matrix = np.zeros((size + 2, size + 2))
        inverse = self._lift(self._solve(np.eye(len(self.others)))).T
        matrix[self.others, :size] = -inverse
        matrix[self.pivot, :size] = inverse.sum(axis=0)
        matrix[:size, size + 1] = -expansion.unit * self.direction
        matrix[size, size + 1] = -1
        bend = expansion.unit * self.curvature + expansion.pooled_curvature
        matrix[size + 1] = np.concatenate([self.direction, [1, -bend]]) / max(marginal, 1e-150)
        return matrix

    def _solve(self, right: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self._factor, right, lower=1)[0]) if len(self.others) else right

    def _lift(self, moves: Floats) -> Floats:
        lifted = np.zeros((self.size, *moves.shape[1:]))
        lifted[self.others] = moves
        lifted[self.pivot] = -moves.sum(axis=0)
        return lifted


def _cholesky(matrix: Floats, stiffness: Floats, diagonal: Floats) -> tuple[bool, Floats]:
    """Whether the matrix was convex as it stood, and a factor of it, stiffened as far as its noise requires."""
    if not len(matrix):
        return True, matrix
    for attempt in range(40):
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += stiffness * 10.0**attempt + (attempt > 2) * diagonal * 10.0 ** (
            attempt - 12
        )
        factor, failed = lapack.dpotrf(shifted.T, lower=1, overwrite_a=1, clean=0)
        if not failed:
            return attempt < 2, factor
    raise FloatingPointError("the Hessian is not finite")


def kkt_residual(expansion: QuadraticModel, multiplier: float, free: Mask, size: float) -> float:
    """The largest violation of `multiplier * -dG/dm_j = 1` by a free member, or of `G = 0` as capital over `size`."""
    if multiplier == 0:
        return 0.0
    shortfall = multiplier * expansion.value / size if size else expansion.value
    return float(np.abs(np.append(multiplier * expansion.full_gradient[free] + 1, shortfall)).max())


def condition_numbers(expansion: QuadraticModel, multiplier: float, free: Mask) -> tuple[float, float]:
    """The spectral condition number of the KKT matrix, as it is and equilibrated. Infinite where it is singular."""
    if not free.any() or not np.isfinite(multiplier):
        return np.inf, np.inf
    hessian = multiplier * expansion.full_hessian[np.ix_(free, free)]
    gradient = expansion.full_gradient[free]
    diagonal = hessian.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, max(diagonal.max(), 1.0)))
    border = gradient * scale
    scaled = _condition(hessian * scale * scale[:, None], border / max(float(np.linalg.norm(border)), 1e-300))
    return _condition(hessian, gradient), scaled


def _condition(hessian: Floats, border: Floats) -> float:
    matrix = np.zeros((len(border) + 1,) * 2)
    matrix[:-1, :-1] = -hessian
    matrix[-1, :-1] = matrix[:-1, -1] = border
    if not np.isfinite(matrix).all():
        return np.inf
    values = np.abs(np.linalg.eigvalsh(matrix))
    return float(values.max() / values.min()) if values.min() > 4 * EPSILON * values.max() else np.inf
