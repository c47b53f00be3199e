"""Normal scores for inner samples: random, or from a Sobol net with its own digital shift in every scenario."""

from functools import lru_cache
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import special

from msrm.risk.compiled import compiled
from msrm.risk.types import Floats

Digits: TypeAlias = NDArray[np.uint32]

_BITS = 30
# The quantile is a cubic on each of 32 cells in every octave of the probability, which is right to 1e-8.
_CELL_BITS = 5
_FRACTION_BITS = 52 - _CELL_BITS


def random_digits(random: np.random.Generator, rows: int, columns: int) -> Digits:
    """Uniform integers of as many bits as a Sobol point has."""
    words = random.bit_generator.random_raw((rows * columns + 1) // 2).view(np.uint32)
    return np.asarray(words[: rows * columns].reshape(rows, columns) >> np.uint32(32 - _BITS))


@lru_cache(maxsize=32)
def split_net(dimension: int, count: int, block: int) -> tuple[Digits, Digits]:
    """The first `block` of `count` Sobol points by columns, and by rows the digits that shift it onto each block.

    A net is linear in the bits of its index, so its points at the powers of two generate it.
    """
    engine = scipy.stats.qmc.Sobol(dimension, scramble=False, bits=_BITS)
    spans = [np.zeros((1, dimension), dtype=np.uint32)] * 2
    for bit in range(count.bit_length() - 1):
        engine.fast_forward(2**bit - engine.num_generated)
        generator = (engine.random(1) * 2**_BITS).astype(np.uint32)
        which = int(2**bit >= block)
        spans[which] = np.vstack([spans[which], spans[which] ^ generator])
    return np.ascontiguousarray(spans[0].T), spans[1]


def normal_scores(points: Digits, shifts: Digits) -> Floats:
    """`N^-1((points XOR shift + 1/2) / 2^30)` for each row of `shifts`: shape (dimension, shifts times points)."""
    scores = np.empty((len(points), len(shifts) * points.shape[1]))
    _scores(points, shifts, _quantile_table(), scores)
    return scores


@lru_cache(maxsize=1)
def _quantile_table() -> Floats:
    cells = np.arange(_BITS * 2**_CELL_BITS + 1)
    knots = np.ldexp(1 + cells % 2**_CELL_BITS / 2**_CELL_BITS, cells // 2**_CELL_BITS - _BITS - 1)
    scores = special.ndtri(knots)
    spline = scipy.interpolate.CubicHermiteSpline(knots, scores, np.sqrt(2 * np.pi) * np.exp(scores**2 / 2))
    return np.ascontiguousarray(spline.c.T * np.diff(knots)[:, None] ** np.arange(3, -1, -1))


@compiled
def _scores(points: Digits, shifts: Digits, table: Floats, scores: Floats) -> None:
    size = points.shape[1]
    for axis in range(len(points)):
        for row in range(len(shifts)):
            for index in range(size):
                digits = np.int64(points[axis, index] ^ shifts[row, axis])
                upper = digits >> (_BITS - 1)
                # Twice the distance from the nearer end. As a double, its leading bits number the table's cell.
                distance = 2 * ((digits ^ -upper) & (2**_BITS - 1)) + 1
                bits = np.float64(distance).view(np.int64)
                cell = np.uint64((bits >> _FRACTION_BITS) - (1023 << _CELL_BITS))
                x = (bits & (2**_FRACTION_BITS - 1)) * 2.0**-_FRACTION_BITS
                score = ((table[cell, 0] * x + table[cell, 1]) * x + table[cell, 2]) * x + table[cell, 3]
                scores[axis, np.uint64(row * size + index)] = score * (1 - 2 * upper)
