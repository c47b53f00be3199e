"""The request of `POST /v1/loss-probability`."""

from typing import Annotated

from pydantic import Field

from msrm.risk.nested import NestedMethod
from msrm.schemas.common.base import Confidence, Number, Schema, Seed
from msrm.schemas.common.books import OptionsBook


class NestedSolver(Schema):
    method: NestedMethod = "fourier_mlqmc"
    """`mlmc` is antithetic multilevel Monte Carlo, `fourier_mlmc` smooths its indicator, and `fourier_mlqmc` adds
    Sobol points to that. The last is by far the fastest."""
    rmse: Annotated[float, Field(strict=True, ge=1e-15, le=0.5)] = 1e-3
    """The root mean square error of the probability, with its biases. It is absolute."""
    confidence: Confidence = 0.95
    seed: Seed = 0


class LossProbabilityRequest(Schema):
    book: OptionsBook
    threshold: Number
    """A loss, in money. It may be 0, or negative for a gain."""
    solver: NestedSolver = NestedSolver()
