"""Dimension reduction and smoothing for a separable book.

A pilot finds the directions that matter in the tail. Each point of the cube then picks a line, the line is cut where
the loss enters and leaves a band about VaR, and every piece gives one draw, weighted by the piece's probability. So
the jump of the tail's indicator becomes a smooth weight. The draws are valued exactly: a cut that is misplaced or
missed costs variance, and never bias.
"""

from dataclasses import replace

import numpy as np

from msrm.risk.numerics.normal_scores import normal_scores
from msrm.risk.numerics.points import Stream
from msrm.risk.numerics.work import work
from msrm.risk.types import Floats
from msrm.risk.var_cvar.conditional.active_subspace import NETS, PilotSample, SubspacePilot
from msrm.risk.var_cvar.conditional.far_shifts import FarShifts
from msrm.risk.var_cvar.conditional.likelihood_ratio import LikelihoodRatio
from msrm.risk.var_cvar.conditional.separable import LossTable, SeparableBook
from msrm.risk.var_cvar.conditional.unseen import AxisProbes, Unseen
from msrm.risk.var_cvar.histogram import Band, TailEstimates, WeightedLosses
from msrm.risk.var_cvar.result import CONTRIBUTIONS, TailOptions
from msrm.risk.var_cvar.rqmc import TailSampler, pilot_band, pilot_tails

# Points in each net of a trial. Many directions take more to tell apart, as long as that is cheap.
_FEW_POINTS, _MANY_POINTS = 64, 256
_MANY_DIRECTIONS = range(13, 129)
# Of the size of the book's terms: losses that differ by less are ties.
_TIE = 1e-13
# The pilot's draws in the tail on which each sensitivity's estimator is chosen.
_CHOICE_DRAWS = 256
# The looks into the table that find a crossing, and the numbers that place and weigh a draw.
_ROOT_LOOKS, _PER_DRAW = 6, 8


class ConditionalSampler(TailSampler):
    """He's estimators (2.2) to (2.4), with each indicator replaced by its expectation along a line."""

    def __init__(self, book: SeparableBook, options: TailOptions) -> None:
        self._book, self.method, self.groups = book, "conditional_sampling", book.groups
        curves, guide = book.curves()
        self._table, self._noise = LossTable(curves, book.kinks), _TIE * book.groups[CONTRIBUTIONS].size
        scores, rank = book.loadings.shape
        count = NETS * (_MANY_POINTS if rank in _MANY_DIRECTIONS and scores <= 2 * rank else _FEW_POINTS)
        uniforms = Stream(rank + 2, options.sequence, options.seed, 0).draw(2 * count)
        pilot = SubspacePilot(
            book.loadings, self._table, None if guide is None else LossTable(guide), uniforms[:count], self._noise
        )

        points = normal_scores(uniforms[:, :rank])
        losses = self._table.values(points @ book.loadings.T)
        trial = PilotSample(
            points, losses, np.full(len(points), 1 / len(points)), np.zeros(len(points), dtype=np.int64)
        )
        for tail in pilot_tails(options.tail):
            self._lines, trial = pilot.step(trial, tail)
        self.band = pilot_band(trial.losses, trial.weights, options.tail)
        self._axes, self._tail = book.loadings @ self._lines.basis, options.tail
        in_tail = trial.resampled(self.band.centre - self._noise, _CHOICE_DRAWS) @ book.loadings.T
        self._likelihood_ratio = LikelihoodRatio(book, in_tail, self.band)
        self.auxiliaries = self._likelihood_ratio.auxiliaries

        # The plain draws know the body, and the last trial knows a tail that they may never have reached.
        body, worst = losses[losses <= self.band.centre] - losses.mean(), trial.losses > self.band.centre
        tail_variance = trial.weights[worst] @ np.square(trial.losses[worst] - losses.mean())
        self.sd = float(np.sqrt(body @ body / len(losses) + tail_variance))
        self.jumps = self._table.kinked
        self.typical = np.abs(book.evaluate(points[:_FEW_POINTS] @ book.loadings.T)[1]).mean(axis=0)
        probes, scale = AxisProbes(book, self._table), max(abs(self.band.centre), self.sd, self._noise)
        self._unseen = Unseen(probes, self._noise)
        self._far = FarShifts(probes, ~self._lines.covers(self._axes), self.band.high + self._noise, self._tail, scale)
        self.dimension = self._lines.dimension + (self._far.copies > 0)
        self.cost = (1 + self._far.copies) * self._point_cost(len(trial.losses) / count)

    def draw(self, uniforms: Floats, band: Band) -> WeightedLosses:
        batch = self._lines.batch(uniforms[:, : self._lines.dimension], self._axes)
        if self._far.copies:
            batch, offsets = batch.repeated(1 + self._far.copies), self._far.offsets(np.tile(uniforms[:, -1], 2))
        bases = batch.bases + offsets if self._far.copies else batch.bases
        lines, ends = self._table.strata(bases, batch.directions, self._lines.nodes, band.low, band.high)
        _, scores, weights = self._lines.place(batch, lines, ends)
        if self._far.copies:
            scores += offsets[lines]
            weights /= self._far.divisors(scores)
        losses, values = self._book.evaluate(scores)
        self._unseen.record(scores, losses >= band.low)
        return WeightedLosses(losses, weights, self._likelihood_ratio.extended(scores, losses, values, band))

    def completed(self, found: TailEstimates, band: Band) -> TailEstimates:
        found = self._likelihood_ratio.narrower(found, band)
        hidden = self._unseen.half_widths(found.var.low, self._tail, max(found.hits, 1.0))
        return replace(found, half_widths=found.half_widths + hidden)

    def unseen(self, var: float) -> tuple[float, float]:
        return self._unseen.in_tail(var)

    def _point_cost(self, strata: float) -> float:
        """From the pilot's strata for each point. Its two lines are cut at one loss, and a band cuts them at two."""
        scores, rank = self._book.loadings.shape
        kinks = len(self._table.kinks.places)
        draws = 2 * strata - 2
        looks = 2 * (len(self._lines.nodes) + kinks) + _ROOT_LOOKS * draws
        ratios = scores * bool(self.auxiliaries)
        each = self._book.cost + work(values=scores + ratios + _PER_DRAW, products=scores * ratios)
        return draws * each + work(values=rank, functions=looks * scores, products=rank * scores)
