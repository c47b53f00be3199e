"""The constraint and its derivatives, summed over blocks of draws: Ben Hammouda and Nguyen, (D.1).

A draw's residual is its term in the optimality conditions, laid out as in `allocation/layout.py`. The constant slopes
are left out of the gradient, so that what remains shows which draws carry it. An effective sample size (`ess`) is
Kish's `sum(w r)^2 / sum((w r)^2)`, over the overlap of the rows.
"""

import math
from dataclasses import replace

import numpy as np

from msrm.risk.allocation.layout import GRADIENT, MEMBERS, POOLED, VALUE
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.quadratic_model import LEAST_SLOPE, QuadraticModel
from msrm.risk.allocation.sampling.exact.optimum import SampleOptimum, lengths
from msrm.risk.allocation.sampling.inference.kink_density import KinkBandwidths
from msrm.risk.allocation.sampling.inference.oblique_moments import ObliqueMoments
from msrm.risk.allocation.sampling.sample import summing_noise
from msrm.risk.losses.base import Exponentials
from msrm.risk.types import LEAST, Floats

# No term of a usable sample comes near this exponent, and fourth powers of its exponential are still finite.
_MAX_EXPONENT = 100.0
# An atom is spread over this share of the member's size: stiff enough to hold it, and finite.
_ATOM_WIDTH = 1e-8


class SampleMoments:
    """Near `optimum`, whose tie shares and unit it uses."""

    def __init__(
        self, problem: AllocationProblem, optimum: SampleOptimum, bandwidths: KinkBandwidths, overlap: int = 1
    ) -> None:
        self.problem, self.optimum, self.bandwidths, self.overlap = problem, optimum, bandwidths, overlap
        self.loss, self._oblique, size = problem.loss, None, problem.loss.size
        self._atom_widths = _ATOM_WIDTH * lengths(problem, optimum.allocation)
        if (hinges := self.loss.hinges) and (oblique := self.loss.oblique_hinges):
            self._oblique = ObliqueMoments(oblique, optimum.oblique_ties, bandwidths.oblique, self._atom_widths)
            self.loss = replace(self.loss, hinges=hinges.chosen(hinges.of_one_member | hinges.of_the_total))
        self.log_unit = min(optimum.log_unit, _MAX_EXPONENT)
        self.weight = self._squared_weight = 0.0
        self._sums, self._squares = np.zeros(size + 2), np.zeros(size + 2)
        self._products, self._diagonal, self._scale_derivative = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        self._surplus, self._surplus_squares, self._short = np.zeros(size), np.zeros(size), np.zeros(size)
        self._near, self._jumps = np.zeros(size), np.zeros(size)
        self._pooled_near = np.zeros(1)

    def residuals(self, data: Floats, allocation: Floats, weights: Floats | None = None) -> Floats:
        """(draws, members) to (draws, members + 2). With `weights`, the draws count towards the Hessian."""
        loss, problem, x = self.loss, self.problem, data - allocation
        rows = np.empty((len(x), loss.size + 2))
        with np.errstate(over="ignore"):
            values = np.minimum(loss(x), math.exp(_MAX_EXPONENT)) if loss.exponentials else loss(x)
        own = loss.exponentials
        slopes = self._exponential_slopes(own, x, weights) if own else self._kinked_slopes(x, weights)
        if self._oblique:
            oblique_values, oblique_slopes = self._oblique.terms(x, weights)
            values += oblique_values
            slopes += oblique_slopes
        pooled = self._pooled_slopes(x, data, allocation, weights)
        np.negative(slopes, out=rows[:, MEMBERS])
        rows[:, POOLED] = -pooled
        rows[:, VALUE] = values - (problem.threshold + problem.risk_tolerance * allocation.sum())
        if weights is not None:
            self._scale_derivative += math.exp(self.log_unit) * (weights @ (data * slopes)) + (weights * pooled) @ data
            self._scale_derivative += (loss.slopes + loss.pooled_slope) * (weights @ data)
        return rows

    def add(self, data: Floats, weights: Floats, allocation: Floats) -> Floats:
        """Count these draws in, and return their residuals."""
        rows = self.residuals(data, allocation, weights)
        sums, squared = weights @ rows, self.overlap * weights * weights
        self.weight += float(weights.sum())
        self._squared_weight += float(squared.sum())
        self._sums += sums
        self._squares += squared @ np.square(rows)
        return rows

    def _kinked_slopes(self, x: Floats, weights: Floats | None) -> Floats:
        """`1{x_j > 0} (member_hinges_j + coupling sum(x+)) + (square - coupling) x_j+`."""
        loss, over = self.loss, np.maximum(x, 0)
        short = (x > 0).astype(float)
        if (ties := x == 0).any():
            short += ties * self.optimum.tie_share
        jumps = loss.member_hinges + loss.coupling * over.sum(axis=1)[:, None] if loss.square else loss.member_hinges
        if weights is not None:
            if bandwidth := self.bandwidths.members:
                near = ((x >= bandwidth.low) & (x <= bandwidth.high)).astype(float)
                self._near += weights @ near
                self._jumps += weights @ (near * (jumps - loss.coupling * over if loss.coupling else jumps))
                surplus = (1 - short) * jumps
                self._surplus += weights @ surplus
                self._surplus_squares += self.overlap * np.square(weights) @ np.square(surplus, out=surplus)
            self._short += weights @ short
            self._add_products(short, loss.coupling, weights)
        short *= jumps
        return short + (loss.square - loss.coupling) * over if loss.square > loss.coupling else short

    def _exponential_slopes(self, own: Exponentials, x: Floats, weights: Floats | None) -> Floats:
        """`power rates_j e_j sum(e) ^ (power - 1)` with `e = exp(rates x)`, weighted, in units of `exp(log_unit)`."""
        shift = (own.log_weight - self.log_unit) / own.power
        terms = np.exp(np.minimum(own.rates * x + shift, _MAX_EXPONENT / own.power))
        rising = own.rates * terms
        slopes = rising if own.power == 1 else 2 * terms.sum(axis=1)[:, None] * rising
        if weights is not None:
            self._diagonal += own.rates * (weights @ slopes)
            self._add_products(rising, 2.0 * (own.power - 1), weights)
        return np.asarray(slopes)

    def _pooled_slopes(self, x: Floats, data: Floats, allocation: Floats, weights: Floats | None) -> Floats:
        """Of the hinge and the exponential of the total. A draw on the kink counts as a shortfall."""
        loss, slopes = self.loss, np.zeros(len(x))
        if loss.pooled_hinge:
            total = x.sum(axis=1)
            slopes += loss.pooled_hinge * (total >= -summing_noise(data) - summing_noise(allocation))
            if weights is not None and (bandwidth := self.bandwidths.pooled):
                self._pooled_near += weights @ ((total >= bandwidth.low) & (total <= bandwidth.high))
        if term := loss.pooled_exponential:
            slopes += term.rates[0] * np.exp(np.minimum(term.rates[0] * x.sum(axis=1) + term.log_weight, _MAX_EXPONENT))
        return slopes

    def _add_products(self, columns: Floats, factor: float, weights: Floats) -> None:
        if factor:
            scaled = columns * np.sqrt(factor * weights)[:, None]
            self._products += scaled.T @ scaled

    @property
    def mean(self) -> Floats:
        """Of the residuals."""
        return self._sums / self.weight

    @property
    def scale_derivative(self) -> Floats:
        """`E[X_j d loss / d x_j]` for each member."""
        return self._scale_derivative / self.weight

    @property
    def count(self) -> float:
        """The effective number of draws."""
        return self.weight**2 / self._squared_weight

    @property
    def gradient_ess(self) -> Floats:
        """The effective number of draws that carry each member's gradient, and then the pooled slope."""
        return _ess(self._sums[GRADIENT], self._squares[GRADIENT])

    @property
    def covered_count(self) -> Floats:
        """The effective number of draws in which each member's capital suffices."""
        return np.asarray((1 - self._short / self.weight) * self.count)

    @property
    def surplus_ess(self) -> Floats:
        """The same, of those in which falling short would have cost it something."""
        return _ess(self._surplus, self._surplus_squares)

    @property
    def gradient_jumps(self) -> Floats:
        """How far each member's gradient jumps, on average, where a draw crosses its own kink."""
        return np.asarray(np.divide(self._jumps, self._near, out=np.zeros(self.loss.size), where=self._near > 0))

    @property
    def point_masses(self) -> Floats:
        """The curvature that each member's own kink adds: its density there, times the gradient's jump."""
        if not (bandwidth := self.bandwidths.members):
            return np.zeros(self.loss.size)
        return self.gradient_jumps * bandwidth.density(self._near / self.weight, self._atom_widths)

    @property
    def smooth_curvature(self) -> Floats:
        """What each member has apart from its kink and from the others."""
        return (self._diagonal + (self.loss.square - self.loss.coupling) * self._short) / self.weight

    @property
    def kink_share(self) -> Floats:
        """`point_masses / (point_masses + smooth_curvature)`."""
        masses = self.point_masses
        return np.asarray(masses / np.maximum(masses + self.smooth_curvature, LEAST))

    def curvature_change(self, expansion: QuadraticModel, reduced_multiplier: float) -> Floats:
        """An estimate of `|d log H_jj / d m_j|` for each member.

        That is about the relative rate of its marginal loss, or of what that lacks of the highest it can be.
        """
        from_below = self.kink_share * self.point_masses / np.maximum(self._surplus / self.weight, LEAST_SLOPE)
        return np.asarray(np.maximum(expansion.hessian.diagonal() / max(reduced_multiplier, LEAST_SLOPE), from_below))

    def expansion(self, residual: Floats | None = None) -> QuadraticModel:
        """At the mean residual of all the draws, unless another is given."""
        loss, mean, curvature = self.loss, self.mean if residual is None else residual, 0.0
        if bandwidth := self.bandwidths.pooled:
            curvature = loss.pooled_hinge * bandwidth.density(self._pooled_near / self.weight, np.full(1, np.inf))[0]
        if term := loss.pooled_exponential:
            curvature -= term.rates[0] * mean[POOLED]
        hessian = self._products / self.weight + np.diag(self.smooth_curvature + self.point_masses)
        if self._oblique:
            hessian += self._oblique.hessian(self.weight)
        return replace(self.tangent(mean), hessian=hessian, pooled_curvature=float(curvature))

    def tangent(self, residual: Floats) -> QuadraticModel:
        """The value and the slopes at this mean residual, with no curvature."""
        loss, flat = self.loss, np.zeros_like(self._products)
        slope = float(residual[POOLED] - loss.pooled_slope - self.problem.risk_tolerance)
        return QuadraticModel(float(residual[VALUE]), residual[MEMBERS] - loss.slopes, flat, slope, 0.0, self.log_unit)


def _ess(sums: Floats, squares: Floats) -> Floats:
    return np.asarray(np.divide(sums * sums, squares, out=np.zeros(len(sums)), where=squares > 0))
