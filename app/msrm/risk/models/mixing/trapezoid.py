"""Expectations over a mixing variable, by the trapezoidal rule in its logarithm.

The integrands are analytic in a strip around the real axis of `log W`, so halving the step squares the error.
"""

import math
from collections.abc import Callable

import numpy as np

from msrm.risk.models.mixing.base import MixingLaw
from msrm.risk.types import Floats

# The first step is the lesser of this, and this many of the law's own deviations. Either is good to about 1e-14.
_STEP, _STEP_IN_DEVIATIONS = 0.3, 0.45
# What lies this far below the integrand's peak, in logs, adds nothing to a double.
_DEPTH = 50.0
# An event this many deviations out has a Gaussian probability near the least double.
_RAREST = 35.0
# So far from its middle, in `log W`, a Gaussian moment is a pure power of `W` to double precision.
_ASYMPTOTIC = 80.0


def trapezoid(law: MixingLaw, halvings: int = 0, rarest: float = 0.0, power: float = 0.0) -> tuple[Floats, Floats]:
    """Nodes `w` (nodes,) and weights (2, nodes) with `E f(W) = weights @ f(w)`: the rule, and that of every other node.

    Their gap overstates the first rule's error. `f` may grow as `W^power`, and may come from events
    `rarest` deviations out. Where the law's tail is itself a power, the end nodes carry the geometric series beyond.
    """
    logs, log_weights = log_trapezoid(law, halvings, rarest, power, 0.0)
    return np.exp(logs), np.exp(log_weights)


def log_trapezoid(law: MixingLaw, halvings: int, rarest: float, power: float, exponent: float) -> tuple[Floats, Floats]:
    """The logs of the nodes and weights of `trapezoid`, for an `f` that may also grow as `exp(exponent W)`."""
    if not law.log_variance:
        return np.zeros(1), np.zeros((2, 1))

    def height(logs: Floats) -> Floats:
        return law.log_density(logs) + power * np.maximum(logs, 0) + exponent * np.expm1(logs)

    deviation = math.sqrt(law.log_variance)
    step = min(_STEP, _STEP_IN_DEVIATIONS * deviation) / 2**halvings
    depth = _DEPTH + min(rarest, _RAREST) ** 2 / 2
    distances = deviation * 1.08 ** np.arange(math.log(_ASYMPTOTIC / deviation, 1.08))
    distances = np.append(distances, _ASYMPTOTIC + 2 * math.log1p(rarest))
    below, above = (
        2 * math.ceil(max(_reach(f, side * distances, depth) for f in (law.log_density, height)) / step / 2)
        for side in (-1, 1)
    )
    logs = step * np.arange(-below, above + 1)
    log_density, heights = law.log_density(logs), height(logs)
    log_weights = np.array([log_density, np.where(np.arange(len(logs)) % 2, -np.inf, log_density)])
    for rule, stride in enumerate((1, 2)):
        for end, inner in ((0, stride), (-1, -1 - stride)):
            log_weights[rule, end] -= math.log(-math.expm1(min(heights[end] - heights[inner], -1e-300)))
    return logs, log_weights - np.log(np.exp(log_weights).sum(axis=1, keepdims=True))


def _reach(height: Callable[[Floats], Floats], logs: Floats, depth: float) -> float:
    """How far along `logs` the integrand has fallen for good to `depth` below its peak."""
    heights = height(logs)
    alive = np.flatnonzero(heights > max(heights.max(), 0) - depth)
    return abs(float(logs[min(alive.max(initial=0) + 1, len(logs) - 1)]))
