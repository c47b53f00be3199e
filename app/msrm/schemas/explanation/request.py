"""The request of `POST /v1/explanations`."""

from typing import Literal

from pydantic import SkipValidation

from msrm.errors import ProblemError, below
from msrm.schemas.allocation.request import AllocationRequest
from msrm.schemas.common.base import Name, Schema
from msrm.schemas.default_fund.request import DefaultFundRequest
from msrm.schemas.wire.parsing import validate

ExplainedKind = Literal["allocation", "default_fund"]
ExplainedRequest = AllocationRequest | DefaultFundRequest
SIDES = ("before", "after")


class ExplanationRequest(Schema):
    kind: ExplainedKind
    before: SkipValidation[ExplainedRequest]
    """A request of that kind. What it asks for beside the capital, such as `what_if` or resamples, is left out."""
    after: SkipValidation[ExplainedRequest]
    member: Name | None = None
    """Tell this member's own trades apart from the others', since in a systemic split both move its capital."""

    def side(self, name: str) -> ExplainedRequest:
        """Only `kind` says which schema a side has, so each is validated here."""
        try:
            given = getattr(self, name)
            return (
                validate(AllocationRequest, given) if self.kind == "allocation" else validate(DefaultFundRequest, given)
            )
        except ProblemError as problem:
            raise below(f"/{name}", problem) from None
