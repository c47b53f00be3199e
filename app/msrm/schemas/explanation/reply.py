"""The reply of `POST /v1/explanations`."""

from pydantic import Field

from msrm.schemas.common.base import Caveat, Reply
from msrm.schemas.explanation.request import ExplainedKind


class Causes(Reply):
    """Each is its Shapley value: the mean, over all orders of swapping, of what swapping it changes."""

    positions: float | None = Field(None, exclude_if=lambda amount: amount is None)
    """The members, and their holdings and positions. With `member`, the next two stand in its place."""
    own_positions: float | None = Field(None, exclude_if=lambda amount: amount is None)
    other_positions: float | None = Field(None, exclude_if=lambda amount: amount is None)
    market: float
    """The levels, the implied volatilities and the date: `market` and `instruments`."""
    volatility: float
    """Where both models are filtered histories, each factor's volatility today."""
    model: float
    """The rest of the model. For a history it is the rows over their own volatility, and its settings."""
    rules: float
    """Everything else."""


class Explained(Reply):
    before: float
    after: float
    causes: Causes
    """They add up to `after - before`."""
    error_bound: float | None
    """The largest change, or cause, that the computation's own error could explain. Null where nothing bounds that."""


class MemberExplained(Explained):
    name: str


class ExplanationDiagnostics(Reply):
    converged: bool
    """Whether every solve along the way met its tolerance, with a split that is determined."""
    solves: int
    seconds: float
    version: str


class ExplanationReply(Reply):
    kind: ExplainedKind
    member: str | None
    """Whose trades are `own_positions`."""
    traders: list[str]
    """The members whose holdings or positions differ."""
    total: Explained
    """The capital, or the fund's size."""
    members: list[MemberExplained]
    """Those of `after`, and then those that left. An absent member has 0."""
    margins: list[MemberExplained] | None
    """Of a default fund."""
    diagnostics: ExplanationDiagnostics
    warnings: list[Caveat]
