"""The law that points are drawn from in place of a model's own: in its normal scores, a mixture of shifted normals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from msrm.risk.compiled import vectorised
from msrm.risk.numerics.elementary import exp, prefer_wide_vectors
from msrm.risk.numerics.normal_scores import normal_scores
from msrm.risk.numerics.work import work
from msrm.risk.types import TINY, Floats, Ints

# One point in this many stays where it is, so no weight is larger, whatever part of a tail the pilots missed.
LARGEST_WEIGHT = 8
# A moved component is this much wider along its direction, so that the weights tame the square of a power tail.
_SPREAD = 1.3
# A density ratio beyond the exponential of this is as good as infinite, and a sum of them is still finite.
_LARGEST_LOG = 600.0


@dataclass(frozen=True)
class Proposal:
    """The moved points' `centres` (components, dimension), and their `shares` (components,), which add up to 1.

    With no components, every point stays where it is. A `turn` takes the scores to those of another model. It has
    orthonormal columns, and a row for each score and then for each `extra` one.
    """

    centres: Floats
    shares: Floats
    turn: Floats | None = None

    @classmethod
    def unmoved(cls, dimension: int) -> Self:
        return cls(np.zeros((0, dimension)), np.zeros(0))

    @property
    def uniforms(self) -> int:
        """How many one point takes."""
        return int(self.centres.shape[1]) + bool(len(self.shares))

    @property
    def extra(self) -> int:
        """How many more uniforms the turn takes."""
        return 0 if self.turn is None else len(self.turn) - int(self.centres.shape[1])

    @property
    def cost(self) -> float:
        """The `work` of `move` for one point."""
        return work(values=self.centres.shape[1], functions=len(self.centres), products=self.centres.size)

    def move(self, points: Floats) -> tuple[Floats, Floats]:
        """(draws, `uniforms + extra`) points of the cube to (draws, dimension) scores, and their weights.

        The first coordinate says whether a point is moved, and what is left of it gives the score along its centre's
        direction: the points are most even there, and it is where the tail is entered. The second picks the centre.
        """
        extra = normal_scores(points[:, self.uniforms :])
        if not len(self.shares):
            return self.turned(normal_scores(points[:, : self.uniforms]), extra), np.ones(len(points))
        scores, scaled = normal_scores(points[:, 1 : self.uniforms]), LARGEST_WEIGHT * points[:, 0]
        scores[:, 0] = normal_scores(np.where(scaled < 1, scaled, (scaled - 1) / (LARGEST_WEIGHT - 1)))
        picked = np.where(scaled < 1, -1, np.cumsum(self.shares[:-1]).searchsorted(points[:, 1]))
        _place(scores, picked, self._directions, self._shifts)
        return self.turned(scores, extra), self.weights(self.ratios(scores))

    def turned(self, scores: Floats, extra: Floats) -> Floats:
        return scores if self.turn is None else np.hstack([scores, extra]) @ self.turn

    def ratios(self, scores: Floats) -> Floats:
        """Each component's density over the normal one, draws by components: `phi((t - |c|) / s) / (s phi(t))`.

        Here `t` is the score along the centre `c`, and `s` the spread.
        """
        along = scores @ self._directions.T
        _to_ratios(along, self._shifts)
        return np.asarray(along)

    def weights(self, ratios: Floats) -> Floats:
        """The normal density over that of the whole mixture, with its unmoved points."""
        return np.asarray(LARGEST_WEIGHT / (1 + (LARGEST_WEIGHT - 1) * (ratios @ self.shares)))

    @cached_property
    def _shifts(self) -> Floats:
        return np.asarray(np.linalg.norm(self.centres, axis=1))

    @cached_property
    def _directions(self) -> Floats:
        directions = unit_rows(self.centres)
        directions[~directions.any(axis=1), 0] = 1
        return np.ascontiguousarray(directions)


def unit_rows(rows: Floats) -> Floats:
    """Each row with length 1, unless it is 0."""
    rows = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), TINY)
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), TINY))


@vectorised
def _place(scores: Floats, components: Ints, directions: Floats, shifts: Floats) -> None:
    """Shift each moved row's first score, and then reflect the row so that its first axis becomes the direction."""
    for row in np.flatnonzero(components >= 0):
        z, u, shift = scores[row], directions[components[row]], shifts[components[row]]
        # Of the two mirrors that do it, the one whose normal is the longer.
        sign = 1.0 if u[0] >= 0 else -1.0
        z[0] = -sign * (shift + _SPREAD * z[0])
        depth = sign * z[0]
        for j in range(len(z)):
            depth += u[j] * z[j]
        depth /= 1 + abs(u[0])
        for j in range(len(z)):
            z[j] -= depth * u[j]
        z[0] -= depth * sign


@vectorised
def _to_ratios(along: Floats, shifts: Floats) -> None:
    prefer_wide_vectors()
    for row in range(len(along)):
        for k in range(len(shifts)):
            t = along[row, k]
            y = (t - shifts[k]) * (1 / _SPREAD)
            along[row, k] = exp(min(max((t * t - y * y) / 2, -_LARGEST_LOG), _LARGEST_LOG)) * (1 / _SPREAD)
