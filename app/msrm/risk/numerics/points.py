"""Independent streams of points in the unit cube, and the intervals that replications give."""

from typing import Literal

import numpy as np
import scipy
from scipy import special

from msrm.risk.numerics.normal_scores import normal_scores
from msrm.risk.types import Floats

Sequence = Literal["sobol", "random"]

BITS = 30
# The middle of the first cell. A point at exactly 0 would have an infinite normal quantile.
EDGE = 2.0 ** -(BITS + 1)


class Stream:
    """One replication. Streams that differ in `seed` or `key` are independent.

    Coordinates beyond the 21,201 that Sobol points have are random. So are `extra` ones, which change no other.
    """

    def __init__(self, dimension: int, sequence: Sequence, seed: int, *key: int, extra: int = 0) -> None:
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
        even = min(dimension, scipy.stats.qmc.Sobol.MAXDIM) if sequence == "sobol" else 0
        self._sobol = scipy.stats.qmc.Sobol(even, bits=BITS, rng=random) if even else None
        self._uneven = [(random, dimension - even)] if dimension > even else []
        self._uneven += [(random.spawn(1)[0], extra)] if extra else []

    def draw(self, count: int) -> Floats:
        """The next `count` points, each in the middle of its cell. The first count must be a power of two."""
        parts = [self._sobol.random(count)] if self._sobol else []
        parts += [random.integers(0, 2**BITS, (count, width)) * 2.0**-BITS for random, width in self._uneven]
        return np.asarray((parts[0] if len(parts) == 1 else np.hstack(parts)) + EDGE)

    def scores(self, count: int) -> Floats:
        """The same points as standard normals."""
        return normal_scores(self.draw(count))


def power_of_two(limit: float) -> int:
    """The largest that is at most `limit`, and at least 1. So many Sobol points make a net."""
    return 1 << max(int(limit), 1).bit_length() - 1


def student_quantile(confidence: float, degrees: float) -> float:
    """How many standard errors a two-sided interval reaches: Student's quantile at `(1 + confidence) / 2`."""
    return float(special.stdtrit(degrees, 0.5 + confidence / 2))


def half_width(replicates: Floats, confidence: float) -> Floats:
    """`t s / sqrt(n)`, of the mean over axis 0, whose `n` entries are independent: (n, ...) to (...)."""
    count = len(replicates)
    return np.asarray(student_quantile(confidence, count - 1) * replicates.std(axis=0, ddof=1) / np.sqrt(count))
