"""Ways to cover a standard normal vector `z` with lines, on each of which the law of the position is known.

The first uniform of a point is kept for the position, and the rest choose the line. Every line comes with its mirror
image, so that what is odd in a nearly symmetric book cancels.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.compiled import compiled
from msrm.risk.numerics.normal_scores import normal_scores
from msrm.risk.numerics.quantile_tables import radius
from msrm.risk.types import Floats, Ints
from msrm.risk.var_cvar.conditional.separable import LossTable

# Where a line is first looked at, in normal scores. Beyond the ends lies a probability of 1e-12.
_NODES = np.array([-7.0, -5.0, -3.5, -2.25, -1.1, 0.0, 1.1, 2.25, 3.5, 5.0, 7.0])
# At an open end of a line, this share of the draws is pushed outwards, with weights that fall to 0. An unbounded loss
# then has a bounded integrand, without which one extreme draw would skew every replication.
_OUTERMOST = 1 / 4


@dataclass(frozen=True)
class LineBatch:
    """The lines `base + t * direction` by rows, each with a weight, and the uniform for its position.

    `weight_parameters` is what the sampler needs to know of a line to weigh a draw on it.
    """

    bases: Floats
    directions: Floats
    weights: Floats
    uniforms: Floats
    weight_parameters: Floats


@dataclass(frozen=True)
class LineSampler(ABC):
    """Works in the coordinates of the orthogonal `basis`. Unless it says otherwise, a position is standard normal."""

    basis: Floats

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The uniforms of one point."""

    @abstractmethod
    def batch(self, uniforms: Floats, axes: Floats) -> LineBatch:
        """Two lines for each row of `uniforms`, in the space where the basis is `axes`, of shape (scores, rank)."""

    def place(self, batch: LineBatch, lines: Ints, ends: Floats) -> tuple[Floats, Floats, Floats]:
        """One draw in each stratum of `Table.strata`: its position on its line, its scores, and its weight.

        In a stratum `(a, b)` the position has the line's law `F`, cut to that range. The weight is `F(b) - F(a)` times
        the line's. The shapes are (strata,), (strata, scores) and (strata,). Derived here.
        """
        chances, weights = _in_strata(self._above(ends), lines, batch.uniforms, batch.weights)
        positions = self._position(-normal_scores(chances))
        scores = _on_lines(batch.bases, batch.directions, lines, positions)
        return positions, scores, weights * self._reweigh(batch.weight_parameters[lines], positions, scores)

    def _reweigh(self, weight_parameters: Floats, positions: Floats, scores: Floats) -> Floats | float:
        """The factor of a draw's weight that varies along its line. `scores` are the book's."""
        return 1.0

    @property
    def nodes(self) -> Floats:
        """The positions at which a line is first looked at."""
        return self._position(_NODES)

    def _above(self, positions: Floats) -> Floats:
        """The probability beyond each position on a line."""
        return np.asarray(special.ndtr(-positions))

    def _position(self, scores: Floats) -> Floats:
        return scores


@dataclass(frozen=True)
class ParallelLines(LineSampler):
    """Along the basis's first column, for a loss with one main direction. The others are drawn `stretch` as wide.

    For standard normal `y` and stretches `s`, a line through `s y` weighs `prod_j s_j exp(-y_j^2 (s_j^2 - 1) / 2)`.
    """

    stretch: Floats

    @property
    def dimension(self) -> int:
        return len(self.basis)

    def batch(self, uniforms: Floats, axes: Floats) -> LineBatch:
        scores, stretch = normal_scores(uniforms[:, 1:]), self.stretch[1:]
        weights = np.exp(np.log(stretch).sum() - np.square(scores) @ (stretch**2 - 1) / 2) / 2
        bases = (scores * stretch) @ axes[:, 1:].T
        directions = np.tile(axes[:, 0], (2 * len(bases), 1))
        positions = np.concatenate([uniforms[:, 0], 1 - uniforms[:, 0]])
        return LineBatch(
            np.vstack([bases, -bases]), directions, np.tile(weights, 2), positions, np.zeros(len(positions))
        )


@dataclass(frozen=True)
class DirectionalSampling(LineSampler):
    """Rays from `centre`, for a loss that is mostly gamma. Their directions are those of a normal vector times
    `stretch`. They carry the normal law about the centre, and the weights tilt it back.

    The position `t` has the chi distribution, and a draw `c + t d` has the factor `exp(-|c|^2 / 2 - t c . d)`.
    """

    stretch: Floats
    centre: Floats

    @property
    def dimension(self) -> int:
        return len(self.basis) + 1

    def batch(self, uniforms: Floats, axes: Floats) -> LineBatch:
        scores = normal_scores(uniforms[:, 1:])
        stretched = scores * self.stretch
        length = np.linalg.norm(stretched, axis=1)
        # The density of the direction of a stretched normal vector, against the uniform one on the sphere.
        shrink = np.log(np.linalg.norm(scores, axis=1) / length)
        weights = np.exp(np.log(self.stretch).sum() + len(self.basis) * shrink - self.centre @ self.centre / 2) / 2
        stretched /= length[:, None]
        directions, tilts = stretched @ axes.T, stretched @ self.centre
        return LineBatch(
            np.tile(axes @ self.centre, (2 * len(tilts), 1)),
            np.vstack([directions, -directions]),
            np.tile(weights, 2),
            np.tile(uniforms[:, 0], 2),
            np.concatenate([-tilts, tilts]),
        )

    def _reweigh(self, weight_parameters: Floats, positions: Floats, scores: Floats) -> Floats:
        return np.asarray(np.exp(weight_parameters * positions))

    def _above(self, positions: Floats) -> Floats:
        return np.asarray(special.chdtrc(len(self.basis), np.square(positions)))

    def _position(self, scores: Floats) -> Floats:
        # The quantile of the chi distribution.
        return np.asarray(np.sqrt(len(self.basis)) / radius(-scores, float(len(self.basis))))


@dataclass(frozen=True)
class CoordinateLines(LineSampler):
    """Each line moves one of the book's scores, for a tail that any one of many large moves can reach alone.

    The lines of every score cover the whole space, so a draw is shared among them, mostly to those that lose in it.
    """

    loadings: Floats
    table: LossTable

    @property
    def dimension(self) -> int:
        return len(self.basis) + 2

    def batch(self, uniforms: Floats, axes: Floats) -> LineBatch:
        scores, chosen = normal_scores(uniforms[:, 2:]), np.floor(uniforms[:, 1] * len(self.loadings))
        along = self.loadings[chosen.astype(np.int64)]
        bases = (scores - along * (scores * along).sum(axis=1, keepdims=True)) @ axes.T
        return LineBatch(
            np.vstack([bases, -bases]),
            np.tile(along @ axes.T, (2, 1)),
            np.full(2 * len(bases), len(self.loadings) / 2),
            np.concatenate([uniforms[:, 0], 1 - uniforms[:, 0]]),
            np.tile(chosen, 2),
        )

    def _reweigh(self, weight_parameters: Floats, positions: Floats, scores: Floats) -> Floats:
        return self.table.shares(scores, weight_parameters.astype(np.int64))


@compiled
def _in_strata(beyond: Floats, lines: Ints, uniforms: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The probability beyond each stratum's draw, and its weight, from that `beyond` the stratum's upper end."""
    chances, masses = np.empty(len(lines)), np.empty(len(lines))
    for k, line in enumerate(lines):
        first, last = k == 0 or lines[k - 1] != line, k == len(lines) - 1 or lines[k + 1] != line
        uniform, mass = uniforms[line], max((1 if first else beyond[k - 1]) - beyond[k], 0)
        masses[k], depth = mass * weights[line], min(uniform, 1 - uniform) / _OUTERMOST
        if depth < 1 and (last if uniform < 0.5 else first):
            uniform += math.copysign(_OUTERMOST * depth * (1 - depth) ** 2, uniform - 0.5)
            masses[k] *= depth * (4 - 3 * depth)
        chances[k] = beyond[k] + uniform * mass
    return chances, masses


@compiled
def _on_lines(bases: Floats, directions: Floats, lines: Ints, positions: Floats) -> Floats:
    scores = np.empty((len(lines), bases.shape[1]))
    for k, line in enumerate(lines):
        for i in range(bases.shape[1]):
            scores[k, i] = bases[line, i] + positions[k] * directions[line, i]
    return scores
