"""The work area of the compiled Fourier loops: rows of complex numbers that stay in the first-level cache.

A block is one flat array, so that the compiler sees that its rows do not overlap. Each offset below is that of the real
parts of a row, and the imaginary parts are `IMAGINARY` further.
"""

import numpy as np

from msrm.risk.compiled import compiled, elementary
from msrm.risk.types import Floats

BLOCK = 256
IMAGINARY = BLOCK + 8
# The two coordinates `y` of the contour, each with `dy / (i dx)`; `log M(y)`; and one part's exponent `q`.
Y0, DY0, Y1, DY1, LOG_MGF, EXPONENT = (2 * IMAGINARY * row for row in range(6))


@compiled
def new_block() -> Floats:
    """Zeros, aligned to a cache line, since a vector that straddles two costs twice."""
    raw = np.zeros(EXPONENT + 2 * IMAGINARY + 8)
    start = (-raw.ctypes.data // 8) % 8
    return raw[start:]


@elementary
def times(ar: float, ai: float, br: float, bi: float) -> tuple[float, float]:
    """The real and imaginary parts of `(ar + i ai) (br + i bi)`."""
    return ar * br - ai * bi, ar * bi + ai * br
