"""Rules that size capital from a confidence level."""

from typing import Annotated

from pydantic import Field

from msrm.risk.sizing.rules import Aggregate, Statistic, TailRule, TotalRule
from msrm.schemas.common.base import Schema
from msrm.schemas.common.limits import MAX_MEMBERS

# Up to one in a million, as for tail risk. Below one half, a level is surely a tail's probability given by mistake.
CoverLevel = Annotated[float, Field(strict=True, ge=0.5, le=1 - 1e-6)]
Count = Annotated[int, Field(strict=True, ge=1, le=MAX_MEMBERS)]


class MarginRule(Schema):
    """A statistic of each member's own loss."""

    statistic: Statistic = "var"
    level: CoverLevel
    """0.99 means the worst 1 % of outcomes."""

    def build(self) -> TailRule:
        return TailRule(self.statistic, self.level)


class SizingRule(MarginRule):
    """A statistic of the members' losses together."""

    of: Aggregate = "net"
    """`net` is `sum(X)`, where gains offset losses, as between the desks of one firm. `gross` is `sum(X+)`, where they
    do not, as at a clearing house. `largest` is the sum of the `count` largest `X+` of an outcome."""
    count: Count = 2
    """For `largest`."""

    def build(self) -> TotalRule:
        return TotalRule(self.statistic, self.level, self.of, self.count)
