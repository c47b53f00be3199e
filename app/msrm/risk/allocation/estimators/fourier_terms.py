"""The loss, taken apart into a polynomial and integrals of one and two dimensions, and put together again."""

from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.estimators.base import ConstraintEstimate, scatter
from msrm.risk.allocation.estimators.exponential_terms import ExponentialTerms
from msrm.risk.allocation.estimators.flipped_terms import FlippedTerms
from msrm.risk.allocation.estimators.fourier_hinges import FourierHinges
from msrm.risk.allocation.estimators.series_pairs import SeriesPairs
from msrm.risk.allocation.layout import MEMBERS, VALUE
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.fourier import quadrants
from msrm.risk.fourier.bivariate import integrate_pairs
from msrm.risk.fourier.point_sets import Randomisation
from msrm.risk.fourier.quadrants import Pairs, QuadrantChoice
from msrm.risk.fourier.standardised import Standardised
from msrm.risk.fourier.univariate import PartialMoments, choose_sides, two_contours
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats, Ints, Mask

# Each family of terms has shifts of its own. The pairs take the draw as it is, and the exponentials two families.
_SQUARES, _HINGES, _EXPONENTIALS = 1, 2, 3


@dataclass(frozen=True)
class Sides:
    """An allocation, and which side of each member, hinge and pair is integrated there.

    `pairs` are those that RQMC integrates, and `wedges` those that the series does.
    """

    allocation: Floats
    members: Mask
    hinges: Mask | None
    pairs: QuadrantChoice | None
    wedges: QuadrantChoice | None


class FourierTerms:
    """For members of mean zero. With `integrate_exponentials`, those terms take points as in the paper."""

    def __init__(self, problem: AllocationProblem, model: Mixture, integrate_exponentials: bool) -> None:
        self.problem, self.model, self.loss = problem, model, problem.loss
        self.exponentials, self._integrate_exponentials = ExponentialTerms(problem, model), integrate_exponentials
        self.standardised = Standardised.of(model)
        self._hinges = self.loss.hinges and FourierHinges(self.loss.hinges, model)
        self.univariate_count = model.size * (self.loss.square > 0) + (self._hinges.count if self._hinges else 0)
        if integrate_exponentials:
            self.univariate_count += 2 * sum(len(group.log_mgf) for group in self.exponentials.groups)
        self.series: SeriesPairs | None = None
        self.pairs: Pairs | None = None

    def route_pairs(self, series: SeriesPairs | None) -> None:
        """RQMC takes every pair that the series does not."""
        self.series, self.pairs, size = series, None, self.model.size
        if self.loss.coupling and size > 1 and not (series and series.members.all()):
            left = ~np.tri(size, dtype=bool)
            if series:
                left &= ~(series.members & series.members[:, None])
            self.pairs = Pairs.of(self.model, self.standardised, np.array(np.nonzero(left)))

    def sides(self, allocation: Floats, near: Sides | None) -> Sides:
        """Each term keeps the side that it has in `near` while that is still a good one."""
        members, hinges, pairs, wedges = (near.members, near.hinges, near.pairs, near.wedges) if near else (None,) * 4
        return Sides(
            allocation,
            choose_sides(self.standardised.moneyness(allocation), members),
            self._hinges.sides(allocation, hinges) if self._hinges else None,
            QuadrantChoice.at(self.pairs, allocation, pairs) if self.pairs else None,
            QuadrantChoice.at(self.series.wedges, allocation, wedges) if self.series else None,
        )

    def all_but_rqmc_pairs(self, at: Sides, log_unit: float, points: int, draw: Randomisation) -> ConstraintEstimate:
        """Each integral of one dimension takes `points` points a shift."""
        estimate, loss, factors = ConstraintEstimate.linear(self.problem, at.allocation, draw.shifts), self.loss, None
        if self._integrate_exponentials:
            groups = enumerate(self.exponentials.groups, _EXPONENTIALS)
            factors = [two_contours(*group.tilted(at.allocation), points, draw.apart(i)) for i, group in groups]
        self.exponentials.add_to(estimate, at.allocation, log_unit, factors)
        if self._hinges and at.hinges is not None:
            self._hinges.add_to(estimate, at.allocation, at.hinges, points, draw.apart(_HINGES))
        if loss.square:
            moments = self._member_moments(at, points, draw)
            self._add_squares(estimate, at, moments)
            for flips in self._flips(at, moments):
                flips.add_to(estimate, loss.coupling)
        if self.series and at.wedges:
            self.series.add_to(estimate, at.allocation, at.wedges, loss.coupling)
        return estimate

    def _member_moments(self, at: Sides, points: int, draw: Randomisation) -> PartialMoments:
        return PartialMoments.integrate(self.standardised, at.allocation, at.members, points, draw.apart(_SQUARES))

    def _flips(self, at: Sides, moments: PartialMoments) -> list[FlippedTerms]:
        choices = (choice for choice in (at.pairs, at.wedges) if choice and len(choice.pairs))
        return [FlippedTerms(choice, at.allocation, at.members, moments) for choice in choices]

    def _whole_squares(self, at: Sides) -> Floats:
        """`E x^2` of the members that are in the money, for whom `x+^2 = x^2 - x-^2`."""
        return np.asarray(at.members * (np.square(self.model.sd) + np.square(at.allocation)))

    def _add_squares(self, estimate: ConstraintEstimate, at: Sides, moments: PartialMoments) -> None:
        square, whole, capital = self.loss.square, self._whole_squares(at).sum() / 2, at.members * at.allocation
        values, slopes = moments.power(2).sum(axis=0), moments.power(1).T
        estimate.add(VALUE, square * (whole + values), square * (whole + np.abs(moments.power(2)[:, 0]).sum()))
        estimate.add(MEMBERS, square * (capital - slopes), square * (np.abs(capital) + np.abs(slopes[0])))
        estimate.add_curvature(square * (at.members + moments.mean(0)))

    def scale_derivative(self, at: Sides, points: int, sizes: Ints, draw: Randomisation) -> Floats:
        """`E[x_j * d loss / d x_j]`, (members,), at the last allocation: a term counts once for each power of `x_j`."""
        loss, size = self.loss, self.model.size
        derivative = (
            self.exponentials.scale_derivative(at.allocation) - (loss.slopes + loss.pooled_slope) * at.allocation
        )
        if self._hinges and at.hinges is not None:
            derivative += self._hinges.scale_derivative(at.allocation, at.hinges, points, draw.apart(_HINGES))
        if loss.square:
            moments = self._member_moments(at, points, draw)
            derivative += loss.square * (self._whole_squares(at) + 2 * moments.mean(2))
            derivative += loss.coupling * sum(flips.scale_derivative() for flips in self._flips(at, moments))
        if at.pairs:
            values = integrate_pairs(at.pairs, None, sizes, draw)[0][:, quadrants.VALUE]
            derivative += loss.coupling * sum(scatter(member, values, size) for member in at.pairs.pairs.members)
        if self.series:
            derivative += loss.coupling * self.series.values
        return derivative
