"""The quantile function of a NIG's mixing variable, smooth enough for quasi-Monte Carlo."""

from functools import lru_cache

import numpy as np
from scipy import interpolate, special

from msrm.risk.types import Floats

# A point of a 30-bit net has a normal score of at most 6.2.
_REACH = 7.5
_KNOTS = 801


def mixing_variable(scores: Floats, kappa: float) -> Floats:
    """The inverse Gaussian of mean 1 and variance `kappa`, at the probabilities that these normal scores have."""
    return np.asarray(np.exp(_log_quantile(kappa)(scores)))


@lru_cache(maxsize=64)
def _log_quantile(kappa: float) -> interpolate.CubicSpline:
    # With t = log(w) / 2, the distribution function is N(a) + exp(2 / kappa) N(-b), where a and b are as below.
    reach = np.arcsinh(_REACH * np.sqrt(kappa) / 2)
    t = np.linspace(-reach, reach, _KNOTS)
    a, b = 2 * np.sinh(t) / np.sqrt(kappa), 2 * np.cosh(t) / np.sqrt(kappa)
    tail = (special.erfcx(np.abs(a) / np.sqrt(2)) - np.where(a > 0, 1, -1) * special.erfcx(b / np.sqrt(2))) / 2
    tail *= np.exp(-a * a / 2)
    return interpolate.CubicSpline(np.where(a > 0, -1, 1) * special.ndtri(tail), 2 * t)
