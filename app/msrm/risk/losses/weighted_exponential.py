"""The exponential loss with one rate a member."""

import math

import numpy as np
from scipy import special

from msrm.risk.losses.base import Exponentials, Loss
from msrm.risk.types import Floats, IllPosedError


def weighted_exponential(rates: Floats, power: int) -> Loss:
    """`(sum(exp(rates x)) ^ power - d ^ power) / k`, with `k` such that the loss of `(1, ..., 1)` is `d`."""
    if not rates.max() >= 1e-30:
        raise IllPosedError("rates", "no_rate", "Every rate is 0, so there is no loss. Give at least one above 1e-30.")
    size = len(rates)
    # The log of the mean of exp(rates), without overflow for large rates or cancellation for small ones.
    growth = math.log1p(np.expm1(rates).mean()) if rates.max() < 1 else special.logsumexp(rates) - math.log(size)
    log_excess = power * growth + math.log(-math.expm1(-power * growth))
    return Loss(
        np.zeros(size),
        constant=-size * math.exp(-log_excess),
        exponentials=Exponentials(rates, (1 - power) * math.log(size) - log_excess, power),
    )
