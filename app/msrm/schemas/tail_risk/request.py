"""The request of `POST /v1/tail-risk`."""

from typing import Annotated

from pydantic import Field

from msrm.risk.numerics.points import Sequence
from msrm.schemas.common.base import Confidence, Schema, Seed
from msrm.schemas.common.books import OptionsBook
from msrm.schemas.portfolio.resampling import Resamples
from msrm.schemas.tail_risk.books import DeltaGammaBook, LinearBook

# One in a million, on either side.
_RAREST = 1e-6


class TailSolver(Schema):
    rtol: Annotated[float, Field(strict=True, ge=1e-15, le=0.5)] = 1e-3
    """The half-width of VaR and of CVaR, relative to the larger of its size and the loss's standard deviation.
    Contributions and sensitivities get five times that, relative to the largest of their kind."""
    confidence: Confidence = 0.95
    seed: Seed = 0
    sequence: Sequence = "sobol"
    """Scrambled Sobol points, or plain random ones for comparison."""
    resamples: Resamples = 0


class TailRiskRequest(Schema):
    book: Annotated[OptionsBook | DeltaGammaBook | LinearBook, Field(discriminator="type")]
    level: Annotated[float, Field(strict=True, ge=_RAREST, le=1 - _RAREST)]
    """0.975 means the worst 2.5 %."""
    solver: TailSolver = TailSolver()
