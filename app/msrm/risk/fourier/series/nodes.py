"""The series' rule over the mixing variable: as few nodes as an accuracy needs.

The quadrature method has a rule of its own, so that it stays a check on this one.
"""

import math
from functools import lru_cache

import numpy as np

from msrm.risk.models.mixing.base import TransformLaw
from msrm.risk.types import Floats

# The step's share of the one at which the coarser rule's error would just be the accuracy, by its asymptotic rate.
_MARGIN = 0.9
# Below `log W = -3` the steps lengthen exponentially, so a density that falls as a power of `W` takes few nodes.
_STRETCHED_BELOW = 3.0
# There `log W` is -97, and no law that the Fourier methods take has any mass left.
_LEAST = -7.5


@lru_cache(maxsize=16)
def mixing_nodes(law: TransformLaw, accuracy: float, depth: int, most: int) -> tuple[Floats, Floats, float]:
    """Nodes (nodes,), weights (2, nodes) of the trapezoidal rule and of every other node, and the mass left out.

    The variable is `s`, with `log W = s - exp(-s - 3)` up to a constant. The rule reaches until the density is
    `exp(-depth)` of its peak, with at most `most` nodes. The mass left out is weighted by `1 + W`.
    """
    if not law.kappa:
        return np.ones(1), np.ones((2, 1)), 0.0
    digits = -math.log(accuracy)
    step = _MARGIN * min(math.pi**2 / (2 * digits), math.pi * math.sqrt(law.kappa / (2 * digits)))
    s = step * np.arange(1 - most // 2, most // 2)
    s = s[s > _LEAST]
    stretch = math.exp(-_STRETCHED_BELOW) * np.expm1(-s)
    logs = s - stretch
    log_density = law.log_density(logs) + np.log1p(stretch + math.exp(-_STRETCHED_BELOW))
    density = np.exp(log_density - log_density.max())
    mass = density * (1 + np.exp(logs))
    kept = mass > math.exp(-depth)
    # Where the grid itself ends too soon, its last nodes stand for all that lies beyond.
    outside = mass[~kept].sum() + most * (mass[0] + mass[-1])
    weights = np.array([density[kept], (density * (np.arange(len(s)) % 2))[kept]])
    return np.exp(logs[kept]), weights / weights.sum(axis=1, keepdims=True), float(outside / density.sum())
