"""The hinges of a loss by Fourier inversion. Along any direction `a`, `E (a . x)+` is an integral in one dimension."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from msrm.risk.allocation.estimators.base import ConstraintEstimate
from msrm.risk.allocation.layout import POOLED, VALUE
from msrm.risk.compiled import compiled
from msrm.risk.fourier.point_sets import Randomisation
from msrm.risk.fourier.standardised import Standardised, gaussian_first
from msrm.risk.fourier.univariate import PartialMoments, choose_sides
from msrm.risk.losses.base import Hinges, sparse_rows
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats, Ints, Mask


class FourierHinges:
    """For members of mean zero. A direction with no risk, such as the total of a clearing house, needs no integral."""

    def __init__(self, hinges: Hinges, model: Mixture) -> None:
        self._hinges, self._model, directions = hinges, model, hinges.directions
        self._rows = sparse_rows(directions)
        self._blocks = [
            (rows.start + np.flatnonzero(block.sd > 0), Standardised.of(block, block.sd > 0))
            for rows, block in model.along(directions)
            if block.sd.any()
        ]
        self.count = sum(len(terms) for terms, _ in self._blocks)

    def sides(self, allocation: Floats, near: Mask | None) -> Mask:
        """For each hinge, whether it is in the money."""
        capital = self._hinges.directions @ allocation
        flipped: Mask = capital < 0
        for terms, model in self._blocks:
            flipped[terms] = choose_sides(model.moneyness(capital[terms]), None if near is None else near[terms])
        return flipped

    def _moments(
        self, capital: Floats, flipped: Mask, points: int, draw: Randomisation
    ) -> Iterator[tuple[Ints, PartialMoments]]:
        for index, (terms, model) in enumerate(self._blocks):
            yield terms, PartialMoments.integrate(model, capital[terms], flipped[terms], points, draw.apart(index << 8))

    def add_to(
        self, estimate: ConstraintEstimate, allocation: Floats, flipped: Mask, points: int, draw: Randomisation
    ) -> None:
        """With `u = a . x`, the value is `E u+`, the gradient `-a P(u > 0)`, and the Hessian `a a'` times the
        density."""
        hinges, capital = self._hinges, self._hinges.directions @ allocation
        exact = hinges.weights * flipped
        estimate.add(VALUE, -exact @ capital, exact @ (hinges.directions @ np.abs(allocation)))
        chances, densities = np.zeros((len(capital), draw.shifts)), np.zeros(len(capital))
        for terms, moments in self._moments(capital, flipped, points, draw):
            values = hinges.weights[terms] @ moments.power(1)
            estimate.add(VALUE, values, np.abs(values).max())
            chances[terms], densities[terms] = moments.power(0), moments.mean(-1)
        found = flipped, chances, densities
        estimate.pooled_curvature += _derivatives(
            *self._rows,
            hinges.weights,
            hinges.of_the_total,
            *found,
            estimate.rows,
            estimate.absolute_sum,
            estimate.hessian,
        )

    def scale_derivative(self, allocation: Floats, flipped: Mask, points: int, draw: Randomisation) -> Floats:
        """The sum over hinges of `weight a_k E[x_k 1{a . x > 0}]` for each member `k`, by Stein's identity."""
        directions, weights, parts = self._hinges.directions, self._hinges.weights, gaussian_first(self._model)
        chances, densities = np.zeros((2, len(weights), len(parts)))
        for terms, moments in self._moments(directions @ allocation, flipped, points, draw):
            chances[terms], densities[terms] = (moments.weighted(p).mean(axis=1) for p in (0, -1))
        chances = directions.T @ (weights[:, None] * chances)
        derivative = (self._model.location - allocation) * chances[:, 0] - allocation * self._hinges.heights(flipped)
        for part, chance, density in zip(parts, chances.T, densities.T, strict=True):
            curvature = directions.T @ sparse.diags_array(weights * density) @ directions
            derivative += part.drift * chance + ((curvature @ part.root) * part.root).sum(axis=1)
        return np.asarray(derivative)


@compiled
def _derivatives(
    starts: Ints,
    members: Ints,
    entries: Floats,
    weights: Floats,
    pooled: Mask,
    flipped: Mask,
    chances: Floats,
    densities: Floats,
    rows: Floats,
    absolute_sum: Floats,
    hessian: Floats,
) -> float:
    """Add the hinges' gradients and Hessians, from their sparse rows. Returns the curvature in the total."""
    pooled_curvature = 0.0
    for term in range(len(weights)):
        first, last = starts[term], starts[term] + 1 if pooled[term] else starts[term + 1]
        for i in range(first, last):
            column, height = POOLED if pooled[term] else members[i], weights[term] * entries[i]
            for shift in range(len(rows)):
                rows[shift, column] -= height * (flipped[term] + chances[term, shift])
            absolute_sum[column] += height * (flipped[term] + abs(chances[term, 0]))
            if pooled[term]:
                pooled_curvature += height * entries[i] * densities[term]
            else:
                for other in range(first, last):
                    hessian[column, members[other]] += height * entries[other] * densities[term]
    return pooled_curvature
