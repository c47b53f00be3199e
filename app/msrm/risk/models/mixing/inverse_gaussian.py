"""The inverse Gaussian mixing law, which gives the normal inverse Gaussian distribution (NIG)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from scipy import special

from msrm.risk.compiled import compiled, vectorised
from msrm.risk.models.mixing.base import Numbers, TransformLaw
from msrm.risk.numerics.blocks import EXPONENT, IMAGINARY, LOG_MGF, times
from msrm.risk.numerics.elementary import prefer_wide_vectors
from msrm.risk.numerics.quantile_tables import KEPT_TABLES, SCORE_REACH
from msrm.risk.types import Floats

# Enough for the quantile to give its score back to 1e-6, for a kappa of up to 100.
_KNOTS = 801


@dataclass(frozen=True)
class InverseGaussian(TransformLaw):
    """The density is proportional to `w^(-3/2) exp(-(w - 1)^2 / (2 kappa w))`.

    `C(q) = (1 - sqrt(R)) / kappa` with `R = 1 - 2 kappa q`, as in Ben Hammouda and Nguyen, Example E.2.
    """

    @property
    def q_limit(self) -> float:
        return 0.5 / self.kappa

    def log_density(self, logs: Floats) -> Floats:
        return np.asarray(-2 * np.sinh(logs / 2) ** 2 / self.kappa - logs / 2)

    def quantile(self, scores: Floats) -> Floats:
        return np.asarray(np.exp(_log_quantile(self.kappa)(scores)))

    def cumulants(self, q: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        return _cumulants(q, self.kappa)

    @property
    def decay_rate(self) -> float:
        return 1 / math.sqrt(self.kappa)


def _cumulants(q: Any, kappa: float) -> tuple[Any, Any, Any]:
    root = np.sqrt(1 - 2 * kappa * q)
    slope = 1 / root
    # In this form a small kappa loses no digits.
    return 2 * q / (1 + root), slope, kappa * slope * slope * slope


real_cumulants = compiled(_cumulants)


@vectorised
def transform_block(block: Floats, count: int, kappa: float, slope: bool) -> None:
    """Add `C(q)` to the block's `log M`, or with `slope` replace its `q` by `C'(q)`. It needs `Re R > 0`."""
    prefer_wide_vectors()
    if slope:
        for i in range(count):
            rr, ri = 1 - 2 * kappa * block[EXPONENT + i], -2 * kappa * block[EXPONENT + IMAGINARY + i]
            modulus = math.sqrt(rr * rr + ri * ri)
            scale = 1 / (modulus * math.sqrt(2 * (modulus + rr)))
            block[EXPONENT + i], block[EXPONENT + IMAGINARY + i] = (modulus + rr) * scale, -ri * scale
        return
    for i in range(count):
        qr, qi = block[EXPONENT + i], block[EXPONENT + IMAGINARY + i]
        rr, ri = 1 - 2 * kappa * qr, -2 * kappa * qi
        modulus = math.sqrt(rr * rr + ri * ri)
        real = math.sqrt((modulus + rr) / 2)
        # 2 q / (1 + sqrt(R)), with one division.
        scale = 2 / (real * (1 + 2 * real + modulus))
        cr, ci = times(qr, qi, scale * real * (1 + real), -scale * ri / 2)
        block[LOG_MGF + i] += cr
        block[LOG_MGF + IMAGINARY + i] += ci


@lru_cache(maxsize=KEPT_TABLES)
def _log_quantile(kappa: float) -> "scipy.interpolate.CubicSpline":
    # With t = log(w) / 2, the distribution function is N(a) + exp(2 / kappa) N(-b), where a and b are as below.
    reach = np.arcsinh(SCORE_REACH * np.sqrt(kappa) / 2)
    t = np.linspace(-reach, reach, _KNOTS)
    a, b = 2 * np.sinh(t) / np.sqrt(kappa), 2 * np.cosh(t) / np.sqrt(kappa)
    tail = (special.erfcx(np.abs(a) / np.sqrt(2)) - np.where(a > 0, 1, -1) * special.erfcx(b / np.sqrt(2))) / 2
    tail *= np.exp(-a * a / 2)
    return scipy.interpolate.CubicSpline(np.where(a > 0, -1, 1) * special.ndtri(tail), 2 * t)
