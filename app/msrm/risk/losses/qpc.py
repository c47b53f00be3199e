"""The quadratic loss with pairwise coupling."""

import numpy as np

from msrm.risk.losses.base import Loss


def qpc(size: int, alpha: float) -> Loss:
    """`sum(x) + sum(x+ ^ 2) / 2 + alpha * sum over j < k of x_j+ x_k+ - 1`, for `alpha` in [0, 1].

    Ben Hammouda and Nguyen, (2.3).
    """
    return Loss(np.zeros(size), constant=-1.0, square=1.0, coupling=alpha, pooled_slope=1.0)
