"""The request of `POST /v1/allocations`."""

from typing import Annotated, Literal

from pydantic import Field

from msrm.risk.allocation.problem import Method
from msrm.schemas.common.base import Confidence, NonNegative, Number, Schema, Seed
from msrm.schemas.common.limits import MAX_MEMBERS, MAX_POINTS, MAX_SHIFTS
from msrm.schemas.common.losses import LossSpec
from msrm.schemas.common.rules import SizingRule
from msrm.schemas.models.distributions import ModelSpec
from msrm.schemas.portfolio.request import Portfolio
from msrm.schemas.portfolio.resampling import Resamples
from msrm.schemas.what_if.request import WhatIfs

Bound = Number | Annotated[list[Number | None], Field(max_length=MAX_MEMBERS, fail_fast=True)] | None


class Measure(Schema):
    """The constraint is `E loss(X - m) <= threshold + risk_tolerance * sum(m)`, in units of `loss.scale`.

    With `total`, it is `sum(m) = total` instead, and the split is the one of least expected loss.
    """

    total: Number | SizingRule | None = None
    """An amount of money, or a rule that sizes it. Only the exponential losses then need a scale."""
    threshold: Number = 0
    risk_tolerance: NonNegative = 0
    """0 gives the shortfall measure, and more the loss ratio measure."""
    lower: Bound = None
    """The least capital, in money: one number for all, or one a member, null for none."""
    upper: Bound = None
    """The most capital, in the same way."""


class AllocationSolver(Schema):
    method: Literal["auto", Method] = "auto"
    """`auto` is `fourier_rqmc` wherever it can take the model, else `quadrature`, and otherwise `saa`."""
    rtol: Annotated[float, Field(strict=True, ge=1e-15, le=1)] | None = None
    """Bounds each half-width, relative to `max(abs(m_i), sd(X_i))` or to lambda. 1e-6, or 1e-2 when sampling."""
    confidence: Confidence = 0.95
    seed: Seed = 0
    sequence: Literal["lattice", "sobol", "random"] | None = None
    """The Fourier methods take `lattice` (the default) or `sobol`. Sampling takes `sobol` (the default) or `random`."""
    points: Annotated[int, Field(strict=True, ge=8, le=MAX_POINTS)] | None = None
    """For each shift. Given this, the budget is fixed."""
    shifts: Annotated[int, Field(strict=True, ge=2, le=MAX_SHIFTS)] | None = None
    """Independent replications."""
    cross_check: Annotated[bool, Field(strict=True)] = False
    """Solve again by an unrelated method, and report the gap."""
    resamples: Resamples = 0


class AllocationRequest(Schema):
    portfolio: Portfolio | None = None
    model: ModelSpec
    loss: LossSpec
    measure: Measure = Measure()
    solver: AllocationSolver = AllocationSolver()
    sensitivities: Annotated[bool, Field(strict=True)] = False
    """Add the derivatives of the total and of each allocation."""
    adequacy: Annotated[bool, Field(strict=True)] = False
    """Add how often each member, and the system, would lose more than its capital, and by how much."""
    what_if: WhatIfs | None = None
