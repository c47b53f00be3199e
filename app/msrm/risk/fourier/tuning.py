"""How a contour is shaped for a family of point sets. These numbers affect an estimate's variance, and never its mean.

They minimise the mean log error over random quadrants: `python -m service_tests.benchmarks.tuning` fits them, and
scores them on quadrants that they were not fitted to.
"""

import math
from typing import NamedTuple

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.types import Floats

# The order of the poles that the damping keeps from, the decay of `M` (in logs) that the map reaches, the map's width
# over the distance to the nearest singularity, and the share of the unit interval that goes out to infinity.
ORDER, DEPTH, WIDTH_FACTOR, EDGE_SHARE = range(4)
# A larger order only cancels more, a double holds no more than `exp(-36)`, and a wider map misses the singularity.
_CAPS = (4.0, 36.0, 3.0, 0.5)
# The `heaviness` at which a contour is midway between the light and the heavy setting: an excess kurtosis of 0.6.
HEAVY = 0.2
_REFERENCE_POINTS = 64


class Setting(NamedTuple):
    """The log of one setting at 64 points, and its slope in the log of the points, for light tails and heavy ones."""

    light: float
    light_slope: float
    heavy: float
    heavy_slope: float


def table(*, order: Setting, depth: Setting, width_factor: Setting, edge_share: Setting) -> Floats:
    """Settings by their four numbers."""
    return np.array([order, depth, width_factor, edge_share], dtype=np.float64)


LATTICE_TUNING = table(
    order=Setting(0.2, 0.48, 1.4, 0),
    depth=Setting(2.24, 0.43, 1.75, 0.41),
    width_factor=Setting(-0.03, 0.3, 0.3, 0),
    edge_share=Setting(-4.8, 0, -6, -0.4),
)
SOBOL_TUNING = table(
    order=Setting(0, -0.1, 1.4, 0),
    depth=Setting(1.2, 0.14, 0.8, 0.12),
    width_factor=Setting(0.05, -0.03, 0, 0.06),
    edge_share=Setting(-3, -0.4, -3.7, -0.4),
)


@compiled
def tuned(tuning: Floats, heaviness: float, points: float) -> tuple[float, float, float, float]:
    """The four settings, in their order, for a rule with this many points in the square."""
    share, size = heaviness / (heaviness + HEAVY), math.log(points / _REFERENCE_POINTS)

    def setting(row: int) -> float:
        light, heavy = tuning[row, 0] + tuning[row, 1] * size, tuning[row, 2] + tuning[row, 3] * size
        return min(math.exp(light + share * (heavy - light)), _CAPS[row])

    return setting(ORDER), setting(DEPTH), setting(WIDTH_FACTOR), setting(EDGE_SHARE)
