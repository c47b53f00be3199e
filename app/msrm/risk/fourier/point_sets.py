"""Point sets in the unit square, as 52-bit binary fractions, and how fast their errors fall."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from msrm.risk.fourier.tuning import LATTICE_TUNING, SOBOL_TUNING
from msrm.risk.types import EPSILON, TINY, Floats, Ints

BITS = 52
# A good generator is never rare, so a large lattice looks at this many candidates only.
_CANDIDATES = 2048
# A prediction from a coarse rule is not trusted further than this factor in points.
_MAX_GROWTH = 16
# A lattice's error is about `exp(-c N^0.4)`.
_LATTICE_ORDER = 2.6
# A net's error falls about as the points to the power -1.25 on these integrands.
_NET_ORDER = 0.8
# The golden section, near which the best generators lie.
_GOLDEN = 0.382


@dataclass(frozen=True)
class PointSet:
    """A family of point sets. `digital` ones are shifted by exclusive or, and the others modulo 1.

    `sizes` are the numbers of points that an adaptive solve may take, and `tuning` shapes the contour for the family.
    """

    digital: bool
    shifts: int
    sizes: Ints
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
        gain = np.maximum(gain, TINY)
        if self.digital:
            growth = gain**_NET_ORDER
        else:
            # A lattice's digits grow like a power of its size, and the digits that it has tell the constant.
            digits = np.maximum(-np.log(np.maximum(accuracy, EPSILON)), 1) + 1
            growth = np.maximum(1 + np.log(gain) / digits, 0) ** _LATTICE_ORDER
        return self.at_least(sizes * np.minimum(growth, _MAX_GROWTH))

    def at_least(self, points: Floats | Ints) -> Ints:
        """For each entry, the smallest of `sizes` with that many points, or the largest of all."""
        return np.asarray(self.sizes[np.minimum(np.searchsorted(self.sizes, points), len(self.sizes) - 1)])


@dataclass(frozen=True)
class Randomisation:
    """One randomisation of a point set. Every term gets its own shifts from `key`, so their errors are independent."""

    point_set: PointSet
    shifts: int
    key: int

    def apart(self, family: int) -> "Randomisation":
        """With shifts that are independent of those of every other family of terms."""
        return Randomisation(self.point_set, self.shifts, (self.key ^ (family * 0x0123_4567_89AB_CDEF)) % 2**62)


# The small sizes are multiples of the vector width that have an unusually good lattice.
_GOOD_SIZES = (32, 64, 88, 112, 160, 224, 304, 400, 576, 768, 1056, 1456)
LATTICE = PointSet(
    digital=False,
    shifts=8,
    sizes=np.concatenate([_GOOD_SIZES, 2048 * 2 ** (np.arange(15) / 2) // 32 * 32]).astype(np.int64),
    tuning=LATTICE_TUNING,
)
# A digitally shifted net's error takes few distinct values, so a valid interval needs the published 32 shifts.
SOBOL = PointSet(
    digital=True,
    shifts=32,
    sizes=np.array([64, 1024, 2048, 4096, 2**15, 2**17, 2**19, 2**20]),
    tuning=SOBOL_TUNING,
)


@lru_cache(maxsize=12)
def _sobol(size: int) -> Ints:
    # The error of the first two coordinates stands still from 2^12 to 2^17 points. Those of other pairs keep falling.
    coordinates = [1, 2] if 2**15 <= size <= 2**16 else [2, 4] if 2**17 <= size <= 2**18 else [0, 1]
    points = scipy.stats.qmc.Sobol(coordinates[1] + 1, scramble=False).random(size)[:, coordinates]
    return np.ascontiguousarray((points.T * 2.0**BITS).astype(np.int64))


@lru_cache(maxsize=48)
def _lattice(size: int) -> Ints:
    index = np.arange(size)
    return np.asarray(np.stack([index, index * generator(size) % size]) / size * 2.0**BITS).astype(np.int64)


def generator(size: int) -> int:
    """The rank-1 lattice whose short dual vectors are longest: for a Fibonacci number, the Fibonacci lattice.

    Those vectors are the frequencies that the lattice mistakes for a constant, and Euclid's algorithm lists them.
    """
    first = max(1, int(size * _GOLDEN) - _CANDIDATES // 2)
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
