"""The tails of a mixture with at most one mixing variable `W`: Gaussian given `W`, and summed over its nodes."""

import math

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.mixing.base import Constant
from msrm.risk.models.mixing.trapezoid import trapezoid
from msrm.risk.types import EPSILON, TINY, Floats, Mask
from msrm.risk.var_cvar.tail_integrals import TailIntegrals

# With one halving, even the coarser rule, which gives the error, is at rounding.
_HALVINGS = 1
# Each node's term carries a few roundings of `z^2 / 2`, the exponent of its normal tail.
_ROUNDINGS = 8


def by_quadrature(model: Mixture, points: Floats) -> TailIntegrals:
    """At (entries,) points. Given `W`, an entry is normal with mean `u` and deviation `s`, and with `z = (v - u) / s`:

    `P(S > v) = N(-z)`, and `E (S - v)+ = s (phi(z) - z N(-z))`. Every entry must have some risk.
    """
    law = model.mixed_parts[0].mixing if model.mixed_parts else Constant()
    rarest = float((np.abs(points - model.mean) / model.sd).max())
    # An infinite mean leaves the probability and the density, and the caller does not ask for the rest.
    nodes, weights = trapezoid(law, _HALVINGS, rarest, power=0.5 if law.moment_limit > 0.5 else 0.0)
    parts = np.array([[part.drift, part.conditional_variance] for part in model.parts], dtype=np.float64)
    mixed = np.array([not part.is_gaussian for part in model.parts])
    sums, by_part = _summed(
        points - model.location, TINY * model.sd, parts, mixed, nodes, np.ascontiguousarray(weights)
    )
    (probability, density, excess, error), (of_drift, of_covariance) = sums, by_part
    return TailIntegrals(probability, density, excess, of_drift, of_covariance, error, len(nodes) * model.size)


@compiled
def _summed(
    gaps: Floats, least_sd: Floats, parts: Floats, mixed: Mask, nodes: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The fields of `TailIntegrals`: (4, entries) and (2, entries, parts).

    `gaps` are the points less the locations, and `parts` is (parts, 2, entries): the drifts and the variances.
    """
    sums, by_part = np.zeros((4, len(gaps))), np.zeros((2, len(gaps), len(parts)))
    for entry in range(len(gaps)):
        coarse_probability = coarse_excess = 0.0
        for node in range(len(nodes)):
            gap, variance, weight = gaps[entry], 0.0, weights[0, node]
            for part in range(len(parts)):
                mixing = nodes[node] if mixed[part] else 1.0
                gap, variance = gap - mixing * parts[part, 0, entry], variance + mixing * parts[part, 1, entry]
            sd = max(math.sqrt(variance), least_sd[entry])
            z = gap / sd
            beyond, height = math.erfc(z / math.sqrt(2)) / 2, math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            excess = sd * (height - z * beyond)
            sums[0, entry] += weight * beyond
            sums[1, entry] += weight * height / sd
            sums[2, entry] += weight * excess
            coarse_probability += weights[1, node] * beyond
            coarse_excess += weights[1, node] * excess
            for part in range(len(parts)):
                mixing = nodes[node] if mixed[part] else 1.0
                by_part[0, entry, part] += weight * mixing * beyond
                by_part[1, entry, part] += weight * mixing * height / sd
        probability, excess = sums[0, entry], sums[2, entry]
        gap = max(
            abs(probability - coarse_probability) / (probability + TINY), abs(excess - coarse_excess) / (excess + TINY)
        )
        sums[3, entry] = gap + _ROUNDINGS * EPSILON * (1 - 2 * math.log(probability + TINY))
    return sums, by_part
