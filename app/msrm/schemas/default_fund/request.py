"""The request of `POST /v1/default-funds`."""

from typing import Annotated

from pydantic import Field

from msrm.schemas.allocation.request import AllocationSolver
from msrm.schemas.common.base import Name, NonNegative, Positive, Schema
from msrm.schemas.common.limits import MAX_MEMBERS
from msrm.schemas.common.losses import LossSpec, QpcLoss
from msrm.schemas.common.rules import Count, CoverLevel, MarginRule
from msrm.schemas.models.distributions import ModelSpec, ScenariosModel
from msrm.schemas.portfolio.request import Portfolio
from msrm.schemas.what_if.request import WhatIfs

Amounts = Annotated[list[NonNegative], Field(max_length=MAX_MEMBERS, fail_fast=True)]
Affiliates = Annotated[list[Name], Field(min_length=1, max_length=MAX_MEMBERS, fail_fast=True)]


class CoverSize(Schema):
    """A group's uncovered loss is the sum over its members of `(X_i - margin_i)+`. In each outcome the `cover` largest
    are added up. Give either `stress` or `level`."""

    cover: Count = 2
    """How many groups default together."""
    buffer: Annotated[float, Field(strict=True, ge=0, le=100)] = 0
    """The share that is added: 0.1 is 10 %."""
    stress: ScenariosModel | None = None
    """The size covers the worst of these, whatever their weights. They are scenarios of the model's factors."""
    level: CoverLevel | None = None
    """The size covers the VaR at this level, under the model."""


class DefaultFundRequest(Schema):
    portfolio: Portfolio | None = None
    model: ModelSpec
    loss: LossSpec = QpcLoss(type="qpc", alpha=1)
    """What the split minimises. Only the exponential losses need a scale."""
    margin: NonNegative | Amounts | MarginRule
    """One amount a member, one for all, or a statistic of each member's own loss."""
    groups: Annotated[dict[Name, Affiliates], Field(max_length=MAX_MEMBERS)] | None = None
    """Affiliates, who default together, by the name of their group. Any other member is a group by itself."""
    size: NonNegative | CoverSize
    floor: NonNegative | Amounts = 0
    """The least contribution: one amount for all, or one a member."""
    round_to: Positive | None = None
    """Each contribution is rounded up to a multiple of this."""
    split_level: CoverLevel | None = None
    """For the split alone, the losses are stretched until the fund just covers them at this level. If it is left out
    and the fund covers every loss that the model shows, it is 0.99."""
    solver: AllocationSolver = AllocationSolver()
    what_if: WhatIfs | None = None
