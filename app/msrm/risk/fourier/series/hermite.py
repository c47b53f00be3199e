"""The first partial moments of a standard normal, from which the recurrence starts."""

import math

from msrm.risk.compiled import elementary
from msrm.risk.numerics.elementary import mills, normal_density

# Cramer's constant, times the factor that turns the root of the density into the envelope.
_ENVELOPE = 1.0865 * (2 * math.pi) ** -0.25
# The relative rounding of a series' terms: that of `mills`, with room for the recurrence.
ROUNDING = 1e-13


@elementary
def first_moments(h: float) -> tuple[float, float, float, float]:
    """`A_1(h)`, `A_0(h)` and `A_(-1)(h)`, and the envelope `E(h)`."""
    density = normal_density(h)
    rarer = density * mills(abs(h))
    tail = rarer if h > 0 else 1 - rarer
    return density - h * tail, tail, density, _ENVELOPE * math.sqrt(density)
