"""Importance sampling for a linear book whose model can only be simulated.

In the normal scores of the model's uniforms, a pilot finds the direction in which the tail lies. The points are turned
so that their first coordinate runs along it, and most of them are moved out to the tail.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.models.base import Simulated
from msrm.risk.numerics.points import Stream
from msrm.risk.types import Floats
from msrm.risk.var_cvar.histogram import Band, WeightedLosses
from msrm.risk.var_cvar.result import CONTRIBUTIONS, TailOptions
from msrm.risk.var_cvar.rqmc import OutputGroup, TailSampler, pilot_band, pilot_tails, weighted_quantile

_PILOT_POINTS = 4096
# This share of the points stays where it is, so no weight exceeds 8, whatever part of the tail the pilot missed.
_UNMOVED = 1 / 8
# Wider than the normal, the moved points have weights that tame the square of a power tail.
_SPREAD = 1.3
# The score beyond which a uniform cannot be told from 1.
_REACH = 8.2
# The work of a point, in the unit of `BUDGET`: fixed, for each uniform, each member, and each multiplication.
_POINT_COST, _UNIFORM_COST, _MEMBER_COST, _PRODUCT_COST = 300, 90, 4, 1 / 12


@dataclass(frozen=True)
class _Proposal:
    """`basis` is orthogonal, and the points move by `shift` along its first column."""

    basis: Floats
    shift: float

    def scores(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Scores with shape (points, dimension), and weights `n(t) / (u n(t) + (1 - u) n((t - shift) / s) / s)`.

        `t` is the score along the first column, `n` the normal density, `u` the unmoved share and `s` the spread.
        """
        scores, first = special.ndtri(uniforms), uniforms[:, 0]
        unmoved = first < _UNMOVED
        along = special.ndtri(np.where(unmoved, first / _UNMOVED, (first - _UNMOVED) / (1 - _UNMOVED)))
        scores[:, 0] = along = np.where(unmoved, along, self.shift + _SPREAD * along)
        ratio = np.exp((along**2 - ((along - self.shift) / _SPREAD) ** 2) / 2) / _SPREAD
        return scores @ self.basis.T, 1 / (_UNMOVED + (1 - _UNMOVED) * ratio)


class ImportanceSampler(TailSampler):
    """The quantities are the members' losses. The pilot moves the proposal to the tail's mean, a decade at a time."""

    def __init__(self, model: Simulated, options: TailOptions) -> None:
        self._model = model
        self.method, self.dimension = "importance_sampling", model.dimension
        self.groups = {CONTRIBUTIONS: OutputGroup(model.size, float(np.abs(model.mean).sum() + model.sd.sum()))}
        self.sd = float(model.project(np.ones((1, model.size))).sd[0])
        self.typical = model.sd
        products = self.dimension * (self.dimension + model.size)
        self.cost = _POINT_COST + _UNIFORM_COST * self.dimension + _MEMBER_COST * model.size + _PRODUCT_COST * products
        uniforms = Stream(self.dimension, options.sequence, options.seed, 0).draw(_PILOT_POINTS)
        scores, weights = special.ndtri(uniforms), np.ones(len(uniforms))
        losses = self._sample(scores).sum(axis=1)
        for tail in pilot_tails(options.tail):
            in_tail = weights * (losses >= weighted_quantile(losses, weights / len(weights), tail))
            self._proposal = self._towards(in_tail @ scores / in_tail.sum())
            scores, weights = self._proposal.scores(uniforms)
            losses = self._sample(scores).sum(axis=1)
        self.band = pilot_band(losses, weights / len(weights), options.tail)
        self.pilot_work = (1 + len(pilot_tails(options.tail))) * (_PILOT_POINTS + 2 * self.dimension) * self.cost

    def draw(self, uniforms: Floats, band: Band) -> WeightedLosses:
        scores, weights = self._proposal.scores(uniforms)
        members = np.ascontiguousarray(self._sample(scores))
        return WeightedLosses(members.sum(axis=1), weights, members)

    def _sample(self, scores: Floats) -> Floats:
        return self._model.sample(special.ndtr(np.clip(scores, -_REACH, _REACH)))

    def _towards(self, centre: Floats) -> _Proposal:
        """The tail's centre has the pilot's noise in every coordinate, and the loss's gradient there has none."""
        steps = np.eye(self.dimension) / 2
        gradient = (self._sample(centre + steps) - self._sample(centre - steps)).sum(axis=1)
        along, size = float(centre @ gradient), float(np.linalg.norm(gradient))
        # Where the two disagree the tail has several lobes, and no gradient speaks for it.
        direction = gradient if along > size * np.linalg.norm(centre) / 2 else centre
        basis = np.linalg.qr(np.column_stack([direction, np.eye(self.dimension)[:, :-1]]))[0]
        return _Proposal(basis, float(centre @ basis[:, 0]))
