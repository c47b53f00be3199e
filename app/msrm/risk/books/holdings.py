"""A book that is not linear in its factors, and the model of its losses."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from msrm.risk.books.base import Book, Positions
from msrm.risk.books.instruments import FX, OPTION, PRICE, VOLATILITY, Instruments
from msrm.risk.books.revaluation import revalue
from msrm.risk.models.base import CANCELLATION, Model, Simulated, combine
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.points import Stream, student_quantile
from msrm.risk.numerics.work import work
from msrm.risk.types import Floats, Ints, Mask

# The draws that give a revalued book's means and deviations. Those only start searches and set tolerances.
_PILOT = 2048
# A seller of far options may lose on no draw of the pilot. So a deviation is at least the share of that under moves
# which are so many times as large.
_WIDER, _LEAST_SHARE = 4.0, 1e-3
# Only Gaussian tails have an exponential moment this many deviations out.
_BEYOND_ANY_STRIP = 1e9


def book_of(positions: Positions, instruments: Instruments, quantities: sparse.csr_array, elapsed: float) -> Book:
    """The book of these positions and (members, instruments) `quantities`. Whatever is linear becomes positions."""
    quantities = sparse.csc_array(quantities)
    quantities.eliminate_zeros()
    held, linear, matrix = np.diff(quantities.indptr) > 0, instruments.is_linear, positions.matrix
    if len(rows := np.flatnonzero(held & linear)):
        columns, gains = instruments.chosen(rows).exposures()
        exposures = sparse.csr_array((gains, (np.arange(len(rows)), columns)), shape=(len(rows), matrix.shape[1]))
        net, gross = (quantities[:, rows] @ exposures).toarray(), (abs(quantities[:, rows]) @ abs(exposures)).toarray()
        # A perfect hedge has no risk.
        matrix = np.where(np.abs(matrix - net) <= CANCELLATION * gross, 0, matrix - net)
    if not len(rows := np.flatnonzero(held & ~linear)):
        return Positions(matrix)
    return Holdings(Positions(matrix), instruments.chosen(rows), quantities[:, rows], elapsed)


@dataclass(frozen=True)
class Holdings(Book):
    """`positions`, and (members, instruments) `quantities` that are revalued in full after `elapsed` years."""

    positions: Positions
    instruments: Instruments
    quantities: sparse.csc_array
    elapsed: float

    @cached_property
    def held(self) -> Mask:
        held = self.positions.held
        held[self.instruments.factor[self.instruments.slope != 0]] = True
        return held

    @property
    def work(self) -> float:
        return self.instruments.work

    def losses(self, rows: Floats) -> Floats:
        losses = revalue(self.instruments, self.quantities, self.elapsed, rows)
        return losses + self.positions.losses(rows) if self.positions.matrix.any() else losses

    def gross(self, rows: Floats) -> Floats:
        return np.asarray(self.positions.gross(rows) + abs(self.quantities) @ self.instruments.size)

    def model(self, factors: Model) -> Model:
        """The losses on each row of scenarios, and on draws of any other model."""
        if isinstance(factors, Scenarios):
            return replace(factors, data=self.losses(factors.data))
        assert isinstance(factors, Simulated)
        # Factors that nobody holds would only take the best coordinates of a net.
        columns = np.flatnonzero(self.held) if self.held.any() else np.zeros(1, int)
        drawn, book = factors.project(np.eye(factors.size)[columns]), self.of_factors(columns)
        rows = drawn.sample(Stream(drawn.dimension, "sobol", 0).scores(_PILOT))
        return Revalued(drawn, book, book.losses(rows), book.losses(drawn.mean + _WIDER * (rows - drawn.mean)))

    def project(self, matrix: Floats) -> Self:
        quantities = sparse.csc_array(sparse.csr_array(matrix) @ self.quantities)
        return replace(self, positions=self.positions.project(matrix), quantities=quantities)

    def of_factors(self, columns: Ints) -> "Holdings":
        instruments = self.instruments.on_factors(np.searchsorted(columns, np.arange(len(self.held))))
        return replace(self, positions=self.positions.of_factors(columns), instruments=instruments)


@dataclass(frozen=True)
class Revalued(Simulated):
    """A book's losses under a model of its factors. `pilot` and `wider` are its (draws, members) losses on a few draws,
    and on larger moves."""

    factors: Simulated
    book: Holdings
    pilot: Floats
    wider: Floats

    @cached_property
    def mean(self) -> Floats:
        """An estimate."""
        return np.asarray(self.pilot.mean(axis=0))

    @cached_property
    def sd(self) -> Floats:
        """An estimate."""
        found = np.maximum(self.pilot.std(axis=0), _LEAST_SHARE * self.wider.std(axis=0))
        return np.asarray(found * (np.ptp(self.wider, axis=0) > 0))

    def total_mean_error(self, confidence: float) -> float:
        return float(student_quantile(confidence, _PILOT - 1) * self.pilot.sum(axis=1).std() / np.sqrt(_PILOT - 1))

    def project(self, matrix: Floats) -> Self:
        pilot, wider = (combine(matrix, losses.T).T for losses in (self.pilot, self.wider))
        return type(self)(self.factors, self.book.project(matrix), pilot, wider)

    @property
    def dimension(self) -> int:
        return self.factors.dimension

    @property
    def underlying(self) -> Simulated:
        return self.factors

    @property
    def cost(self) -> float:
        return self.factors.cost + work(functions=4 * self.book.work, products=4 * self.book.quantities.nnz)

    def sample(self, scores: Floats) -> Floats:
        return self.book.losses(self.factors.sample(scores))

    @cached_property
    def _growth(self) -> Floats:
        """The most that one unit's value changes with the factors of its price, rate of exchange and volatility.

        A lognormal put is worth at most its strike, and a lognormal call its price, whatever the volatility.
        """
        each = self.book.instruments
        lognormal = (each.kind == OPTION) & ~each.normal
        growth = np.abs(each.slope[:, [PRICE, FX, VOLATILITY]])
        growth[:, PRICE] *= ~lognormal | (each.sign > 0)
        growth[:, VOLATILITY] *= each.normal * np.sqrt(each.life)
        return growth

    def moment_limit(self) -> Floats:
        """By Hoelder's inequality, the reciprocals of the limits of a price and of its rate of exchange add."""
        book, tails = self.book, 1 / self.factors.moment_limit()
        price, fx, volatility = ((self._growth > 0) * tails[book.instruments.factor[:, : VOLATILITY + 1]]).T
        held = (book.quantities != 0).multiply(np.maximum(price, volatility) + fx).max(axis=1).toarray()
        heaviest = np.maximum(held, ((book.positions.matrix != 0) * tails).max(axis=1))
        return np.asarray(np.divide(1, heaviest, out=np.full(self.size, np.inf), where=heaviest > 0))

    def has_exponential_moment(self, directions: Floats) -> Mask:
        """A sufficient condition. With `z` the factors in deviations, `|y . X| <= c + a mean|z| + b mean(z^2)`.

        So it is enough that every `z` has the moment `exp(a |z|)`, and with a product, that `z` is normal and
        `b < 1 / 2`.
        """
        book, each, sd = self.book, self.book.instruments, self.factors.sd
        price, fx, volatility = (self._growth * sd[each.factor[:, : VOLATILITY + 1]]).T
        amounts = abs(sparse.csr_array(directions) @ book.quantities).multiply(np.abs(each.multiplier))
        size = np.abs(each.quote[:, PRICE]) + np.abs(each.strike)
        linear = np.abs(directions @ book.positions.matrix) @ sd + amounts @ ((price + volatility) * each.quote[:, FX])
        linear, product = linear + amounts @ (size * fx), amounts @ ((price + volatility) * fx)
        units = np.diag(np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0))
        reach = np.where(product > 0, _BEYOND_ANY_STRIP, linear)
        finite = [self.factors.has_exponential_moment(np.vstack([far * units, -far * units])).all() for far in reach]
        return np.asarray((product < 0.5) & finite)
