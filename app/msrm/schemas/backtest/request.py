"""The request of `POST /v1/backtests`."""

import datetime
from typing import Annotated

from pydantic import ConfigDict, Field

from msrm.schemas.allocation.request import AllocationSolver, Measure
from msrm.schemas.common.base import Schema
from msrm.schemas.common.limits import MAX_BACKTEST_DAYS
from msrm.schemas.common.losses import LossSpec
from msrm.schemas.common.rules import CoverLevel
from msrm.schemas.models.history import HistoryModel
from msrm.schemas.portfolio.request import Portfolio


class BacktestAllocation(Schema):
    """As in an allocation request. It is solved on each day's model."""

    loss: LossSpec
    measure: Measure = Measure()
    solver: AllocationSolver = AllocationSolver()
    """Here the default `rtol` is 1e-3, or 1e-2 when sampling."""
    compare: Annotated[bool, Field(strict=True)] = False
    """Split the same daily total by the usual rules too, and say what each split left uncovered."""


class DatedPortfolio(Schema):
    model_config = ConfigDict(serialize_by_alias=True)

    start: datetime.date = Field(alias="from")
    """The first date whose move this portfolio bears."""
    portfolio: Portfolio


class BacktestRequest(Schema):
    portfolio: Portfolio | None = None
    portfolios: (
        Annotated[list[DatedPortfolio], Field(min_length=1, max_length=MAX_BACKTEST_DAYS, fail_fast=True)] | None
    ) = None
    """In place of `portfolio`, oldest first. A day uses the last one whose `from` is not after it, and days before the
    first are left out. Members are matched by name."""
    model: HistoryModel
    """With a `window`. Each later row is forecast from the `window` rows before it."""
    level: CoverLevel
    """Of VaR and CVaR. 0.99 means the worst 1 %."""
    refit_every: Annotated[int, Field(strict=True, ge=1, le=MAX_BACKTEST_DAYS)] = 1
    """Forecast afresh once in so many days. In between, the last forecast stands."""
    allocation: BacktestAllocation | None = None
    """Backtest this allocation too."""
