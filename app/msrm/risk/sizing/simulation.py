"""The upper tails of several figures of one simulated model, by RQMC with importance sampling.

Each replication keeps, for each figure, the probability and the expected excess at the edges of a grid. So memory does
not grow with the draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from msrm.risk.importance.pilots import Figures, Thresholds, aim
from msrm.risk.importance.proposal import MixtureProposal
from msrm.risk.models.base import Simulated
from msrm.risk.models.rare_events import UNSEEN_EVENTS
from msrm.risk.numerics.budget import BUDGET
from msrm.risk.numerics.points import KroneckerStream, half_width
from msrm.risk.types import LEAST, Floats

REPLICATIONS = 16
_FIRST_POINTS = 512
# Stopping at the first narrow interval favours a spread that is low by chance. As for VaR, this gives the coverage
# back.
_STOPPING_ALLOWANCE = 1.25
# With fewer draws beyond an edge, replications are too skewed for Student's interval.
ENOUGH_HITS = 200
# Measured costs of one draw, in the units of the budget: of a uniform, of a member's figures, and of one product.
_PER_UNIFORM, _PER_MEMBER, _PER_PRODUCT = 50.0, 20.0, 0.08
# Numbers in one block of draws, which keeps a block in the cache.
_BLOCK = 2**17


@dataclass(frozen=True)
class SamplingOptions:
    """`key` keeps the draws of one purpose independent of those of every other with the same seed."""

    rtol: float
    confidence: float
    seed: int
    key: int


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


class TailSimulation:
    """Draws `figures` of the model from a mixture of shifted normals, and weighs each draw by its likelihood ratio."""

    def __init__(self, model: Simulated, figures: Figures, options: SamplingOptions) -> None:
        self._model, self._figures, self._options = model, figures, options
        self._proposal = MixtureProposal.unmoved(model.dimension)
        size, dimension = model.size, model.dimension
        self._cost = (
            _PER_UNIFORM * (dimension + 1) + _PER_MEMBER * size + _PER_PRODUCT * dimension * (dimension + 2 * size)
        )
        self._block = 2 ** max(int(np.log2(_BLOCK / max(size, dimension))), 7)

    def aim(self, thresholds: Thresholds) -> tuple[Floats, Floats]:
        """Move the proposal beyond each figure's threshold, which may depend on a pilot's figures and weights.

        Returns those of the last pilot.
        """
        pilot = aim(self._model, self._figures, thresholds, self._options.seed, self._options.key, 0)
        self._proposal = pilot.proposal
        return pilot.figures, pilot.weights

    def curves(self, low: Floats, high: Floats, bins: int, own_tail: float | None = None) -> Iterator[TailCurves]:
        """On an even grid from `low` to `high` for each figure, from twice the draws each time, until the budget is
        spent.

        `own_tail` says that the figures are the model's own entries, and that their probability matters near that
        value.
        """
        count, step = len(low), (high - low) / bins
        edges = low[:, None] + step[:, None] * np.arange(bins + 1)
        key = self._options.seed, self._options.key, 1
        streams = [KroneckerStream(self._model.dimension + 1, *key, replication) for replication in range(REPLICATIONS)]
        controlled = self._model.tail_controls(own_tail) if own_tail else None
        # For the draws whose last edge passed is each one: their weight, their weighted excess over `low`, their
        # number.
        sums, controls = np.zeros((3, REPLICATIONS, count * (bins + 1))), np.zeros((REPLICATIONS, count))
        points, target = 0, _FIRST_POINTS
        while not points or REPLICATIONS * target * self._cost <= BUDGET:
            for replication, start in product(range(REPLICATIONS), range(points, target, self._block)):
                scores, weights = self._proposal.move(streams[replication].draw(min(self._block, target - start)))
                if controlled:
                    figures, events = controlled(scores)
                    controls[replication] += weights @ events
                else:
                    figures = self._figures(self._model.sample(scores))
                _add(sums[:, replication], figures - low, weights, step, bins)
            points, target = target, 2 * target
            weight, moment, hits = np.cumsum(sums.reshape(3, REPLICATIONS, count, -1)[..., ::-1], axis=-1)[..., ::-1]
            chance, excess, hits = (
                weight / points,
                (moment - (edges - low[:, None]) * weight) / points,
                hits.sum(axis=0),
            )
            unseen: Floats | float = 0.0
            if controlled and own_tail:
                # Where the event is the tail in every draw, three more draws in which it is not could have been missed.
                chance, unseen = (
                    chance - (controls / points - own_tail)[:, :, None],
                    UNSEEN_EVENTS * own_tail * (hits > 0) / np.maximum(hits, 1),
                )
            chance_error, excess_error = (
                _STOPPING_ALLOWANCE * half_width(x, self._options.confidence) for x in (chance, excess)
            )
            yield TailCurves(
                edges,
                chance.mean(axis=0),
                chance_error + unseen,
                excess.mean(axis=0),
                excess_error,
                hits,
                REPLICATIONS * points,
            )


def _add(sums: Floats, over: Floats, weights: Floats, step: Floats, bins: int) -> None:
    """Count in (draws, figures) excesses over the grids' first edges."""
    row, column = np.nonzero(over > 0)
    over = over[row, column]
    # A draw exactly on an edge has not passed it.
    passed = np.ceil(np.minimum(over / np.maximum(step[column], LEAST * over + LEAST), bins + 1)).astype(int)
    cell = column * (bins + 1) + np.maximum(passed - 1, 0)
    for total, terms in zip(sums, (weights[row], weights[row] * over, None), strict=True):
        total += np.bincount(cell, terms, len(total))
