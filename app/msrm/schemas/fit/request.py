"""The request of `POST /v1/fits`."""

from typing import Annotated

from pydantic import Field

from msrm.risk.fitting.families import FamilyName
from msrm.schemas.common.base import Schema
from msrm.schemas.models.distributions import ScenariosModel
from msrm.schemas.models.history import Covariance, HistoryModel


class FitRequest(Schema):
    model: Annotated[ScenariosModel | HistoryModel, Field(discriminator="type")]
    """Of a history, the filtered rows of the window are fitted, and the model is that of its horizon."""
    family: FamilyName
    covariance: Covariance = "sample"
