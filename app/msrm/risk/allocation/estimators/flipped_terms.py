"""What a pair owes for integrating another quadrant than its own.

With `f_k = 1` where the pair flips member `k`, `x_j+ x_k+` is that quadrant plus
`f_k x_j+ x_k + f_j x_k+ x_j - f_j f_k x_j x_k`. Summed over pairs, each member has one integral in one dimension,
against one linear partner, and what is left is a polynomial. Members have a mean of zero here.
"""

import numpy as np

from msrm.risk.allocation.estimators.base import ConstraintEstimate, scatter
from msrm.risk.allocation.layout import MEMBERS, VALUE
from msrm.risk.compiled import compiled
from msrm.risk.fourier.quadrants import QuadrantChoice
from msrm.risk.fourier.univariate import PartialMoments
from msrm.risk.types import Floats, Ints, Mask

# The columns for each member `j`: its partner's location, and the sum of the sizes of the members in that partner; its
# share `sum over k of Q_jk E[x_j x_k]` of twice the polynomial, and of its absolute sum; the absolute sum of its slope.
_LOCATION, _SIZE, _PRODUCTS, _ABSOLUTE_PRODUCTS, _ABSOLUTE_SLOPE = range(5)
_COLUMNS = 5


class FlippedTerms:
    """At one allocation. `in_the_money` is the side on which each member's own `moments` were taken."""

    def __init__(self, choice: QuadrantChoice, allocation: Floats, in_the_money: Mask, moments: PartialMoments) -> None:
        pairs, model, size = choice.pairs, choice.pairs.standardised, len(allocation)
        self._choice, self._moments = choice, moments
        self._drifts, self._location = model.drifts * model.sd[:, None], choice.located * model.sd
        # A partner may be a small difference of large members, so its rounding goes by their sizes.
        sizes = np.abs(self._location) + np.abs(self._drifts).sum(axis=1) + model.sd
        self._sums, self._by_part = np.zeros((size, _COLUMNS)), np.zeros((2, *model.drifts.shape))
        self._slopes, self._cross = np.zeros(moments.power(1).shape), np.empty(len(pairs))
        lines = np.ascontiguousarray(moments.power(1)), moments.mean(0)
        _sum_flips(
            (pairs.members, choice.flipped, pairs.covariances, pairs.correlation * pairs.scale),
            (allocation, in_the_money, self._location, sizes, self._drifts, *lines),
            self._sums,
            self._by_part,
            self._slopes,
            self._cross,
        )

    def add_to(self, estimate: ConstraintEstimate, coupling: float) -> None:
        """Add `coupling` times these terms, their gradient and their Hessian."""
        sums, (j, k) = self._sums, self._choice.pairs.members
        chance, shortfall = (np.abs(self._moments.power(p)[:, 0]) for p in (0, 1))
        curvatures, slopes, values = self._moments.times(sums[:, _LOCATION], *self._by_part)
        value = sums[:, _PRODUCTS].sum() / 2 + values.sum(axis=0)
        absolute_value = sums[:, _ABSOLUTE_PRODUCTS].sum() / 2 + sums[:, _SIZE] @ shortfall
        estimate.add(VALUE, coupling * value, coupling * absolute_value)
        absolute_slope = sums[:, _ABSOLUTE_SLOPE] + sums[:, _SIZE] * chance
        estimate.add(MEMBERS, coupling * (self._slopes - slopes).T, coupling * absolute_slope)
        estimate.add_curvature(coupling / curvatures.shape[1] * curvatures.sum(axis=1))
        estimate.hessian[j, k] += coupling * self._cross
        estimate.hessian[k, j] += coupling * self._cross

    def scale_derivative(self) -> Floats:
        """Each term counts once for each of its two members: (members,)."""
        choice = self._choice
        side, pair = np.nonzero(choice.flipped)
        partner, own = choice.pairs.members[side, pair], choice.pairs.members[1 - side, pair]
        shortfall, chance = (self._moments.weighted(p).mean(axis=1)[own] for p in (1, 0))
        terms = self._location[partner] * shortfall[:, 0]
        terms += (self._drifts[partner] * shortfall + choice.pairs.covariances[pair] * chance).sum(axis=1)
        size = len(self._sums)
        return self._sums[:, _PRODUCTS] + scatter(own, terms, size) + scatter(partner, terms, size)


@compiled
def _sum_flips(
    pairs: tuple[Ints, Mask, Floats, Floats],
    members: tuple[Floats, Mask, Floats, Floats, Floats, Floats, Floats],
    sums: Floats,
    by_part: Floats,
    slopes: Floats,
    cross: Floats,
) -> None:
    indices, flipped, covariances, covariance = pairs
    allocation, in_the_money, location, sizes, drifts, shortfall, chance = members
    for pair in range(len(cross)):
        j, k, fj, fk = indices[0, pair], indices[1, pair], int(flipped[0, pair]), int(flipped[1, pair])
        # The polynomial's coefficient cancels as an integer here, and not as rounded terms later.
        coefficient = fk * in_the_money[j] + fj * in_the_money[k] - fj * fk
        product = coefficient * (covariance[pair] + allocation[j] * allocation[k])
        cross[pair] = coefficient + fk * chance[j] + fj * chance[k]
        for own, partner, flip in ((j, k, fk), (k, j, fj)):
            sums[own, _PRODUCTS] += product
            sums[own, _ABSOLUTE_PRODUCTS] += abs(product)
            sums[own, _ABSOLUTE_SLOPE] += abs(coefficient * allocation[partner])
            for shift in range(slopes.shape[1]):
                slopes[own, shift] += coefficient * allocation[partner]
            if flip:
                sums[own, _LOCATION] += location[partner]
                sums[own, _SIZE] += sizes[partner]
                sums[partner, _ABSOLUTE_SLOPE] += abs(shortfall[own, 0])
                for part in range(drifts.shape[1]):
                    by_part[0, own, part] += drifts[partner, part]
                    by_part[1, own, part] += covariances[pair, part]
                for shift in range(slopes.shape[1]):
                    slopes[partner, shift] -= shortfall[own, shift]
