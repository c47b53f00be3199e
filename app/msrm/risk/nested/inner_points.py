"""Normal scores for inner samples: random, or from a Sobol net with its own digital shift in every scenario."""

from functools import lru_cache
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from msrm.risk.compiled import compiled
from msrm.risk.numerics.normal_scores import normal_score
from msrm.risk.numerics.points import BITS, EDGE
from msrm.risk.types import Floats

Digits: TypeAlias = NDArray[np.uint32]


def random_digits(random: np.random.Generator, rows: int, columns: int) -> Digits:
    """Uniform integers of as many bits as a Sobol point has."""
    words = random.bit_generator.random_raw((rows * columns + 1) // 2).view(np.uint32)
    return np.asarray(words[: rows * columns].reshape(rows, columns) >> np.uint32(32 - BITS))


@lru_cache(maxsize=32)
def split_net(dimension: int, count: int, block: int) -> tuple[Digits, Digits]:
    """The first `block` of `count` Sobol points by columns, and by rows the digits that shift it onto each block.

    A net is linear in the bits of its index, so its points at the powers of two generate it.
    """
    engine = scipy.stats.qmc.Sobol(dimension, scramble=False, bits=BITS)
    spans = [np.zeros((1, dimension), dtype=np.uint32)] * 2
    for bit in range(count.bit_length() - 1):
        engine.fast_forward(2**bit - engine.num_generated)
        generator = (engine.random(1) * 2**BITS).astype(np.uint32)
        which = int(2**bit >= block)
        spans[which] = np.vstack([spans[which], spans[which] ^ generator])
    return np.ascontiguousarray(spans[0].T), spans[1]


@compiled
def shifted_scores(points: Digits, shifts: Digits) -> Floats:
    """`N^-1((points XOR shift + 1/2) / 2^30)` for each row of `shifts`: shape (dimension, shifts times points)."""
    size = points.shape[1]
    scores = np.empty((len(points), len(shifts) * size))
    for axis in range(len(points)):
        for row in range(len(shifts)):
            for index in range(size):
                uniform = (points[axis, index] ^ shifts[row, axis]) * 2.0**-BITS + EDGE
                scores[axis, np.uint64(row * size + index)] = normal_score(uniform)
    return scores
