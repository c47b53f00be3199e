"""Independent streams of points in the unit cube, and the intervals that replications give."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np
import scipy
from scipy import special

from msrm.risk.numerics.normal_scores import EDGE, normal_scores
from msrm.risk.types import Floats, Ints

Sequence = Literal["sobol", "random"]

_BITS = 30


class Stream:
    """One replication. Streams that differ in `seed` or `key` are independent."""

    def __init__(self, dimension: int, sequence: Sequence, seed: int, *key: int) -> None:
        self._dimension = dimension
        self._random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
        self._sobol = scipy.stats.qmc.Sobol(dimension, bits=_BITS, rng=self._random) if sequence == "sobol" else None

    def draw(self, count: int) -> Floats:
        """The next `count` points, strictly inside the cube. The first count must be a power of two."""
        if self._sobol is None:
            points = self._random.integers(0, 2**_BITS, (count, self._dimension)) * 2.0**-_BITS
        else:
            points = self._sobol.random(count)
        # The middle of each cell, since a point at exactly 0 has an infinite normal quantile.
        return np.asarray(points + EDGE)

    def scores(self, count: int) -> Floats:
        """The same points as standard normals."""
        return normal_scores(self.draw(count))


class KroneckerStream:
    """Blocks of the points `frac(n sqrt(prime) + shift)`, folded by the tent map. It costs nothing to set up.

    Each block has its own shift. Under one shift, a near relation among the roots can stall the error for millions of
    points. The first coordinate rises evenly through a block, so what it picks gets a run, which is as even as the
    whole.
    """

    def __init__(self, dimension: int, seed: int, *key: int) -> None:
        self._random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
        self._steps = np.append(0, np.sqrt(_primes(dimension - 1)) % 1)

    def draw(self, count: int) -> Floats:
        """The next (count, dimension) points, strictly inside the cube."""
        shift = self._random.random(len(self._steps))
        points = np.outer(np.arange(count), self._steps) + shift
        points = np.abs(2 * (points - np.floor(points)) - 1)
        points[:, 0] = (np.arange(count) + shift[0]) / count
        return np.asarray(np.clip(points, EDGE, 1 - EDGE, out=points))


@lru_cache(maxsize=8)
def _primes(count: int) -> Ints:
    # The nth prime is below n (log n + log log n) from the sixth on.
    sieve = np.ones(int(2 * count * math.log(count + 2)) + 14, dtype=bool)
    for factor in range(2, math.isqrt(len(sieve)) + 1):
        sieve[factor * factor :: factor] = False
    return np.flatnonzero(sieve)[2 : count + 2]


def student_quantile(confidence: float, degrees: float) -> float:
    """How many standard errors a two-sided interval reaches: Student's quantile at `(1 + confidence) / 2`."""
    return float(special.stdtrit(degrees, 0.5 + confidence / 2))


def half_width(replicates: Floats, confidence: float) -> Floats:
    """`t s / sqrt(n)`, of the mean over axis 0, whose `n` entries are independent: (n, ...) to (...)."""
    count = len(replicates)
    return np.asarray(student_quantile(confidence, count - 1) * replicates.std(axis=0, ddof=1) / np.sqrt(count))
