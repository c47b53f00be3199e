"""Independent streams of points in the unit cube, and the intervals that replications give."""

from typing import Literal

import numpy as np
from scipy import special

from msrm.risk.types import Floats

Sequence = Literal["sobol", "random"]

_BITS = 30


class Stream:
    """One replication. Streams that differ in `seed` or `key` are independent."""

    def __init__(self, dimension: int, sequence: Sequence, seed: int, *key: int) -> None:
        # Imported here because scipy.stats takes half a second, and the Fourier methods do without it.
        from scipy.stats import qmc

        self._dimension = dimension
        self._random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
        self._sobol = qmc.Sobol(dimension, bits=_BITS, rng=self._random) if sequence == "sobol" else None

    def draw(self, count: int) -> Floats:
        """The next `count` points, strictly inside the cube. The first count must be a power of two."""
        if self._sobol is None:
            points = self._random.integers(0, 2**_BITS, (count, self._dimension)) * 2.0**-_BITS
        else:
            points = self._sobol.random(count)
        # The middle of each cell, since a point at exactly 0 has an infinite normal quantile.
        return np.asarray(points + 2.0 ** -(_BITS + 1))


def student_quantile(confidence: float, degrees: float) -> float:
    """How many standard errors a two-sided interval reaches: Student's quantile at `(1 + confidence) / 2`."""
    return float(special.stdtrit(degrees, 0.5 + confidence / 2))


def half_width(replicates: Floats, confidence: float) -> Floats:
    """`t s / sqrt(n)`, of the mean over axis 0, whose `n` entries are independent: (n, ...) to (...)."""
    count = len(replicates)
    return np.asarray(student_quantile(confidence, count - 1) * replicates.std(axis=0, ddof=1) / np.sqrt(count))
