"""The upper tails of several figures of one simulated model, by RQMC with importance sampling.

Each replication keeps, for each figure, the probability and the expected excess at the edges of a grid. So memory does
not grow with the draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from msrm.risk.importance.doubling import REPLICATIONS, STOPPING_ALLOWANCE, Doubling
from msrm.risk.importance.pilots import Figures, Thresholds
from msrm.risk.importance.shared_draws import SharedDraws
from msrm.risk.models.base import Simulated
from msrm.risk.models.rare_events import UNSEEN_EVENTS
from msrm.risk.numerics.points import half_width
from msrm.risk.numerics.work import work
from msrm.risk.types import LEAST, Floats

# With fewer draws beyond an edge, replications are too skewed for Student's interval.
ENOUGH_HITS = 200


@dataclass(frozen=True)
class SamplingOptions:
    """`key` keeps the draws of one purpose independent of those of every other with the same seed.

    Without `intervals`, a statistic of scenarios is taken to be exact.
    """

    rtol: float
    confidence: float
    seed: int
    key: int
    intervals: bool = True
    draws: SharedDraws = field(default_factory=SharedDraws)


@dataclass(frozen=True)
class TailCurves:
    """At `edges` (figures, edges): `P(Y > edge)` and `E (Y - edge)+`, each with its half-width, and the draws
    beyond."""

    edges: Floats
    probability: Floats
    probability_error: Floats
    excess: Floats
    excess_error: Floats
    hits: Floats
    draws: int
    allowed: float
    """The error at which to stop here, as a multiple of the tolerance."""


class TailSimulation:
    """Draws `figures` of the model from a proposal for their tails, and weighs each draw by its likelihood ratio.

    The `thresholds` at which the tails begin may depend on a pilot's figures and weights.
    """

    def __init__(self, model: Simulated, figures: Figures, thresholds: Thresholds, options: SamplingOptions) -> None:
        self._model, self._figures, self._options = model, figures, options
        self.pilot = options.draws.aim(model, figures, thresholds, options.seed, options.key, 0)

    def curves(self, low: Floats, high: Floats, bins: int, own_tail: float | None = None) -> Iterator[TailCurves]:
        """On an even grid from `low` to `high` for each figure, from twice the draws each time, within the budget.

        `own_tail` says that the figures are the model's own entries, and that their probability matters near that
        value.
        """
        model, proposal, options, count = self._model, self.pilot.proposal, self._options, len(low)
        step, cost = (high - low) / bins, model.cost + proposal.cost + work(functions=model.size, values=count)
        key = options.seed, options.key
        doubling = Doubling(proposal.uniforms, model.size, cost, "sobol", key, extra=proposal.extra)
        least = max((points for points, _ in options.draws.stages(*key)), default=0)
        controlled = model.tail_controls(own_tail) if own_tail else None
        sums, controls = np.zeros((REPLICATIONS, count, bins + 1, 3)), np.zeros((REPLICATIONS, count))
        while not doubling.points or doubling.affordable:
            for replication, uniforms in doubling.round():
                scores, weights = proposal.move(uniforms)
                if controlled:
                    figures, events = controlled(scores)
                    controls[replication] += weights @ events
                else:
                    figures = self._figures(model.sample(scores))
                _add(sums[replication], figures - low, weights, step)
            options.draws.drew(doubling.points, 0, *key)
            if doubling.points < least and doubling.affordable:
                continue
            weight, moment, hits = np.moveaxis(np.cumsum(sums[:, :, ::-1], axis=2)[:, :, ::-1], -1, 0)
            offsets, hits = step[:, None] * np.arange(bins + 1), hits.sum(axis=0)
            chance, excess = weight / doubling.points, (moment - offsets * weight) / doubling.points
            unseen: Floats | float = 0.0
            if controlled and own_tail:
                chance -= (controls / doubling.points - own_tail)[:, :, None]
                # Where the event is the tail in every draw, three more draws in which it is not could have been missed.
                unseen = UNSEEN_EVENTS * own_tail * (hits > 0) / np.maximum(hits, 1)
            yield TailCurves(
                low[:, None] + offsets,
                chance.mean(axis=0),
                STOPPING_ALLOWANCE * half_width(chance, options.confidence) + unseen,
                excess.mean(axis=0),
                STOPPING_ALLOWANCE * half_width(excess, options.confidence),
                hits,
                REPLICATIONS * doubling.points,
                options.draws.allowed(doubling.points, *key),
            )


def _add(sums: Floats, over: Floats, weights: Floats, step: Floats) -> None:
    """Count in (draws, figures) excesses over the grids' first edges.

    `sums` is (figures, edges, 3). For the draws whose last edge passed is each one, it has their weight, their weighted
    excess and their number.
    """
    row, column = np.nonzero(over > 0)
    over, edges = over[row, column], sums.shape[1]
    # A draw exactly on an edge has not passed it.
    passed = np.ceil(np.minimum(over / np.maximum(step[column], LEAST * over + LEAST), edges)).astype(int)
    cell = column * edges + np.maximum(passed - 1, 0)
    for total, terms in zip(sums.reshape(-1, 3).T, (weights[row], weights[row] * over, np.ones(len(row))), strict=True):
        np.add.at(total, cell, terms)
