"""The `what_if` of a reply."""

from msrm.schemas.common.base import Caveat, Reply
from msrm.schemas.wire.problem_details import ProblemFault


class Changed(Reply):
    value: float
    """After the trades."""
    change: float
    error_bound: float | None
    """The largest change that the computation's own error could explain. Null where nothing bounds that."""


class MemberChanged(Changed):
    name: str
    margin: float | None = None
    """Of a default fund, like the next two."""
    margin_change: float | None = None
    margin_error_bound: float | None = None


class WhatIf(Reply):
    name: str
    total: Changed | None
    """The capital, or the fund's size. Null if the set has `errors`."""
    members: list[MemberChanged]
    """Those of the request, and then any new ones."""
    converged: bool
    errors: list[ProblemFault]
    """Why this set has no answer, if it has none."""
    warnings: list[Caveat]
    """Those that the request without the trades does not have."""
