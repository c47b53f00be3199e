"""Common random numbers: similar problems take the draws of one that leads, so that their differences are not noise.

One seed is not enough for that. A model's principal axes and a fitted proposal both jump at the smallest trade. So a
follower takes the leader's scores, turned onto its own axes, with the leader's proposals and numbers of points. None of
that biases an estimate, and each follower still measures its own error.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from msrm.risk.importance.pilots import Figures, Pilot, Thresholds, aim
from msrm.risk.importance.proposal import Proposal, unit_rows
from msrm.risk.models.base import Simulated
from msrm.risk.numerics.points import Stream
from msrm.risk.types import TINY, Floats, Ints

Key = tuple[int, ...]

# On the leader's draws, an error may be this many times the tolerance. Further draws would be noise in the difference.
SLACK = 1.5
# Figures are compared on so many draws that are so many times too wide, where a far option shows.
_WIDE_DRAWS, _WIDER = 512, 4.0
# A figure is like one of the leader's if it has this correlation there, and a tail of about the same probability.
_ALIKE, _TAIL_RATIO = 0.9, 3.0
# Of a difference, in standard deviations.
_STEP = 0.01
# A member whose risk has changed by less than this share counts as unchanged.
_UNCHANGED = 1e-3


@dataclass(frozen=True)
class _Aimed:
    """A leader's pilot. `wide` is (figures, draws), and `tails` has each figure's probability."""

    pilot: Pilot
    wide: Floats
    tails: Floats


@dataclass(frozen=True)
class SharedDraws:
    """What the leader drew, by purpose. One that neither `leads` nor is `following` shares nothing."""

    leads: bool = False
    _places: Ints | None = None
    _models: dict[Key, Simulated] = field(default_factory=dict)
    _aimed: dict[Key, _Aimed] = field(default_factory=dict)
    _stages: dict[Key, list[tuple[int, int]]] = field(default_factory=dict)

    def following(self, places: Ints) -> Self:
        """For a problem whose members have these places among the leader's. A newcomer's is negative."""
        return replace(self, leads=False, _places=places)

    def unmoved(self, model: Simulated, *key: int) -> Proposal:
        """The model's own law."""
        if self.leads:
            self._models[key] = model
        if self._places is None or (leader := self._models.get(key)) is None:
            return Proposal.unmoved(model.dimension)
        return replace(Proposal.unmoved(leader.dimension), turn=_turn(leader, model, self._places))

    def aim(self, model: Simulated, figures: Figures, thresholds: Thresholds, *key: int) -> Pilot:
        """The leader's proposal, if every figure is like one that it was fitted to. Otherwise a new one."""
        plain = self.unmoved(model, *key)

        def figures_at(scores: Floats) -> Floats:
            extra = np.random.default_rng(key).standard_normal((len(scores), plain.extra))
            return figures(model.sample(plain.turned(scores, extra)))

        def described(pilot: Pilot) -> _Aimed:
            wide = figures_at(_WIDER * Stream(plain.uniforms, "sobol", *key, 1).scores(_WIDE_DRAWS))
            beyond = pilot.figures > thresholds(pilot.figures, pilot.weights)
            return _Aimed(pilot, unit_rows((wide - wide[0] - (wide - wide[0]).mean(axis=0)).T), pilot.weights @ beyond)

        if not self.leads and (led := self._aimed.get(key)):
            proposal = replace(led.pilot.proposal, turn=plain.turn)
            own = described(replace(led.pilot, proposal=proposal, figures=figures_at(led.pilot.scores)))
            if _alike(own, led):
                return own.pilot
        pilot = aim(model, figures, thresholds, *key)
        if self.leads:
            self._aimed[key] = described(pilot)
        return pilot

    def drew(self, points: int, number: int, *key: int) -> None:
        """Note a stage of so many points a replication. `number` sets its draws apart from the other stages'."""
        if self.leads:
            self._stages.setdefault(key, []).append((points, number))

    def stages(self, *key: int) -> list[tuple[int, int]]:
        """Those that a follower is to take."""
        return [] if self.leads else self._stages.get(key, [])

    def allowed(self, points: int, *key: int) -> float:
        """The error at which to stop after a stage of so many points, as a multiple of the tolerance."""
        return SLACK if (stages := self.stages(*key)) and points == stages[-1][0] else 1.0


def _alike(own: _Aimed, led: _Aimed) -> bool:
    near = (own.tails[:, None] <= _TAIL_RATIO * led.tails) & (led.tails <= _TAIL_RATIO * own.tails[:, None])
    flat = ~own.wide.any(axis=1)
    return bool((flat | ((own.wide @ led.wide.T >= _ALIKE) & near).any(axis=1)).all())


def _turn(leader: Simulated, model: Simulated, places: Ints) -> Floats | None:
    """The matrix with orthonormal columns under which the leader's scores move the model most as they move the leader.

    It solves the orthogonal Procrustes problem for the two models' slopes, in which the entries that have changed
    least count most. Its rows are the leader's scores, and then any more that the model needs. None is the identity.
    """
    if (first := leader.underlying) and (second := model.underlying) and first.size == second.size:
        leader, model, places = first, second, np.arange(first.size)
    theirs, ours = _slopes(leader), _slopes(model)
    if np.array_equal(theirs, ours):
        return None
    if 1 in (leader.size, model.size):
        theirs, ours = theirs.sum(axis=0, keepdims=True), ours.sum(axis=0, keepdims=True)
    else:
        theirs, ours = theirs[places[places >= 0]], ours[places >= 0]
    growth = np.log(np.linalg.norm(ours, axis=1) + TINY) - np.log(np.linalg.norm(theirs, axis=1) + TINY)
    # Against the median, since the solvers may count the two in different units.
    weights = (_UNCHANGED + np.minimum(np.abs(growth - np.median(growth)), 1)) ** -2 if len(growth) else growth
    # The identity settles the directions that move no entry, such as a mixing variable's.
    matrix = _UNCHANGED * np.eye(max(leader.dimension, model.dimension), model.dimension)
    matrix[: leader.dimension] += unit_rows(theirs).T * weights @ unit_rows(ours)
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


def _slopes(model: Simulated) -> Floats:
    """(entries, dimension), at the scores 0."""
    steps = _STEP * np.eye(model.dimension)
    return np.asarray(model.sample(steps) - model.sample(-steps)).T
