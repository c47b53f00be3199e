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
from msrm.risk.var_cvar.conditional.likelihood_ratio import LikelihoodRatio
from msrm.risk.var_cvar.conditional.separable import LossTable, SeparableBook
from msrm.risk.var_cvar.conditional.unseen import Unseen
from msrm.risk.var_cvar.histogram import Band, TailEstimates, WeightedLosses
from msrm.risk.var_cvar.result import CONTRIBUTIONS, TailOptions
from msrm.risk.var_cvar.rqmc import TailSampler, pilot_band, pilot_tails

# The points of a trial.
_TRIAL_POINTS = 128 * NETS
# Of the size of the book's terms: losses that differ by less are ties.
_TIE = 1e-13
# The pilot's draws that are valued exactly: for the quantities' sizes, and to choose each sensitivity's estimator.
_CHOICE_DRAWS = 256
# The looks into the table that find a crossing, and the numbers that place and weigh a draw.
_ROOT_LOOKS, _PER_DRAW = 6, 8


class ConditionalSampler(TailSampler):
    """He's estimators (2.2) to (2.4), with each indicator replaced by its expectation along a line."""

    def __init__(self, book: SeparableBook, options: TailOptions) -> None:
        self._book, self.method, self.groups = book, "conditional_sampling", book.groups
        self._table, self._noise = LossTable(book.curves(), book.kinks), _TIE * book.groups[CONTRIBUTIONS].size
        rank, count = book.loadings.shape[1], _TRIAL_POINTS
        uniforms = Stream(rank + 2, options.sequence, options.seed, 0).draw(2 * count)
        pilot = SubspacePilot(book.loadings, self._table, uniforms[:count], self._noise)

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
        self.typical = np.abs(book.evaluate(points[:_CHOICE_DRAWS] @ book.loadings.T)[1]).mean(axis=0)
        self._unseen, self.dimension = Unseen(book, self._table, self._noise), self._lines.dimension
        # The trial's two lines were cut at one loss, and a band cuts them at two.
        self.draws = 2 * len(trial.losses) / count - 2
        self.cost = self._point_cost()

    def draw(self, uniforms: Floats, band: Band) -> WeightedLosses:
        batch = self._lines.batch(uniforms, self._axes)
        lines, ends = self._table.strata(batch.bases, batch.directions, self._lines.nodes, band.low, band.high)
        _, scores, weights = self._lines.place(batch, lines, ends)
        losses, values = self._book.evaluate(scores)
        self._unseen.record(scores, losses >= band.low)
        return WeightedLosses(losses, weights, self._likelihood_ratio.extended(scores, losses, values, band))

    def completed(self, found: TailEstimates, band: Band) -> TailEstimates:
        found = self._likelihood_ratio.narrower(found, band)
        hidden = self._unseen.half_widths(found.var.low, self._tail, max(found.hits, 1.0))
        return replace(found, half_widths=found.half_widths + hidden)

    def unseen(self, var: float) -> tuple[float, float]:
        return self._unseen.in_tail(var)

    def _point_cost(self) -> float:
        scores, rank = self._book.loadings.shape
        looks = 2 * (len(self._lines.nodes) + len(self._table.kinks.places)) + _ROOT_LOOKS * self.draws
        ratios = scores * bool(self.auxiliaries)
        each = self._book.cost + work(values=scores + ratios + _PER_DRAW, products=scores * ratios)
        return self.draws * each + work(values=rank, functions=looks * scores, products=rank * scores)
