"""Importance sampling for a linear book whose model can only be simulated.

In the model's normal scores, a pilot finds the direction in which the tail lies. The points are turned
so that their first coordinate runs along it, and most of them are moved out to the tail. Where the tail
can be reached in other directions too, each of those gets a share of the points.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.models.base import Simulated
from msrm.risk.numerics.normal_scores import normal_scores
from msrm.risk.numerics.points import Stream
from msrm.risk.numerics.sample_statistics import tail_quantile
from msrm.risk.types import TINY, Floats
from msrm.risk.var_cvar.design_points import TURNS, WIDENING, design_points
from msrm.risk.var_cvar.histogram import Band, WeightedLosses
from msrm.risk.var_cvar.result import CONTRIBUTIONS, TailOptions
from msrm.risk.var_cvar.rqmc import OutputGroup, TailSampler, pilot_band, pilot_tails

_PILOT_POINTS = 4096
# This share of the points stays where it is, so no weight exceeds 8, whatever part of the tail the pilot missed.
_UNMOVED = 1 / 8
# Wider than the normal, the moved points have weights that tame the square of a power tail.
_SPREAD = 1.3
# The other directions together get the share of the points that they have of the tail, within these bounds.
_OTHER_SHARE = (1 / 8, 1 / 2)
# The search for them starts from at most this many points, and does at most this much work.
_MOST_STARTS, _SEARCH_WORK = 128, 1e9
# The score beyond which a uniform cannot be told from 1.
_REACH = 8.2
# The work of a point, in the unit of `BUDGET`: fixed, for each uniform, each member, and each multiplication.
_POINT_COST, _UNIFORM_COST, _MEMBER_COST, _PRODUCT_COST = 300, 90, 4, 1 / 12


@dataclass(frozen=True)
class _Proposal:
    """A mixture. Component `k` has `shares[k]` of the points, and moves them by `shifts[k]` along `directions[k]`.

    `basis` is orthogonal, and its first column is the first direction. The rest of the points stay where they are.
    """

    basis: Floats
    directions: Floats
    shifts: Floats
    shares: Floats

    def scores(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Scores `z` of shape (points, dimension), and weights `1 / (u + sum_k shares_k n(y_k) / (s n(t_k)))`.

        Here `t_k = directions_k . z` and `y_k = (t_k - shifts_k) / s`, for the normal density `n`, the unmoved share
        `u` and the spread `s`. The first uniform picks the component, and what is left of it the score along that.
        """
        edges = np.cumsum([0, _UNMOVED, *self.shares])
        picked = np.searchsorted(edges[1:-1], uniforms[:, 0])
        within = (uniforms[:, 0] - edges[picked]) / np.diff(edges)[picked]
        scores, along = normal_scores(uniforms), np.clip(special.ndtri(within), -_REACH, _REACH)
        scores[:, 0] = np.where(picked == 0, along, self.shifts[picked - 1] + _SPREAD * along)
        scores = scores @ self.basis.T
        # A reflection takes the first direction to each of the others.
        others = np.flatnonzero(picked > 1)
        normals = self.directions[picked[others] - 1] - self.directions[0]
        sizes = np.maximum(np.square(normals).sum(axis=1, keepdims=True), TINY)
        scores[others] -= 2 * normals * (normals * scores[others]).sum(axis=1, keepdims=True) / sizes
        places = scores @ self.directions.T
        ratios = np.exp((places**2 - ((places - self.shifts) / _SPREAD) ** 2) / 2) / _SPREAD
        return scores, 1 / (_UNMOVED + ratios @ self.shares)

    def with_others(self, points: Floats, tail: float) -> "_Proposal":
        """Adds a component for each row of `points`, with shares that go as the roots of their probabilities."""
        radii = np.linalg.norm(points, axis=1)
        chances = special.ndtr(-radii)
        shares = np.clip(chances.sum() / tail, *_OTHER_SHARE) * np.sqrt(chances) / np.sqrt(chances).sum()
        return _Proposal(
            self.basis,
            np.vstack([self.directions, points / radii[:, None]]),
            np.concatenate([self.shifts, radii]),
            np.concatenate([self.shares - shares.sum(), shares]),
        )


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
        unmoved = normal_scores(uniforms)
        scores, weights, losses = unmoved, np.ones(len(uniforms)), self._total(unmoved)
        for tail in pilot_tails(options.tail):
            in_tail = weights * (losses >= tail_quantile(losses, weights / len(weights), tail))
            self._proposal = self._towards(in_tail @ scores / in_tail.sum())
            scores, weights = self._proposal.scores(uniforms)
            losses = self._total(scores)
        self.band = pilot_band(losses, weights / len(weights), options.tail)
        start_work = TURNS * self.dimension * self.cost
        starts = WIDENING * unmoved
        starts = starts[self._total(starts) > self.band.centre][: min(int(_SEARCH_WORK / start_work), _MOST_STARTS)]
        others = design_points(self._total, starts, self.band.centre, options.tail, self._proposal.directions[0])
        if len(others):
            self._proposal = self._proposal.with_others(others, options.tail)
            scores, weights = self._proposal.scores(uniforms)
            self.band = pilot_band(self._total(scores), weights / len(weights), options.tail)
        passes = 3 + len(pilot_tails(options.tail))
        self.pilot_work = passes * (_PILOT_POINTS + 2 * self.dimension) * self.cost + len(starts) * start_work

    def draw(self, uniforms: Floats, band: Band) -> WeightedLosses:
        scores, weights = self._proposal.scores(uniforms)
        members = np.ascontiguousarray(self._sample(scores))
        return WeightedLosses(members.sum(axis=1), weights, members)

    def _sample(self, scores: Floats) -> Floats:
        return self._model.sample(np.clip(scores, -_REACH, _REACH))

    def _total(self, scores: Floats) -> Floats:
        return np.asarray(self._sample(scores).sum(axis=1))

    def _towards(self, centre: Floats) -> _Proposal:
        """The tail's centre has the pilot's noise in every coordinate, and the loss's gradient there has none."""
        steps = np.eye(self.dimension) / 2
        gradient = self._total(centre + steps) - self._total(centre - steps)
        along, size = float(centre @ gradient), float(np.linalg.norm(gradient))
        # Where the two disagree the tail has several lobes, and no gradient speaks for it.
        direction = gradient if along > size * np.linalg.norm(centre) / 2 else centre
        basis = np.linalg.qr(np.column_stack([direction, np.eye(self.dimension)[:, :-1]]))[0]
        main = basis[:, :1].T * (-1 if centre @ basis[:, 0] < 0 else 1)
        return _Proposal(np.hstack([main.T, basis[:, 1:]]), main, main @ centre, np.array([1 - _UNMOVED]))
