"""The piecewise linear loss of the loss ratio measure."""

from msrm.risk.losses.base import Loss
from msrm.risk.types import Floats


def piecewise_linear(alpha: float, beta: Floats, beta_total: float) -> Loss:
    """`alpha (s+ - beta_total s-) + (1 - alpha) sum(x+ - beta x-)`, where `s = sum(x)`."""
    common = float(beta.min())
    return Loss(
        slopes=(1 - alpha) * (beta - common),
        hinges=(1 - alpha) * (1 - beta),
        pooled_slope=alpha * beta_total + (1 - alpha) * common,
        pooled_hinge=alpha * (1 - beta_total),
    )
