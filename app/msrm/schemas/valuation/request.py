"""The request of `POST /v1/valuations`."""

from typing import Annotated

from pydantic import Field

from msrm.schemas.common.base import Schema
from msrm.schemas.models.distributions import ScenariosModel
from msrm.schemas.models.history import HistoryModel
from msrm.schemas.portfolio.request import Portfolio


class ValuationRequest(Schema):
    portfolio: Portfolio
    model: Annotated[ScenariosModel | HistoryModel, Field(discriminator="type")] | None = None
    """Adds each member's loss on each row. A history's rows are its window's, filtered and summed over its horizon."""
