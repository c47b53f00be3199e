"""The normal quantile function for the points of a simulation, several times as fast as SciPy's."""

import math

import numpy as np
from scipy import special

from msrm.risk.compiled import compiled, elementary
from msrm.risk.types import Floats

# The quantile is a cubic on each of 128 cells in every octave of the probability, which is right to 1e-10.
_CELL_BITS = 7
_FRACTION_BITS = 52 - _CELL_BITS
# A double below 1 is at least 2^-53 from it.
_OCTAVES = 54


def _cubics() -> Floats:
    """(cells, 4): Hermite's cubic through SciPy's values and their slopes, from `2^-_OCTAVES` to just above a half."""
    cells = np.arange((_OCTAVES - 1) * 2**_CELL_BITS + 2)
    knots = np.ldexp(1 + cells % 2**_CELL_BITS / 2**_CELL_BITS, cells // 2**_CELL_BITS - _OCTAVES)
    scores = special.ndtri(knots)
    slopes, rise = math.sqrt(2 * math.pi) * np.exp(scores**2 / 2), np.diff(scores)
    left, right = slopes[:-1] * np.diff(knots), slopes[1:] * np.diff(knots)
    return np.column_stack([left + right - 2 * rise, 3 * rise - 2 * left - right, left, scores[:-1]])


_CUBICS = _cubics()


@elementary
def normal_score(uniform: float) -> float:
    """The standard normal quantile. Whatever is within `2^-54` of 0 or 1, or beyond, is taken to be that far inside."""
    # The leading bits of a double number the table's cell.
    bits = np.float64(max(2.0**-_OCTAVES, min(uniform, 1 - uniform))).view(np.int64)
    cell = np.uint64((bits >> _FRACTION_BITS) - ((1023 - _OCTAVES) << _CELL_BITS))
    x = (bits & (2**_FRACTION_BITS - 1)) * 2.0**-_FRACTION_BITS
    score = ((_CUBICS[cell, 0] * x + _CUBICS[cell, 1]) * x + _CUBICS[cell, 2]) * x + _CUBICS[cell, 3]
    return math.copysign(score, uniform - 0.5)


def normal_scores(uniforms: Floats) -> Floats:
    """`normal_score` of each entry, in any shape."""
    scores = np.array(uniforms, order="C")
    _in_place(scores.reshape(-1))
    return scores


@compiled
def _in_place(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = normal_score(values[i])
