"""The reply of `POST /v1/fits`."""

from typing import Annotated, Literal

from pydantic import Field

from msrm.schemas.common.base import Caveat, Reply
from msrm.schemas.models.history_report import HistoryReport
from msrm.schemas.models.quality import FitQuality


class _Fitted(Reply):
    names: list[str] | None
    values: Literal["losses", "gains"] | None


class FittedGaussian(_Fitted):
    type: Literal["gaussian"] = "gaussian"
    mean: list[float]
    covariance: list[list[float]]


class FittedNig(_Fitted):
    type: Literal["nig"] = "nig"
    alpha: float
    beta: list[float]
    delta: float
    mu: list[float]
    gamma: list[list[float]]


class FittedVarianceGamma(_Fitted):
    type: Literal["variance_gamma"] = "variance_gamma"
    location: list[float]
    drift: list[float]
    covariance: list[list[float]]
    kappa: float


class FittedStudentT(_Fitted):
    type: Literal["student_t"] = "student_t"
    location: list[float]
    dispersion: list[list[float]]
    dof: float


FittedModel = FittedGaussian | FittedNig | FittedVarianceGamma | FittedStudentT


class FitDiagnostics(FitQuality):
    seconds: float
    version: str


class FitReply(Reply):
    model: Annotated[FittedModel, Field(discriminator="type")]
    """Ready to be the `model` of another request."""
    diagnostics: FitDiagnostics
    history: HistoryReport | None = None
    """Given a `history` model."""
    warnings: list[Caveat]
