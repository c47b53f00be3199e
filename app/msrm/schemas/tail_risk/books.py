"""The books that only tail risk takes. They refuse with a pointer below `/book`."""

from typing import Annotated, Literal

from pydantic import Field

from msrm.risk.matrices import covariance_root
from msrm.risk.types import Floats, Note
from msrm.schemas.common.base import (
    Matrix,
    Name,
    Number,
    Schema,
    Vector,
    pointing_at,
    require_distinct,
    require_length,
    square,
)
from msrm.schemas.common.books import MAX_ASSETS
from msrm.schemas.models.distributions import ModelSpec
from msrm.schemas.portfolio.request import Portfolio


class DeltaGammaBook(Schema):
    """The loss is `constant + linear . x + x' quadratic x`, with no factor of one half, for Gaussian changes `x`."""

    type: Literal["delta_gamma"]
    names: Annotated[list[Name], Field(min_length=1, max_length=MAX_ASSETS, fail_fast=True)] | None = None
    """The factors."""
    constant: Number
    linear: Annotated[list[Number], Field(min_length=1, max_length=MAX_ASSETS, fail_fast=True)]
    quadratic: Matrix
    """Of any sign. Only its symmetric part counts."""
    mean: Vector
    covariance: Matrix
    """Positive semi-definite. Singular is fine."""

    def factor_names(self) -> list[str]:
        return self.names or [f"factor_{index + 1}" for index in range(len(self.linear))]

    def build(self) -> tuple[Floats, Floats, list[Note]]:
        """The symmetric quadratic term, and a root of the covariance."""
        require_distinct(self.factor_names(), "/book/names")
        quadratic, covariance = square(self.quadratic, "/book/quadratic"), square(self.covariance, "/book/covariance")
        for field in ("quadratic", "mean", "covariance", "names"):
            if (entries := getattr(self, field)) is not None:
                require_length(len(entries), len(self.linear), f"/book/{field}", "one for each entry of `linear`")
        with pointing_at("/book"):
            root, notes = covariance_root(covariance, "covariance")
        return (quadratic + quadratic.T) / 2, root, notes


class LinearBook(Schema):
    """The members of an allocation request, with positions or with holdings. The loss is the sum of theirs."""

    type: Literal["linear"]
    portfolio: Portfolio | None = None
    model: ModelSpec
