"""The piecewise linear loss of the loss ratio measure."""

import numpy as np
from scipy import sparse

from msrm.risk.losses.base import Hinges, Loss
from msrm.risk.types import Floats


def piecewise_linear(alpha: float, beta: Floats, beta_total: float) -> Loss:
    """`alpha (s+ - beta_total s-) + (1 - alpha) sum(x+ - beta x-)`, where `s = sum(x)`.

    Wang and Xu, (7.1). `beta` has one entry a member.
    """
    common = float(beta.min())
    members, total = sparse.eye_array(len(beta), format="csr"), np.ones((1, len(beta)))
    return Loss(
        slopes=(1 - alpha) * (beta - common),
        hinges=Hinges.of((members, (1 - alpha) * (1 - beta)), (total, alpha * (1 - beta_total))),
        pooled_slope=alpha * beta_total + (1 - alpha) * common,
    )
