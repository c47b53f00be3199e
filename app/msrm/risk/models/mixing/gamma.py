"""The gamma mixing law, which gives the variance gamma distribution."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.compiled import compiled, vectorised
from msrm.risk.models.mixing.base import Numbers, TransformLaw
from msrm.risk.numerics.blocks import EXPONENT, IMAGINARY, LOG_MGF
from msrm.risk.numerics.elementary import log1p_complex, prefer_wide_vectors
from msrm.risk.numerics.quantile_tables import radius
from msrm.risk.types import Floats

# Excess kurtosis from 3e-8 to 60. Outside this the quantile loses its digits or underflows.
MIN_KAPPA, MAX_KAPPA = 1e-8, 20.0
# The transform falls as `u^(-2 / kappa)`. At a kappa of 2 the density has a pole, and its integral diverges.
MAX_FOURIER_KAPPA = 1.25
# The decay, in logs, at which `decay_rate` is taken: what a contour for a few hundred points reaches.
_DEPTH = 10.0


@dataclass(frozen=True)
class Gamma(TransformLaw):
    """The density is proportional to `w^(1 / kappa - 1) exp(-w / kappa)`, and `C(q) = -log(1 - kappa q) / kappa`."""

    @property
    def q_limit(self) -> float:
        return 1 / self.kappa

    def log_density(self, logs: Floats) -> Floats:
        return np.asarray((logs - np.expm1(logs)) / self.kappa)

    def quantile(self, scores: Floats) -> Floats:
        # W is a chi-square over its 2 / kappa degrees of freedom.
        return np.asarray(radius(-scores, 2 / self.kappa) ** -2)

    def cumulants(self, q: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        slope = 1 / (1 - self.kappa * q)
        return -special.log1p(-self.kappa * q) / self.kappa, slope, self.kappa * slope * slope

    @property
    def decay_rate(self) -> float:
        return _DEPTH * math.sqrt(self.kappa / (2 * math.expm1(self.kappa * _DEPTH)))

    @property
    def decays_fast_enough(self) -> bool:
        return self.kappa <= MAX_FOURIER_KAPPA


@compiled
def real_cumulants(q: float, kappa: float) -> tuple[float, float, float]:
    """`Gamma.cumulants` at one real point."""
    slope = 1 / (1 - kappa * q)
    return -math.log1p(-kappa * q) / kappa, slope, kappa * slope * slope


@vectorised
def transform_block(block: Floats, count: int, kappa: float, slope: bool) -> None:
    """Add `C(q)` to the block's `log M`, or with `slope` replace its `q` by `C'(q)`. It needs `Re q < 1 / kappa`."""
    prefer_wide_vectors()
    if slope:
        for i in range(count):
            rr, ri = 1 - kappa * block[EXPONENT + i], -kappa * block[EXPONENT + IMAGINARY + i]
            inverse = 1 / (rr * rr + ri * ri)
            block[EXPONENT + i], block[EXPONENT + IMAGINARY + i] = rr * inverse, -ri * inverse
        return
    for i in range(count):
        size, angle = log1p_complex(-kappa * block[EXPONENT + i], -kappa * block[EXPONENT + IMAGINARY + i])
        block[LOG_MGF + i] -= size / kappa
        block[LOG_MGF + IMAGINARY + i] -= angle / kappa
