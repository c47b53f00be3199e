"""Linear algebra of the optimality conditions: Ben Hammouda and Nguyen, Theorem 2.8 and (2.7).

At the optimum `G = 0`, and every free member's own gradient is minus one common number. That is the shadow `price` of
capital: the own loss that one more unit saves, so that `1 / multiplier = unit * price - pooled_slope`. Eliminating the
total leaves a positive definite system for the split, which stays accurate where the bordered KKT matrix would not.
"""

import numpy as np
from scipy.linalg import lapack

from msrm.risk.allocation.layout import MARGINAL, MEMBERS, POOLED, TOTAL, VALUE
from msrm.risk.allocation.quadratic_model import LEAST_SLOPE, QuadraticModel
from msrm.risk.compiled import compiled
from msrm.risk.types import EPSILON, TINY, Floats, Ints, Mask

# Stiffness added to a flat direction, in roundings: enough to factor, too little to hide the flatness.
_STIFFNESS = 8.0
# A matrix that does not factor is stiffened tenfold, up to so many times. It counts as convex if one such try was
# enough. From the fourth try its diagonal is raised too, starting from 1e-9 of itself.
_TRIES, _CONVEX_TRIES, _RELATIVE_FROM, _RELATIVE_DIGITS = 40, 2, 3, 12


class ReducedKkt:
    """Moves of the free members that keep their gradients equal. `length` is each member's natural step.

    The flattest free member, the pivot, takes up whatever the others leave of the total. Members that are all flat
    share a move in proportion to `length`. That would hide a flat direction between a tiny member and a large one, so a
    split that is to measure errors gives `regularisation`, and is stiffened by that multiple of each entry's own
    rounding.
    """

    def __init__(self, expansion: QuadraticModel, free: Mask, length: Floats, regularisation: float = 0) -> None:
        members = free.nonzero()[0]
        hessian, gradient = expansion.hessian, expansion.gradient
        diagonal = np.abs(hessian.diagonal()[members])
        slope = max(np.abs(gradient[members]).max(), LEAST_SLOPE)
        if regularisation:
            stiffness = regularisation * np.maximum(diagonal, slope / length.max())
        else:
            stiffness = max((diagonal * length[members]).max(), slope) / length[members]
        stiffness = stiffness * (_STIFFNESS * EPSILON * len(members) ** 0.5)
        pivot = int((diagonal + stiffness).argmin())
        rest = np.arange(len(members)) != pivot
        self.size, self.pivot, self.others = len(free), int(members[pivot]), members[rest]
        self.expansion = expansion
        column = hessian[self.others, self.pivot]
        corner = hessian[self.pivot, self.pivot]
        reduction = np.ascontiguousarray(hessian), self.others, column, float(corner + stiffness[pivot])
        self.convex, self._factor = _cholesky(reduction, stiffness[rest], diagonal[rest])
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

        It is minus the inverse of the KKT matrix (2.9), of shape (members + 2, members + 2). Rows are errors in a
        residual, and columns the changes that they cause in an outcome.
        """
        size, expansion = self.size, self.expansion
        marginal = expansion.unit * price - expansion.pooled_slope
        matrix = np.zeros((size + 2, size + 2))
        if len(self.others):
            _lift_inverse(lapack.dpotri(self._factor, lower=1)[0].T, self.others, self.pivot, matrix)
        matrix[MEMBERS, MARGINAL] = -expansion.unit * self.direction
        matrix[POOLED, MARGINAL] = -1
        bend, marginal = expansion.unit * self.curvature + expansion.pooled_curvature, max(marginal, TINY)
        matrix[VALUE, MEMBERS], matrix[VALUE, TOTAL] = self.direction / marginal, 1 / marginal
        matrix[VALUE, MARGINAL] = -bend / marginal
        return matrix

    def _solve(self, right: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self._factor, right, lower=1)[0]) if len(self.others) else right

    def _lift(self, moves: Floats) -> Floats:
        lifted = np.zeros((self.size, *moves.shape[1:]))
        lifted[self.others] = moves
        lifted[self.pivot] = -moves.sum(axis=0)
        return lifted


def _cholesky(
    reduction: tuple[Floats, Ints, Floats, float], stiffness: Floats, diagonal: Floats
) -> tuple[bool, Floats]:
    """Whether the reduced Hessian was convex as it stood, and a factor of it, stiffened as far as its noise
    requires."""
    if not len(stiffness):
        return True, np.empty((0, 0))
    for attempt in range(_TRIES):
        relative = 10.0 ** (attempt - _RELATIVE_DIGITS) if attempt >= _RELATIVE_FROM else 0.0
        reduced = _reduced(*reduction, stiffness * 10.0**attempt + relative * diagonal)
        factor, failed = lapack.dpotrf(reduced.T, lower=1, overwrite_a=1, clean=0)
        if not failed:
            return attempt < _CONVEX_TRIES, factor
    raise FloatingPointError("the Hessian is not finite")


@compiled
def _reduced(hessian: Floats, others: Ints, column: Floats, corner: float, stiffness: Floats) -> Floats:
    """The upper triangle of `Z' H Z` plus the stiffness, where column `i` of `Z` moves `others[i]` against the
    pivot."""
    reduced = np.empty((len(others), len(others)))
    for i in range(len(others)):
        for k in range(i, len(others)):
            reduced[i, k] = hessian[others[i], others[k]] - column[i] - column[k] + corner
        reduced[i, i] += stiffness[i]
    return reduced


@compiled
def _lift_inverse(inverse: Floats, others: Ints, pivot: int, matrix: Floats) -> None:
    """Put `-Z inverse Z'` into `matrix`, from the upper triangle of `inverse`."""
    sums = np.zeros(len(others))
    for i in range(len(others)):
        for k in range(i, len(others)):
            matrix[others[i], others[k]] = matrix[others[k], others[i]] = -inverse[i, k]
            sums[i] += inverse[i, k]
            sums[k] += inverse[i, k] * (k > i)
    for i in range(len(others)):
        matrix[others[i], pivot] = matrix[pivot, others[i]] = sums[i]
    matrix[pivot, pivot] = -sums.sum()
