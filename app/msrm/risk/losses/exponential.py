"""The exponential loss with a systemic term."""

import math

import numpy as np

from msrm.risk.losses.base import Exponentials, Loss


def exponential(size: int, alpha: float, beta: float) -> Loss:
    """`(sum(exp(beta x)) + alpha exp(beta sum(x)) - alpha - size) / (1 + alpha)`: Ben Hammouda and Nguyen, (2.2)."""
    systemic = Exponentials(np.array([beta]), math.log(alpha) - math.log1p(alpha)) if alpha > 0 else None
    return Loss(
        np.zeros(size),
        constant=-(alpha + size) / (1 + alpha),
        exponentials=Exponentials(np.full(size, float(beta)), -math.log1p(alpha)),
        pooled_exponential=systemic,
    )
