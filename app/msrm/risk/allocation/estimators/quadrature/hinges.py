"""The hinges of a loss: given the mixing variable, `u = a . x` is normal, and `E u+ = E u P(u > 0) + var(u) f(0)`."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from msrm.risk.allocation.estimators.base import ConstraintEstimate
from msrm.risk.allocation.estimators.quadrature.conditional import ConditionalNormal
from msrm.risk.allocation.estimators.quadrature.gaussian_moments import NO_SD, normal_tail
from msrm.risk.allocation.layout import MEMBERS, POOLED, VALUE
from msrm.risk.losses.base import Hinges
from msrm.risk.types import Floats


class HingeMoments:
    """The hinges' expected value, gradient and Hessian, node by node of the mixing variable."""

    def __init__(self, hinges: Hinges, normal: ConditionalNormal) -> None:
        self._hinges, self._normal = hinges, normal
        blocks = [
            (rows, ConditionalNormal(block).entries(), block.sd)
            for rows, block in normal.model.along(hinges.directions)
        ]
        self._blocks, self._sd = [block[:2] for block in blocks], np.concatenate([block[2] for block in blocks])
        self._own = sparse.diags_array(hinges.weights * ~hinges.of_the_total) @ hinges.directions
        # The entry that a hinge of the total has for every member.
        self._pooled = hinges.of_the_total * hinges.directions.data[hinges.directions.indptr[:-1]]

    def rarest(self, allocation: Floats) -> float:
        """The most deviations by which a hinge is out of the money."""
        risky = self._sd > 0
        return float(((self._hinges.directions @ allocation)[risky] / self._sd[risky]).max(initial=0))

    def _given(self, allocation: Floats, nodes: Floats) -> Iterator[tuple[slice, Floats, Floats, Floats, Floats]]:
        """For each block of hinges, nodes by hinges: `E u`, `P(u > 0)`, `var(u) f(0)` and the density `f(0)`."""
        capital = self._hinges.directions @ allocation
        for rows, (location, drift, fixed, mixed) in self._blocks:
            mean = location - capital[rows] + np.outer(nodes, drift)
            sd, _, tail, height = normal_tail(mean, fixed + np.outer(nodes, mixed))
            # A direction with no variance has a kink, which is no curvature to steer by.
            yield rows, mean, tail, sd * height, np.where(sd > NO_SD, height / sd, 0)

    def add_to(self, estimate: ConstraintEstimate, allocation: Floats, nodes: Floats, weights: Floats) -> None:
        """`weights` is (2, nodes), a rule for each replication."""
        hinges, fine = self._hinges, weights[0]
        chances, densities = np.empty((2, len(self._sd))), np.empty(len(self._sd))
        for rows, mean, tail, spread, density in self._given(allocation, nodes):
            value, absolute = weights @ (mean * tail + spread), fine @ (np.abs(mean) * tail + spread)
            estimate.add(VALUE, value @ hinges.weights[rows], absolute @ hinges.weights[rows])
            chances[:, rows], densities[rows] = weights @ tail, fine @ density
        estimate.add(VALUE, 0, (hinges.weights * chances[0]) @ (hinges.directions @ np.abs(allocation)))
        slopes, pooled_slopes = chances @ self._own, chances @ (hinges.weights * self._pooled)
        estimate.add(MEMBERS, -slopes, slopes[0])
        estimate.add(POOLED, -pooled_slopes, pooled_slopes[0])
        estimate.hessian += ((self._own.T * densities) @ hinges.directions).toarray()
        estimate.pooled_curvature += float(densities @ (hinges.weights * np.square(self._pooled)))

    def scale_derivative(self, allocation: Floats, nodes: Floats, weights: Floats) -> Floats:
        """The sum over hinges of `weight a_k E[x_k 1{u > 0}]` for each member `k`, by Stein's identity."""
        normal, directions = self._normal, self._hinges.directions
        plain_and_mixed = weights[0] * np.array([np.ones_like(nodes), nodes])
        chances, densities = np.empty((2, 2, len(self._sd)))
        for rows, _, tail, _, density in self._given(allocation, nodes):
            chances[:, rows], densities[:, rows] = plain_and_mixed @ tail, plain_and_mixed @ density
        plain, mixed = (chances * self._hinges.weights) @ directions
        derivative = (normal.model.location - allocation) * plain + normal.drift * mixed
        for covariance, density in zip((normal.fixed, normal.mixed), densities * self._hinges.weights, strict=True):
            derivative += (((directions.T * density) @ directions).toarray() * covariance).sum(axis=1)
        return np.asarray(derivative)
