"""Two ways to sweep a standard normal vector with lines, on each of which the law of the position is known.

Parallel lines suit a loss with one main direction, and rays from the origin suit one that is mostly gamma. The first
uniform of a point is kept for the position, and the rest choose the line. Every line comes with its mirror image,
so that what is odd in a nearly symmetric book cancels.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import interpolate, special

from app.risk.types import Floats

# Where a line is first looked at, in normal scores. Beyond the ends lies a probability of 1e-12.
_NODES = np.array([-7.0, -5.0, -3.5, -2.25, -1.1, 0.0, 1.1, 2.25, 3.5, 5.0, 7.0])
_RAREST = 1e-16


@dataclass(frozen=True)
class Bundle:
    """The lines `base + t * direction` by rows, each with a weight and the uniform for its position."""

    bases: Floats
    directions: Floats
    weights: Floats
    uniforms: Floats


@dataclass(frozen=True)
class Sweep(ABC):
    """`basis` is orthogonal. Along its columns the lines are drawn `stretch` times as widely, and weighted for it."""

    basis: Floats
    stretch: Floats

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @property
    @abstractmethod
    def nodes(self) -> Floats: ...

    @abstractmethod
    def bundle(self, uniforms: Floats, axes: Floats) -> Bundle:
        """In the coordinates where the columns of the basis are the columns of `axes`."""

    @abstractmethod
    def above(self, positions: Floats) -> Floats:
        """The probability beyond each position on a line."""

    @abstractmethod
    def _position(self, scores: Floats) -> Floats: ...

    def position(self, above: Floats) -> Floats:
        return self._position(-special.ndtri(np.clip(above, _RAREST, 1 - _RAREST)))


class Parallel(Sweep):
    """Along the first column of the basis."""

    @property
    def dimension(self) -> int:
        return len(self.basis)

    @property
    def nodes(self) -> Floats:
        return _NODES

    def bundle(self, uniforms: Floats, axes: Floats) -> Bundle:
        scores, stretch = special.ndtri(uniforms[:, 1:]), self.stretch[1:]
        weights = np.exp(np.log(stretch).sum() - np.square(scores) @ (stretch**2 - 1) / 2) / 2
        bases = (scores * stretch) @ axes[:, 1:].T
        directions = np.tile(axes[:, 0], (2 * len(bases), 1))
        positions = np.concatenate([uniforms[:, 0], 1 - uniforms[:, 0]])
        return Bundle(np.vstack([bases, -bases]), directions, np.tile(weights, 2), positions)

    def above(self, positions: Floats) -> Floats:
        return np.asarray(special.ndtr(-positions))

    def _position(self, scores: Floats) -> Floats:
        return scores


class Radial(Sweep):
    @property
    def dimension(self) -> int:
        return len(self.basis) + 1

    @property
    def nodes(self) -> Floats:
        return self._position(_NODES)

    def bundle(self, uniforms: Floats, axes: Floats) -> Bundle:
        scores = special.ndtri(uniforms[:, 1:])
        stretched = scores * self.stretch
        length = np.linalg.norm(stretched, axis=1)
        # The density of the direction of a stretched normal vector, against the uniform one on the sphere.
        shrink = np.log(np.linalg.norm(scores, axis=1) / length)
        weights = np.exp(np.log(self.stretch).sum() + len(self.basis) * shrink) / 2
        directions = (stretched / length[:, None]) @ axes.T
        directions = np.vstack([directions, -directions])
        return Bundle(np.zeros_like(directions), directions, np.tile(weights, 2), np.tile(uniforms[:, 0], 2))

    def above(self, positions: Floats) -> Floats:
        return np.asarray(special.chdtrc(len(self.basis), np.square(positions)))

    def _position(self, scores: Floats) -> Floats:
        return np.asarray(np.exp(_log_radius(len(self.basis))(scores)))


@lru_cache(maxsize=16)
def _log_radius(dimension: int) -> interpolate.CubicSpline:
    """The chi distribution's quantile against the normal score: right to 1e-12, and far faster than inverting."""
    scores = np.linspace(-8.5, 8.5, 1701)
    rare = special.ndtr(-np.abs(scores))
    half = np.where(scores < 0, special.gammaincinv(dimension / 2, rare), special.gammainccinv(dimension / 2, rare))
    return interpolate.CubicSpline(scores, np.log(2 * half) / 2)
