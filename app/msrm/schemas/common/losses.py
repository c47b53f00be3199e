"""The loss functions of a request."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from msrm.risk.losses.base import Loss
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.piecewise_linear import piecewise_linear
from msrm.risk.losses.qpc import qpc
from msrm.risk.losses.weighted_exponential import weighted_exponential
from msrm.schemas.common.base import NonNegative, Positive, Schema, broadcast, pointing_at
from msrm.schemas.common.limits import MAX_MEMBERS

Weight = Annotated[float, Field(strict=True, ge=0, le=1)]
Credit = Annotated[float, Field(strict=True, ge=0, lt=1)]
# exp(rate) normalises the weighted loss, and must stay far inside double precision.
Rate = Annotated[float, Field(strict=True, ge=0, le=100)]


class _Loss(Schema):
    scale: Positive = 1
    """The amount of money that counts as one unit. The problem is solved for `X / scale`."""


class ExponentialLoss(_Loss):
    """`(sum(exp(beta x)) + alpha exp(beta sum(x)) - alpha - d) / (1 + alpha)`"""

    type: Literal["exponential"]
    alpha: NonNegative
    """The systemic weight."""
    beta: NonNegative
    """The risk aversion."""

    def build(self, size: int) -> Loss:
        return exponential(size, self.alpha, self.beta)


class QpcLoss(_Loss):
    """`sum(x) + sum(x+^2) / 2 + alpha * (sum over pairs of x_j+ x_k+) - 1`"""

    type: Literal["qpc"]
    alpha: Weight
    """The systemic weight. Above 1 the loss would not be convex."""

    def build(self, size: int) -> Loss:
        return qpc(size, self.alpha)


class PiecewiseLinearLoss(_Loss):
    """`alpha (s+ - beta_total s-) + (1 - alpha) sum(x+ - beta x-)`, where `s = sum(x)`"""

    type: Literal["piecewise_linear"]
    alpha: Weight
    """The weight of the total."""
    beta: Credit | Annotated[list[Credit], Field(max_length=MAX_MEMBERS, fail_fast=True)]
    """The credit for a member's surplus: one number for all, or one a member."""
    beta_total: Credit | None = None
    """The credit for a surplus of the total. The mean of `beta` if left out."""

    def build(self, size: int) -> Loss:
        beta = broadcast(self.beta, size, "/loss/beta", "one for each member")
        return piecewise_linear(self.alpha, beta, float(np.mean(beta)) if self.beta_total is None else self.beta_total)


class PairwiseLinearLoss(_Loss):
    """`sum(h(x_i)) + alpha * (sum over pairs of h(x_j + x_k))`, where `h(u) = u+ - beta u-`"""

    type: Literal["pairwise_linear"]
    alpha: Annotated[float, Field(strict=True, ge=0, le=1e6)]
    """The weight of each pair, beside 1 for each member."""
    beta: Credit
    """The credit for a surplus."""

    def build(self, size: int) -> Loss:
        return pairwise_linear(size, self.alpha, self.beta)


class WeightedExponentialLoss(_Loss):
    """`(sum(exp(rates x))^power - d^power) / k`, with `k` such that `loss(1, ..., 1) = d`"""

    type: Literal["weighted_exponential"]
    rates: Rate | Annotated[list[Rate], Field(max_length=MAX_MEMBERS, fail_fast=True)]
    """Risk aversions: one number for all, or one a member."""
    power: Annotated[int, Field(strict=True, ge=1, le=2)] = 1

    def build(self, size: int) -> Loss:
        with pointing_at("/loss"):
            return weighted_exponential(broadcast(self.rates, size, "/loss/rates", "one for each member"), self.power)


LossSpec = Annotated[
    ExponentialLoss | QpcLoss | PiecewiseLinearLoss | PairwiseLinearLoss | WeightedExponentialLoss,
    Field(discriminator="type"),
]
