"""The reply of `POST /v1/default-funds`."""

from msrm.schemas.allocation.reply import AllocationDiagnostics
from msrm.schemas.common.base import Caveat, Estimate, Reply
from msrm.schemas.models.history_report import HistoryReport
from msrm.schemas.what_if.reply import WhatIf


class FundDriver(Reply):
    """What sets the size."""

    scenario: int
    """The row of `size.stress.data`, from 0."""
    groups: list[str]
    """The largest first. A member with no affiliates goes by its own name."""
    uncovered: list[float]
    """What each of those groups loses there beyond its members' margins."""


class FundMember(Reply):
    name: str
    margin: Estimate
    contribution: Estimate
    """After any rounding."""
    share: float | None
    """Of what is collected. Null if that is nothing."""
    at_floor: bool
    by_margin: float | None
    """What it would pay pro rata to its margin, under the same floor. Null if no member has a margin."""
    by_stress_loss: float | None
    """The same, pro rata to its own worst uncovered loss, or to that at `size.level`. Null if there is none."""


class DefaultFundReply(Reply):
    size: Estimate
    """With the buffer, and at least the sum of the floors."""
    collected: float
    """The sum of the contributions, which `round_to` may put above the size."""
    driver: FundDriver | None
    """Null unless stress scenarios leave something uncovered."""
    members: list[FundMember]
    split_level: float | None = None
    """The level at which the losses were stretched for the split. Null if they were not."""
    stretch: float | None = None
    """The fund withstands so many times the model's losses at `split_level`. It is at least 1."""
    what_if: list[WhatIf] | None = None
    diagnostics: AllocationDiagnostics
    """Of the split. `converged` also covers the margins and the size."""
    history: HistoryReport | None = None
    """Given a `history` model: what was fitted, and each factor's volatility today."""
    warnings: list[Caveat]
