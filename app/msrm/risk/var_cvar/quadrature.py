"""The tails of a mixture with at most one mixing variable `W`: Gaussian given `W`, and summed over its nodes."""

import numpy as np
from scipy import special

from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.mixing.base import Constant
from msrm.risk.models.mixing.trapezoid import trapezoid
from msrm.risk.types import EPSILON, TINY, Floats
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
    mixing = np.array([np.ones_like(nodes) if part.is_gaussian else nodes for part in model.parts])
    mean = model.location + mixing.T @ [part.drift for part in model.parts]
    sd = np.maximum(np.sqrt(mixing.T @ [part.conditional_variance for part in model.parts]), TINY * model.sd)
    z = (points - mean) / sd
    beyond, height = special.ndtr(-z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    probability, density, excess = weights @ beyond, weights @ (height / sd), weights @ (sd * (height - z * beyond))
    gap = np.maximum(*(np.abs(both[0] - both[1]) / (both[0] + TINY) for both in (probability, excess)))
    rounding = _ROUNDINGS * EPSILON * (1 - 2 * np.log(probability[0] + TINY))
    weighted = (weights[0] * mixing).T
    of_drift, of_covariance = beyond.T @ weighted, (height / sd).T @ weighted
    return TailIntegrals(probability[0], density[0], excess[0], of_drift, of_covariance, gap + rounding, z.size)
