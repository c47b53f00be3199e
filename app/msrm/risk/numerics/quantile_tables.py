"""Student's distribution and quantile functions as tables, smooth enough for quasi-Monte Carlo.

Both are needed only as maps between distributions, which are nearly straight lines once their tails are put on a
logarithmic scale. A cubic on a uniform grid then costs a few nanoseconds, where SciPy takes about a microsecond.
"""

from functools import lru_cache

import numpy as np
import scipy
from scipy import special

from msrm.risk.compiled import vectorised
from msrm.risk.numerics.elementary import prefer_wide_vectors
from msrm.risk.types import Floats, Ints

# The tables reach this tail probability, far below that of any draw. Beyond it they go on as straight lines.
_SMALLEST_TAIL = 1e-24
# The tests hold a table of this many cubics to SciPy's own quantiles.
_PIECES = 256
# A point of a 30-bit net has a normal score of at most 6.2.
SCORE_REACH = 7.5
# More than a sum may have parts, or each block of draws would build them all again.
KEPT_TABLES = 512


def radius(scores: Floats, dof: float) -> Floats:
    """`sqrt(dof / chi-square)`, rising with these normal scores. The result has their shape."""
    return np.asarray(np.exp(_log_radius(dof)(scores)))


@lru_cache(maxsize=KEPT_TABLES)
def _log_radius(dof: float) -> "scipy.interpolate.CubicSpline":
    scores = np.linspace(-SCORE_REACH, SCORE_REACH, 4 * _PIECES + 1)
    tail = special.ndtr(-np.abs(scores))
    half = np.where(scores > 0, special.gammaincinv(dof / 2, tail), special.gammainccinv(dof / 2, tail))
    return scipy.interpolate.CubicSpline(scores, np.log(dof / 2 / half) / 2)


class StudentMargins:
    """Maps Student variables with `dof` degrees of freedom to those of equal probability with `margin_dof`."""

    def __init__(self, dof: float, margin_dof: Floats) -> None:
        distinct, self._table_of = np.unique(margin_dof, return_inverse=True)
        reach = np.arcsinh(_upper_quantile(np.array(dof), np.array(_SMALLEST_TAIL)))
        # Denser near 0, where the map bends and the draws are.
        self._step = float(np.sqrt(1 + reach) - 1) / _PIECES
        knots = np.square(1 + self._step * np.arange(_PIECES + 1)) - 1
        values = np.arcsinh(_upper_quantile(distinct[:, None], special.stdtr(dof, -np.sinh(knots))))
        values[:, 0] = 0
        spline = scipy.interpolate.CubicSpline(np.arange(_PIECES + 1), values, axis=1)
        self._tables = np.zeros((len(distinct), _PIECES + 1, 4))
        self._tables[:, :-1] = spline.c.transpose(2, 1, 0)
        slopes = spline(_PIECES, 1)
        self._tables[:, -1, 1:] = np.column_stack([slopes / (2 / self._step + 2 * _PIECES), slopes, values[:, -1]])

    def __call__(self, student: Floats) -> Floats:
        """One column a margin."""
        stretched = np.arcsinh(student)
        _look_up(stretched, self._tables, self._table_of, 1 / self._step)
        return np.asarray(np.sinh(stretched, out=stretched))


def _upper_quantile(dof: Floats, tail: Floats) -> Floats:
    """Through the beta function on the side that keeps its digits."""
    inner, outer = special.betainccinv(0.5, dof / 2, 2 * tail), special.betaincinv(dof / 2, 0.5, 2 * tail)
    return np.asarray(np.sqrt(dof * inner / outer))


@vectorised
def _look_up(values: Floats, tables: Floats, table_of: Ints, density: float) -> None:
    prefer_wide_vectors()
    flat, last, columns = tables.ravel(), tables.shape[1] - 1, values.shape[1]
    offsets, starts = np.empty(columns), np.empty(columns, dtype=np.uint64)
    for row in values:
        # Apart from the look-ups, this loop vectorises.
        for j in range(columns):
            position = (np.sqrt(1 + abs(row[j])) - 1) * density
            piece = min(int(position), last)
            offsets[j], starts[j] = position - piece, 4 * (table_of[j] * (last + 1) + piece)
        for j in range(columns):
            t, at = offsets[j], starts[j]
            found = (flat[at] * t + flat[at + np.uint64(1)]) * t + flat[at + np.uint64(2)]
            row[j] = np.copysign(found * t + flat[at + np.uint64(3)], row[j])
