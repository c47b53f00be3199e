"""The loss, taken apart into a polynomial, lines and pairs, and put together again from their integrals.

With `f_k = 1` where a pair flips member `k`, `x_j+ x_k+` is the pair's quadrant plus `f_k x_j+ x_k + f_j x_k+ x_j -
f_j f_k x_j x_k`. So each member has one line, times one linear partner, and what is left is a polynomial.
"""

from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.estimators.base import ConstraintEstimate, scatter
from msrm.risk.allocation.estimators.exponential_terms import ExponentialTerms
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.fourier import bivariate as pairs
from msrm.risk.fourier.bivariate import QuadrantChoice
from msrm.risk.fourier.point_sets import Randomisation
from msrm.risk.fourier.standardised import Standardised
from msrm.risk.fourier.univariate import PartialMoments, choose_sides, two_contours
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats, Ints, Mask

_MEMBERS, _POOLED, _VALUE = slice(0, -2), -2, -1


@dataclass(frozen=True)
class Sides:
    """An allocation, and which side of each line and pair is integrated there."""

    allocation: Floats
    members: Mask
    total: Mask
    pairs: QuadrantChoice | None


class FourierTerms:
    def __init__(self, problem: AllocationProblem, model: Mixture, integrate_exponentials: bool) -> None:
        self.problem, self.loss, self.size = problem, problem.loss, model.size
        self.exponentials = ExponentialTerms(problem, model)
        self._contours = integrate_exponentials
        self.book = Standardised.of(model)
        self._drift_sizes = np.abs(self.book.drifts).sum(axis=1) + 1
        total = model.project(np.ones((1, self.size))) if self.loss.pooled_hinge else None
        self._total = Standardised.of(total) if total and total.sd[0] > 0 else None
        self.members: Ints = np.array(np.nonzero(~np.tri(self.size if self.loss.coupling else 0, dtype=bool)))
        self.pair_count = self.members.shape[1]
        self.line_count = self.size * self.loss.has_kinks + (self._total is not None)
        if integrate_exponentials:
            self.line_count += 2 * sum(len(group.log_mgf) for group in self.exponentials.groups)

    def sides(self, allocation: Floats, near: Sides | None) -> Sides:
        total = allocation.sum(keepdims=True)
        return Sides(
            allocation,
            choose_sides(self.book.moneyness(allocation), near.members if near else None),
            choose_sides(self._total.moneyness(total), near.total if near else None) if self._total else total < 0,
            QuadrantChoice.at(self.book, allocation, near.pairs if near else None) if self.pair_count else None,
        )

    def low_dimensional(self, at: Sides, log_unit: float, points: int, draw: Randomisation) -> ConstraintEstimate:
        """Everything but the pairs' quadrants."""
        sums = ConstraintEstimate.linear(self.problem, at.allocation, draw.shifts)
        factors = None
        if self._contours:
            tilted = enumerate(self.exponentials.tilted(at.allocation))
            factors = [two_contours(*law, points, _apart(draw, 3 + index)) for index, law in tilted]
        self.exponentials.add_to(sums, at.allocation, log_unit, factors)
        if self.loss.has_kinks:
            self._add_polynomial(sums, at)
            self._add_lines(sums, at, self._lines(at, points, draw))
        if self.loss.pooled_hinge:
            self._add_total(sums, at, points, draw)
        return sums

    def add_pairs(self, sums: ConstraintEstimate, results: Floats) -> None:
        totals = np.zeros(self.size + 2)
        pairs.gather(self.members, self.loss.coupling * results, self.book.sd, totals, sums.mass, sums.hessian)
        sums.rows += totals

    def _quadratic(self, at: Sides) -> Floats:
        """The polynomial's matrix. Its entries cancel as integers here, and not as rounded terms later."""
        matrix = np.diag(self.loss.square * at.members)
        if at.pairs:
            lone = at.pairs.flips * at.members[:, None]
            matrix += self.loss.coupling * (lone + lone.T - at.pairs.flips * at.pairs.flips.T)
        return np.asarray(matrix, dtype=np.float64)

    def _polynomial_exposure(self, at: Sides, quadratic: Floats) -> Floats:
        """`Q_jk E[x_j x_k]`."""
        return np.asarray(quadratic * (self.book.covariance + at.allocation * at.allocation[:, None]))

    def _add_polynomial(self, sums: ConstraintEstimate, at: Sides) -> None:
        hinges, excess = self.loss.member_hinges * at.members, -at.allocation
        if hinges.any():
            sums.add(_MEMBERS, -hinges)
            sums.add(_VALUE, hinges @ excess, hinges @ np.abs(excess))
        if self.loss.square:
            quadratic = self._quadratic(at)
            products = self._polynomial_exposure(at, quadratic)
            sums.add(_VALUE, products.sum() / 2, np.abs(products).sum() / 2)
            sums.add(_MEMBERS, -quadratic @ excess, np.abs(quadratic) @ np.abs(excess))
            sums.hessian[:-1, :-1] += quadratic

    def _lines(self, at: Sides, points: int, draw: Randomisation) -> PartialMoments:
        return PartialMoments.integrate(self.book, at.allocation, at.members, points, _apart(draw, 1))

    def _partners(self, at: QuadrantChoice) -> tuple[Floats, Floats, Floats]:
        """The partner of each member's line, in the form that `Lines.times` takes."""
        book, weights = self.book, self.loss.coupling * at.flips * self.book.sd
        covariances = ((weights @ book.roots) * book.roots) @ book.owner * book.sd[:, None]
        return weights @ at.located, weights @ book.drifts, covariances

    def _add_lines(self, sums: ConstraintEstimate, at: Sides, lines: PartialMoments) -> None:
        powers = lines.weighted[1:, :, :, 0]
        terms = self.loss.member_hinges[:, None] * powers[:3] + self.loss.square * powers[1:]
        curve, slope, value = terms
        slope_mass, value_mass = np.abs(slope[:, 0]), np.abs(value[:, 0]).sum()
        if at.pairs:
            coupled = self.loss.coupling * at.pairs.flips
            terms += lines.times(*self._partners(at.pairs))
            slope += coupled.T @ lines.power(1)
            # A partner may be a small difference of large members, so its rounding goes by their sizes.
            reach = coupled @ (self.book.sd * (np.abs(at.pairs.located) + self._drift_sizes))
            chance, shortfall = np.abs(powers[1:3, :, 0])
            slope_mass, value_mass = slope_mass + reach * chance + shortfall @ coupled, value_mass + reach @ shortfall
            cross = coupled * lines.power(0).mean(axis=1)[:, None]
            sums.hessian[:-1, :-1] += cross + cross.T
        sums.add(_VALUE, value.sum(axis=0), value_mass)
        sums.add(_MEMBERS, -slope.T, slope_mass)
        members = np.arange(self.size)
        sums.hessian[members, members] += curve.mean(axis=1)

    def _total_line(self, at: Sides, points: int, draw: Randomisation) -> PartialMoments | None:
        total = at.allocation.sum(keepdims=True)
        return PartialMoments.integrate(self._total, total, at.total, points, _apart(draw, 2)) if self._total else None

    def _add_total(self, sums: ConstraintEstimate, at: Sides, points: int, draw: Randomisation) -> None:
        hinge = self.loss.pooled_hinge
        if at.total[0]:
            sums.add(_VALUE, -hinge * at.allocation.sum(), hinge * np.abs(at.allocation).sum())
            sums.add(_POOLED, -hinge)
        if line := self._total_line(at, points, draw):
            sums.add(_VALUE, hinge * line.power(1)[0])
            sums.add(_POOLED, -hinge * line.power(0)[0])
            sums.hessian[-1, -1] += hinge * line.power(-1).mean()

    def exposure(self, at: Sides, points: int, sizes: Ints, draw: Randomisation) -> Floats:
        """`E[x_j * d loss / d x_j]`: each term counts once for every power of `x_j` in it."""
        loss, book = self.loss, self.book
        slopes = loss.slopes + loss.pooled_slope + loss.member_hinges * at.members + loss.pooled_hinge * at.total
        exposure = self.exponentials.exposure(at.allocation) - slopes * at.allocation
        if loss.has_kinks:
            lines = self._lines(at, points, draw)
            exposure += (loss.member_hinges[:, None] * lines.power(1) + 2 * loss.square * lines.power(2)).mean(axis=1)
            exposure += self._polynomial_exposure(at, self._quadratic(at)).sum(axis=1)
        if at.pairs:
            quadrants = pairs.integrate_pairs(book, self.members, at.pairs, None, sizes, draw)[0][:, pairs.VALUE]
            exposure += loss.coupling * sum(scatter(member, quadrants, self.size) for member in self.members)
            exposure += lines.times(*self._partners(at.pairs))[2].mean(axis=1)
            exposure += self._as_partner(at, lines, 1, book, loss.coupling * at.pairs.flips)
        if self._total and (line := self._total_line(at, points, draw)):
            exposure += self._as_partner(at, line, 0, self._total, np.full((1, self.size), loss.pooled_hinge))
        return exposure

    def _as_partner(self, at: Sides, lines: PartialMoments, p: int, source: Standardised, weights: Floats) -> Floats:
        """For each member `k`, the sum over lines `j` of `weights[j, k] E[x_k x_j^p J_j]`."""
        book = self.book
        moment, lower = (lines.weighted[power].mean(axis=1) for power in (p + 2, p + 1))
        shared = weights.T @ (source.sd[:, None] * source.roots * (lower @ book.owner.T))
        mixed = weights.T @ moment
        standard = book.located(at.allocation) * mixed[:, 0] + (book.drifts * mixed).sum(axis=1)
        return np.asarray(book.sd * (standard + (book.roots * shared).sum(axis=1)))


def _apart(draw: Randomisation, family: int) -> Randomisation:
    """Shifts that are independent of those of every other family of terms."""
    return Randomisation(draw.rule, draw.shifts, draw.key ^ (family * 0x0123_4567_89AB_CDEF))
