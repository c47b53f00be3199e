"""The normal quantile function for the points of a simulation, about twice as fast as SciPy's."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from msrm.risk.compiled import vectorised
from msrm.risk.numerics.elementary import prefer_wide_vectors
from msrm.risk.types import Floats

# The middle of the first cell of a 30-bit net. No point is nearer to a face of the cube.
EDGE = 2.0**-31
_REACH = math.sqrt(-math.log(4 * EDGE * (1 - EDGE)))
# Enough for an error below 1e-9, which is the width of a cell.
_DEGREE = 30


def _ratio(t: Floats) -> Floats:
    """`quantile(u) / (2 u - 1)`, where `sqrt(-log(4 u (1 - u)))` is `(1 + t) / 2` of its reach."""
    square = np.square(_REACH * (1 + t) / 2)
    width = np.sqrt(-np.expm1(-square))
    return np.asarray(
        np.where(width < 0.5, math.sqrt(2) * special.erfinv(width), -special.ndtri(np.exp(-square) / (2 + 2 * width)))
        / width
    )


_COEFFICIENTS = Chebyshev.interpolate(_ratio, _DEGREE).convert(kind=Polynomial).coef[::-1].copy()


def normal_scores(uniforms: Floats) -> Floats:
    """The standard normal quantile of each `u` from `EDGE` to `1 - EDGE`, in any shape.

    It is `2 u - 1` times a polynomial in `sqrt(-log(4 u (1 - u)))`, which interpolates SciPy's `ndtri`.
    """
    flat = uniforms.ravel()
    logs = np.log(4 * flat * (1 - flat))
    _from_logs(logs, flat)
    return logs.reshape(uniforms.shape)


@vectorised
def _from_logs(logs: Floats, uniforms: Floats) -> None:
    prefer_wide_vectors()
    for i in range(len(logs)):
        t, total = math.sqrt(abs(logs[i])) * (2 / _REACH) - 1, 0.0
        for index in range(_DEGREE + 1):
            total = total * t + _COEFFICIENTS[index]
        logs[i] = total * (2 * uniforms[i] - 1)
