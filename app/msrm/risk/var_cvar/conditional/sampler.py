"""Dimension reduction and smoothing for a separable book.

A pilot finds the directions that matter in the tail. Each point of the cube then picks a line, the line is cut where
the loss enters and leaves a band about VaR, and every piece gives one draw, weighted by the piece's probability. So
the jump of the tail's indicator becomes a smooth weight. The draws are valued exactly: a cut that is misplaced or
missed costs variance, and never bias.
"""

from functools import cached_property

import numpy as np
from scipy import special

from msrm.risk.numerics.points import Stream
from msrm.risk.types import Floats
from msrm.risk.var_cvar.conditional.active_subspace import NETS, PilotSample, SubspacePilot
from msrm.risk.var_cvar.conditional.separable import LossTable, SeparableBook
from msrm.risk.var_cvar.histogram import Band, WeightedLosses
from msrm.risk.var_cvar.result import CONTRIBUTIONS, TailOptions
from msrm.risk.var_cvar.rqmc import TailSampler, pilot_band, pilot_tails

# Points in each net of a trial. Many directions take more to tell apart, as long as that is cheap.
_FEW_POINTS, _MANY_POINTS = 64, 256
_MANY_DIRECTIONS = range(13, 129)
# Of the size of the book's terms: losses that differ by less are ties.
_TIE = 1e-13
_PROBES = np.linspace(-8, 8, 129)


class ConditionalSampler(TailSampler):
    def __init__(self, book: SeparableBook, options: TailOptions) -> None:
        self._book, self.method, self.groups = book, "conditional_sampling", book.groups
        curves, guide = book.curves()
        self._table, self._noise = LossTable(curves), _TIE * book.groups[CONTRIBUTIONS].size
        scores, rank = book.loadings.shape
        count = NETS * (_MANY_POINTS if rank in _MANY_DIRECTIONS and scores <= 2 * rank else _FEW_POINTS)
        uniforms = Stream(rank + 2, options.sequence, options.seed, 0).draw(2 * count)
        pilot = SubspacePilot(
            book.loadings, self._table, None if guide is None else LossTable(guide), uniforms[:count], self._noise
        )

        points = special.ndtri(uniforms[:, :rank])
        losses = self._table.values(points @ book.loadings.T)
        trial = PilotSample(
            points, losses, np.full(len(points), 1 / len(points)), np.zeros(len(points), dtype=np.int64)
        )
        for tail in pilot_tails(options.tail):
            self._line_sampler, trial = pilot.step(trial, tail)
        self.band, self.dimension = pilot_band(trial.losses, trial.weights, options.tail), self._line_sampler.dimension
        self._axes, self._seen = book.loadings @ self._line_sampler.basis, np.zeros((2, scores))

        # The plain draws know the body, and the last trial knows a tail that they may never have reached.
        body, worst = losses[losses <= self.band.centre] - losses.mean(), trial.losses > self.band.centre
        in_tail = trial.weights[worst] @ np.square(trial.losses[worst] - losses.mean())
        self.sd = float(np.sqrt(body @ body / len(losses) + in_tail))
        self.jumps = self._table.kinked
        self.typical = np.abs(book.evaluate(points[:_FEW_POINTS] @ book.loadings.T)[1]).mean(axis=0)
        # A point has two lines, and the band splits each of the pilot's cuts in two.
        draws = 2 * len(trial.losses) / count - 2
        search = (2 * len(self._line_sampler.nodes) + (12 if self.jumps else 5) * draws) * (2.5 * scores + 3)
        self.cost = draws * (book.cost + 12 * scores + 250) + search + rank * (30 + scores / 16)
        self.pilot_work = len(pilot_tails(options.tail)) * (1.5 * rank**3 + count * scores * (rank + 500))

    def draw(self, uniforms: Floats, band: Band) -> WeightedLosses:
        batch = self._line_sampler.batch(uniforms, self._axes)
        lines, ends = self._table.strata(batch.bases, batch.directions, self._line_sampler.nodes, band.low, band.high)
        _, scores, weights = self._line_sampler.place(batch, lines, ends)
        np.minimum(self._seen[0], scores.min(axis=0), out=self._seen[0])
        np.maximum(self._seen[1], scores.max(axis=0), out=self._seen[1])
        losses, values = self._book.evaluate(scores)
        return WeightedLosses(losses, weights, values)

    def unseen(self, var: float) -> float:
        """Along each score's own axis, beyond its furthest draw: where a short far-out option hides its losses."""
        losses, overlap = self._probes
        beyond = (self._seen[0][:, None] > _PROBES) | (self._seen[1][:, None] < _PROBES)
        masses = np.exp(-np.square(_PROBES) / 2) * (_PROBES[1] - _PROBES[0]) / np.sqrt(2 * np.pi)
        return float((np.maximum(losses - var - self._noise, 0) * beyond) @ masses @ (1 / overlap))

    @cached_property
    def _probes(self) -> tuple[Floats, Floats]:
        """The loss when one score moves and takes the others with it, and how many scores that stands for."""
        correlation = self._book.loadings @ self._book.loadings.T
        losses = np.array([self._table.values(np.outer(_PROBES, row)) for row in correlation])
        return losses, np.power(correlation, 4).sum(axis=1)
