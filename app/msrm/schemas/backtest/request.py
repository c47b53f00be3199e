"""The request of `POST /v1/backtests`."""

from typing import Annotated

from pydantic import Field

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


class BacktestRequest(Schema):
    portfolio: Portfolio | None = None
    model: HistoryModel
    """With a `window`. Each later row is forecast from the `window` rows before it."""
    level: CoverLevel
    """Of VaR and CVaR. 0.99 means the worst 1 %."""
    refit_every: Annotated[int, Field(strict=True, ge=1, le=MAX_BACKTEST_DAYS)] = 1
    """Forecast afresh once in so many days. In between, the last forecast stands."""
    allocation: BacktestAllocation | None = None
    """Backtest this allocation too."""
