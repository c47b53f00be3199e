"""The tail of each column of a weighted sample: its exact VaR and CVaR, and how far other such data would move them.

The intervals are derived here, and docs/sampling.md states them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from msrm.risk.numerics.sample_statistics import skew_shift, tail_rank
from msrm.risk.types import EPSILON, LEAST, Floats, Ints, Mask, Note
from msrm.risk.var_cvar.result import TailOptions

# Fewer scenarios than this cannot show the spread of a tail: the intervals borrow it from the worst ten, and warn.
FEW_SCENARIOS = 10
# Such a weight changes no digit, and its square would underflow.
WEIGHTLESS = 1e-100
# Of the members' gross losses: what applying positions and adding up can do to a scenario's total.
ROUNDING = 16 * EPSILON
# From a Pareto shape of 0.5 the variance is infinite. The estimate is noisy, and Student's t with 4 degrees of freedom,
# whose intervals hold, seldom shows more than this.
_HEAVY_SHAPE = 0.4
# The fewest losses that a shape is estimated from, and the share of them that must be distinct.
_LEAST_FOR_SHAPE, _DISTINCT = 30, 0.9


@dataclass(frozen=True)
class SampleTails:
    """`losses` is (rows, columns), each column from its worst down, and `noise` is the rounding of each loss.

    `weights` has that shape too, or a single column where it is the same for all. So has whatever follows from it.
    """

    losses: Floats
    weights: Floats
    noise: Floats
    overlap: int
    options: TailOptions

    @classmethod
    def of(cls, losses: Floats, weights: Floats, overlap: int, options: TailOptions) -> Self:
        """From (rows, columns) losses in any order, and their (rows,) weights."""
        if weights.min() == weights.max():
            ordered, weights = np.sort(np.ascontiguousarray(losses.T))[:, ::-1].T, weights[:, None]
        else:
            losses, weights = losses[weights > WEIGHTLESS], weights[weights > WEIGHTLESS]
            order = np.argsort(-losses, axis=0, kind="stable")
            ordered, weights = np.take_along_axis(losses, order, axis=0), weights[order]
        return cls(ordered, weights, ROUNDING * np.abs(ordered), overlap, options)

    @cached_property
    def var(self) -> Floats:
        """The least loss `v` with `P(L <= v) >= level`."""
        return self._quantile(self.options.tail)

    @cached_property
    def cvar(self) -> Floats:
        """`VaR + E (L - VaR)+ / tail`."""
        return self.var + self._mean_excess(self.var) / self.options.tail

    @cached_property
    def rounding(self) -> Floats:
        return np.asarray(self.noise.max(axis=0))

    def shares(self, tail: Floats | float) -> Floats:
        """How much of each row lies in this tail. Those that tie with the quantile share what is left."""
        rank = tail_rank(self.weights, tail)
        gaps = self.losses - _at(self.losses, rank)
        tied = np.abs(gaps) <= self.noise + _at(self.noise, rank)
        worse = (gaps > 0) & ~tied
        left = (tail - (self.weights * worse).sum(axis=0)) / (self.weights * tied).sum(axis=0)
        return np.asarray(worse + tied * np.clip(left, 0, 1))

    @cached_property
    def count(self) -> Floats:
        """How many independent, equally likely scenarios each tail is worth."""
        return self._count(self.options.tail)

    @cached_property
    def wider(self) -> Floats:
        """The tail that shows the spread: the one asked for, or a wider one that is worth `FEW_SCENARIOS`."""
        tail = self.options.tail
        return np.asarray(np.maximum(tail, np.minimum(tail * FEW_SCENARIOS / self.count, 0.5)))

    @cached_property
    def student(self) -> Floats:
        """Student's quantile for a mean over the wider tail."""
        degrees = np.maximum(self._count(self.wider) - 1, 1)
        return np.asarray(special.stdtrit(degrees, 0.5 + self.options.confidence / 2))

    @cached_property
    def error_scale(self) -> Floats:
        """Turns the standard error of a sum over the wider tail into that of a mean over the tail asked for."""
        return np.asarray(np.sqrt(self.overlap / (self.wider * self.options.tail)))

    @cached_property
    def _excess_error(self) -> tuple[Floats, Floats]:
        """The standard error of `E (L - v)+` in the wider tail, and its skewness if that is positive."""
        var = self._quantile(self.wider)
        terms = self.weights * (np.maximum(self.losses - var, 0) - self._mean_excess(var))
        error = np.linalg.norm(terms, axis=0)
        terms /= np.maximum(error, LEAST)
        return error, np.maximum((terms * terms * terms).sum(axis=0), 0)

    @cached_property
    def upper_quantile(self) -> Floats:
        """Student's, with Cornish and Fisher's term: data that missed the worst losses understate their spread."""
        return self.student + skew_shift(self._excess_error[1], self.student)

    def var_interval(self) -> tuple[Floats, Floats]:
        """The quantiles at Clopper and Pearson's limits for the tail's probability, which assumes nothing of the law.

        Beyond the worst scenario the tail is taken as exponential.
        """
        if len(self.losses) <= self.overlap:
            return self.var - np.inf, self.var + np.inf
        tail, wider, weights, miss = self.options.tail, self.wider, self.weights, (1 - self.options.confidence) / 2
        inside = np.clip((wider - weights.cumsum(axis=0)) / weights + 1, 0, 1)
        variance = (np.square(weights) * (inside * (1 - wider) ** 2 + (1 - inside) * wider**2)).sum(axis=0)
        trials = wider * (1 - wider) / variance / self.overlap
        hits = trials * tail
        low = self._quantile(special.betaincinv(hits + 1, trials - hits, 1 - miss))
        high = self._quantile(special.betaincinv(hits, trials - hits + 1, miss))
        # The worst scenario has at most this probability above it.
        beyond = -np.expm1(np.log(miss) / trials)
        if (beyond > tail).any():
            high += (beyond > tail) * self._mean_excess(self._quantile(wider)) / wider * (1 + np.log(beyond / tail))
        return np.minimum(low, self.var) - self.rounding, np.maximum(high, self.var) + self.rounding

    def cvar_interval(self, jump: Floats | None = None) -> tuple[Floats, Floats]:
        """Student's for the mean of `(L - VaR)+ / tail`, longer upwards. `jump` is each column's range by default."""
        low, high = self.var_interval()
        if len(self.losses) <= self.overlap:
            return low, high
        error, rows = self.error_scale * self._excess_error[0], np.count_nonzero(self.shares(self.options.tail), axis=0)
        tied = mostly_tied(self.losses, rows, self.rounding)
        jump = self.losses[0] - self.losses[-1] if jump is None else jump
        above = self.with_unseen(self.upper_quantile * error, tied * jump) + self.rounding
        return np.maximum(self.cvar - self.student * error - self.rounding, low), np.maximum(self.cvar + above, high)

    def with_unseen(self, half_width: Floats, jump: Floats) -> Floats:
        """Tied values show no spread, though a few of the tail's `k` scenarios might have differed by a `jump`.

        Wilson's interval for a rare event turns a half-width `h` into `b + sqrt(b^2 + h^2)`, with `b = z^2 jump / 2 k`.
        """
        normal = special.ndtri(0.5 + self.options.confidence / 2)
        shift = jump * normal**2 / (2 * np.maximum(self.count, FEW_SCENARIOS))
        return np.asarray(shift + np.hypot(shift, half_width))

    def notes(self) -> list[tuple[Note, ...]]:
        """Each column's warning, if its tail is too short or too heavy."""
        rows, shapes = self._pareto_shapes()
        return [
            (_few_scenarios(self.options.tail, count),)
            if round(count, 6) < FEW_SCENARIOS
            else (_heavy_tail(rows, shape),) * (shape > _HEAVY_SHAPE)
            for count, shape in zip(np.broadcast_to(self.count, len(shapes)).tolist(), shapes.tolist(), strict=True)
        ]

    def _quantile(self, tail: Floats | float) -> Floats:
        return _at(self.losses, tail_rank(self.weights, tail))

    def _mean_excess(self, level: Floats) -> Floats:
        return np.asarray((self.weights * np.maximum(self.losses - level, 0)).sum(axis=0))

    def _count(self, tail: Floats | float) -> Floats:
        """Kish's `sum(w)^2 / sum(w^2)` of the rows in this tail, over the overlap."""
        if self.weights.min() == self.weights.max():
            return np.atleast_1d(tail * len(self.weights) / self.overlap)
        return np.asarray(tail**2 / (self.shares(tail) * np.square(self.weights)).sum(axis=0) / self.overlap)

    def _pareto_shapes(self) -> tuple[int, Floats]:
        """Of the worst `min(3 sqrt(n), n / 5)` losses, by probability-weighted moments. 0 where they are few or tied.

        With `y` their excesses and `p` the share above each, it is `2 - mean(y) / (mean(y) - 2 mean(p y))`.
        """
        size, shapes = len(self.losses) / self.overlap, np.zeros(self.losses.shape[1])
        rows = int(min(3 * np.sqrt(size), size / 5) * self.overlap)
        if rows >= _LEAST_FOR_SHAPE * self.overlap:
            excess = self.losses[:rows] - self.losses[rows]
            distinct = np.mean(-np.diff(excess, axis=0) > self.rounding, axis=0) >= _DISTINCT
            spread = (1 - 2 * (np.arange(rows) + 0.5) / rows) @ excess[:, distinct]
            shapes[distinct] = 2 - excess[:, distinct].sum(axis=0) / spread
        return rows, shapes


def mostly_tied(ordered: Floats, rows: Ints, rounding: Floats) -> Mask:
    """Whether over half of the first `rows` of each sorted column, and more than one of them, have the same value."""
    ties = (np.abs(ordered - _at(ordered, rows // 2)) <= rounding).sum(axis=0)
    return np.asarray(2 * ties > rows + 1)


def _at(values: Floats, rows: Ints) -> Floats:
    """The entry of each column in its row."""
    return np.asarray(values[rows, np.arange(values.shape[1])])


def _few_scenarios(tail: float, count: float) -> Note:
    message = (
        f"The worst {100 * tail:.6g} % is worth {count:.3g} of the {FEW_SCENARIOS} scenarios that a tail needs. "
        "The values are exact for these data, but the true risk may lie above the intervals. "
        "Send more scenarios, lower the level, or fit a model."
    )
    return Note("few_tail_scenarios", message)


def _heavy_tail(rows: int, shape: float) -> Note:
    message = (
        f"The worst {rows} losses fall like a Pareto tail of shape {shape:.2f}, and from 0.5 there is no variance. "
        "Such data often lack still larger losses, so CVaR and the contributions may be too low, and their intervals "
        "too narrow. VaR is not affected. Send more scenarios, or fit a model."
    )
    return Note("heavy_tails", message)
