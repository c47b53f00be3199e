"""The constraint and its derivatives, summed over blocks of draws.

A draw's residual is its term in (the own gradient of each member, the pooled slope, the value): the rows of the KKT
system's influence matrix. Constants are left out of the first two, so that what remains shows which draws carry them.
"""

import math

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.sampling.exact.optimum import Optimum, lengths
from msrm.risk.allocation.sampling.inference.kink_density import Windows
from msrm.risk.allocation.sampling.sample import summing_noise
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.types import Floats

# No term of a usable sample comes near this exponent, and fourth powers of its exponential are still finite.
_MAX_EXPONENT = 100.0
# An atom is spread over this share of the member's size: stiff enough to hold it, and finite.
_ATOM_WIDTH = 1e-8


class Tally:
    def __init__(self, problem: AllocationProblem, optimum: Optimum, windows: Windows) -> None:
        self.problem, self.loss, self.optimum, self.windows = problem, problem.loss, optimum, windows
        size = self.loss.size
        self.log_unit = min(optimum.log_unit, _MAX_EXPONENT)
        self.weight = self._squared_weight = 0.0
        self._sums, self._squares = np.zeros(size + 2), np.zeros(size + 2)
        self._products, self._diagonal, self._exposure = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        self._spared, self._spared_squares, self._short = np.zeros(size), np.zeros(size), np.zeros(size)
        self._near, self._jumps, self._pooled_near = np.zeros(size), np.zeros(size), 0.0

    def residuals(self, data: Floats, allocation: Floats, weights: Floats | None = None) -> Floats:
        """One row a draw. With `weights`, the draws' curvature is added to the tally."""
        loss, problem, x = self.loss, self.problem, data - allocation
        rows, total = np.empty((len(x), loss.size + 2)), x.sum(axis=1)
        own, slopes = self._exponentials(x, weights) if loss.exponentials else self._kinks(x, weights)
        np.negative(slopes, out=rows[:, :-2])
        pooled, steepness = loss.pooled_slope * total, np.zeros(len(x))
        if loss.pooled_hinge:
            pooled += loss.pooled_hinge * np.maximum(total, 0)
            steepness += loss.pooled_hinge * (total >= -summing_noise(data) - summing_noise(allocation))
            if weights is not None and (window := self.windows.pooled):
                self._pooled_near += float(weights @ ((total >= window.low) & (total <= window.high)))
        if term := loss.pooled_exponential:
            grown = np.exp(np.minimum(term.rates[0] * total + term.log_weight, _MAX_EXPONENT))
            pooled += grown
            steepness += term.rates[0] * grown
        limit = problem.threshold + problem.risk_tolerance * allocation.sum()
        rows[:, -2], rows[:, -1] = -steepness, math.exp(self.log_unit) * own + pooled + (loss.constant - limit)
        if weights is not None:
            exposure = math.exp(self.log_unit) * (weights @ (data * slopes)) + (weights * steepness) @ data
            self._exposure += exposure + (loss.slopes + loss.pooled_slope) * (weights @ data)
        return rows

    def add(self, data: Floats, weights: Floats, allocation: Floats) -> Floats:
        """Count these draws in, and return the weighted sum of their residuals."""
        rows = self.residuals(data, allocation, weights)
        sums, squared = weights @ rows, weights * weights
        self.weight += float(weights.sum())
        self._squared_weight += float(squared.sum())
        self._sums += sums
        self._squares += squared @ np.square(rows, out=rows)
        return np.asarray(sums)

    def _kinks(self, x: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        loss, over = self.loss, np.maximum(x, 0)
        short = (x > 0).astype(float)
        if (ties := x == 0).any():
            short += ties * self.optimum.tied
        own, heights = x @ loss.slopes + over @ loss.member_hinges, loss.member_hinges
        if loss.square:
            pooled = over.sum(axis=1)
            own += ((loss.square - loss.coupling) * np.einsum("ij,ij->i", over, over) + loss.coupling * pooled**2) / 2
            heights = heights + loss.coupling * pooled[:, None]
        if weights is not None:
            if window := self.windows.members:
                near = ((x >= window.low) & (x <= window.high)).astype(float)
                self._near += weights @ near
                self._jumps += weights @ (near * (heights - loss.coupling * over if loss.coupling else heights))
                spared = (1 - short) * heights
                self._spared += weights @ spared
                self._spared_squares += np.square(weights) @ np.square(spared, out=spared)
            self._short += weights @ short
            self._add_products(short, loss.coupling, weights)
        short *= heights
        return own, short + (loss.square - loss.coupling) * over if loss.square > loss.coupling else short

    def _exponentials(self, x: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        own = self.loss.exponentials
        assert own is not None
        shift = (own.log_weight - self.log_unit) / own.power
        terms = np.exp(np.minimum(own.rates * x + shift, _MAX_EXPONENT / own.power))
        sums, rising = terms.sum(axis=1), own.rates * terms
        slopes = rising if own.power == 1 else 2 * sums[:, None] * rising
        if weights is not None:
            self._diagonal += own.rates * (weights @ slopes)
            self._add_products(rising, 2.0 * (own.power - 1), weights)
        return sums**own.power, slopes

    def _add_products(self, columns: Floats, factor: float, weights: Floats) -> None:
        if factor:
            scaled = columns * np.sqrt(factor * weights)[:, None]
            self._products += scaled.T @ scaled

    @property
    def mean(self) -> Floats:
        return self._sums / self.weight

    @property
    def exposure(self) -> Floats:
        return self._exposure / self.weight

    @property
    def count(self) -> float:
        """The effective number of draws."""
        return self.weight**2 / self._squared_weight

    @property
    def carriers(self) -> Floats:
        """The effective number of draws that carry each member's gradient, and then the pooled slope."""
        return _effective(self._sums[:-1], self._squares[:-1])

    @property
    def covered(self) -> Floats:
        """The effective number of draws in which each member's capital suffices."""
        return np.asarray((1 - self._short / self.weight) * self.count)

    @property
    def spared(self) -> Floats:
        """The same, of those in which falling short would have cost it something."""
        return _effective(self._spared, self._spared_squares)

    @property
    def neighbours(self) -> Floats:
        """How many draws each member's density rests on. Infinite where none is needed."""
        return np.where(self._jumps > 0, self._near / self.weight * self.count, np.inf)

    @property
    def heights(self) -> Floats:
        """How far each member's price jumps, on average, where a draw crosses its kink."""
        return np.asarray(np.divide(self._jumps, self._near, out=np.zeros(self.loss.size), where=self._near > 0))

    @property
    def point_masses(self) -> Floats:
        """The curvature that each member's kink adds: its density there, times the height of the kink."""
        if not (window := self.windows.members):
            return np.zeros(self.loss.size)
        probability = self._near / self.weight if window.probability is None else window.probability
        atom = _ATOM_WIDTH * lengths(self.problem, self.optimum.allocation)
        return np.asarray(
            self.heights * probability / np.where(window.high > window.low, window.high - window.low, atom)
        )

    @property
    def smooth_curvature(self) -> Floats:
        """What each member has apart from its kink and from the others."""
        return (self._diagonal + (self.loss.square - self.loss.coupling) * self._short) / self.weight

    @property
    def kink_share(self) -> Floats:
        masses = self.point_masses
        return np.asarray(masses / np.maximum(masses + self.smooth_curvature, 1e-300))

    def bending(self, expansion: QuadraticModel, price: float) -> Floats:
        """How fast each member's curvature changes, relatively, with its capital.

        That is about as fast as its price does, or as what its price lacks of the highest it can have.
        """
        spared = np.maximum(self._spared / self.weight, 1e-100)
        from_below = self.kink_share * self.point_masses / spared
        return np.asarray(np.maximum(expansion.hessian.diagonal() / max(price, 1e-100), from_below))

    def expansion(self, residual: Floats | None = None) -> QuadraticModel:
        """At the mean residual of all the draws, unless another is given."""
        loss, mean, bend = self.loss, self.mean if residual is None else residual, 0.0
        if (window := self.windows.pooled) and window.high[0] > window.low[0]:
            chance = self._pooled_near / self.weight if window.probability is None else window.probability[0]
            bend = loss.pooled_hinge * chance / (window.high[0] - window.low[0])
        if term := loss.pooled_exponential:
            bend -= term.rates[0] * mean[-2]
        hessian = self._products / self.weight + np.diag(self.smooth_curvature + self.point_masses)
        slope = mean[-2] - loss.pooled_slope - self.problem.risk_tolerance
        return QuadraticModel(
            float(mean[-1]), mean[:-2] - loss.slopes, hessian, float(slope), float(bend), self.log_unit
        )


def _effective(sums: Floats, squares: Floats) -> Floats:
    return np.asarray(np.divide(sums * sums, squares, out=np.zeros(len(sums)), where=squares > 0))
