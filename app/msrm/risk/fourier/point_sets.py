"""Point sets in the unit square, as 52-bit binary fractions, and how fast their errors fall."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from msrm.risk.types import Floats, Ints

BITS = 52
# A good generator is never rare, so a large lattice looks at this many candidates only.
_CANDIDATES = 2048
# A prediction from a coarse rule is not trusted further than this factor in points.
_MAX_GROWTH = 16
# A lattice's error is about `exp(-c N^0.4)`.
_LATTICE_ORDER = 2.6


@dataclass(frozen=True)
class PointSet:
    """A family of point sets. `digital` ones are shifted by exclusive or, and the others modulo 1.

    `tuning` shapes the contour for the family. Its rows are the damping's order, the depth of decay, the width and the
    edge. A row holds the log of that setting at 64 points and its slope in log points, for light tails and then for
    heavy ones. They minimise the error over random quadrants; they affect the variance, never the mean.
    """

    digital: bool
    shifts: int
    ladder: Ints
    tuning: Floats

    def table(self, size: int) -> Ints:
        """One set, with a row for each coordinate."""
        return _sobol(size) if self.digital else _lattice(size)

    def tables(self, sizes: Ints) -> tuple[Ints, Ints]:
        """All the sets that `sizes` need, side by side, and where each one starts."""
        if (sizes == sizes[0]).all():
            return self.table(int(sizes[0])), np.zeros_like(sizes)
        distinct, index = np.unique(sizes, return_inverse=True)
        return np.hstack([self.table(int(size)) for size in distinct]), (np.cumsum(distinct) - distinct)[index]

    def resized(self, sizes: Ints, accuracy: Floats, gain: Floats) -> Ints:
        """The sizes that should divide by `gain` the errors that are now `accuracy` of their integrands' mass."""
        gain = np.maximum(gain, 1e-30)
        if self.digital:
            growth = gain**0.8
        else:
            # A lattice's digits grow like a power of its size, and the digits that it has tell the constant.
            digits = np.maximum(-np.log(np.maximum(accuracy, 1e-16)), 1) + 1
            growth = np.maximum(1 + np.log(gain) / digits, 0) ** _LATTICE_ORDER
        rung = np.searchsorted(self.ladder, sizes * np.minimum(growth, _MAX_GROWTH))
        return np.asarray(self.ladder[np.minimum(rung, len(self.ladder) - 1)])


@dataclass(frozen=True)
class Randomisation:
    """One randomisation of a rule. Every term gets its own shifts from `key`, so their errors are independent."""

    rule: PointSet
    shifts: int
    key: int


# The small sizes are multiples of the vector width that have an unusually good lattice.
_GOOD_SIZES = (32, 64, 88, 112, 160, 224, 304, 400, 576, 768, 1056, 1456)
LATTICE = PointSet(
    digital=False,
    shifts=8,
    ladder=np.concatenate([_GOOD_SIZES, 2048 * 2 ** (np.arange(15) / 2) // 32 * 32]).astype(np.int64),
    tuning=np.array([[0, 0.48, 1.4, 0], [2.04, 0.38, 1.8, 0.41], [0.17, 0.35, 0.35, 0], [-4.6, 0, -5, 0]]),
)
# A digitally shifted net's error takes few distinct values, so a valid interval needs the published 32 shifts.
SOBOL = PointSet(
    digital=True,
    shifts=32,
    ladder=np.array([64, 1024, 2048, 4096, 2**15, 2**17, 2**19, 2**20]),
    tuning=np.array([[0, -0.1, 1.4, 0], [1, 0.14, 1.2, 0.12], [-0.35, -0.03, 0, 0.06], [-3, 0, -3.5, 0]]),
)


@lru_cache(maxsize=12)
def _sobol(size: int) -> Ints:
    # The error of the first two coordinates stands still from 2^12 to 2^17 points. Those of other pairs keep falling.
    coordinates = [1, 2] if 2**15 <= size <= 2**16 else [2, 4] if 2**17 <= size <= 2**18 else [0, 1]
    points = qmc.Sobol(coordinates[1] + 1, scramble=False).random(size)[:, coordinates]
    return np.ascontiguousarray((points.T * 2.0**BITS).astype(np.int64))


@lru_cache(maxsize=48)
def _lattice(size: int) -> Ints:
    index = np.arange(size)
    return np.asarray(np.stack([index, index * generator(size) % size]) / size * 2.0**BITS).astype(np.int64)


def generator(size: int) -> int:
    """The rank-1 lattice whose short dual vectors are longest: for a Fibonacci number, the Fibonacci lattice.

    Those vectors are the frequencies that the lattice mistakes for a constant, and Euclid's algorithm lists them.
    """
    first = max(1, int(size * 0.382) - _CANDIDATES // 2)
    candidates = np.arange(first, min(first + _CANDIDATES, size // 2 + 1))
    candidates = candidates[np.gcd(candidates, size) == 1]
    far, near = np.full(len(candidates), size), candidates
    before, count = np.zeros_like(near), np.ones_like(near)
    product, length = np.full(len(near), np.inf), np.full(len(near), np.inf)
    while (live := near > 0).any():
        product = np.where(live, np.minimum(product, near * count), product)
        length = np.where(live, np.minimum(length, np.hypot(near, count)), length)
        quotient = far // np.maximum(near, 1) * live
        far, near = near, (far - quotient * near) * live
        before, count = count, before + quotient * count
    return int(candidates[np.argmax(product * length**2)]) if len(candidates) else 1
