"""The reply of `POST /v1/fits`."""

from typing import Annotated, Literal

from pydantic import Field

from msrm.schemas.common.base import Caveat, Reply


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


class FitDiagnostics(Reply):
    log_likelihood: float | None
    """On the subspace that the data span. Null for a sample covariance of fewer scenarios than columns."""
    aic: float | None
    """Of two fits to the same data and of the same `rank`, the lower is the better."""
    parameters: int
    converged: bool
    iterations: int
    scenarios: float
    """Their number, or with weights that of equally weighted ones that would be as informative."""
    rank: int
    """The number of independent directions of risk in the model."""
    shrinkage: float | None = None
    """The share by which the correlations were pulled towards 0."""
    shape: float | None = None
    """Of an NIG: `delta * sqrt(alpha^2 - beta' gamma beta)`. The smaller, the heavier the tails."""
    seconds: float
    version: str


class FitReply(Reply):
    model: Annotated[FittedGaussian | FittedNig, Field(discriminator="type")]
    """Ready to be the `model` of another request."""
    diagnostics: FitDiagnostics
    warnings: list[Caveat]
