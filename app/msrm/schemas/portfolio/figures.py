"""What a solve comes to, whatever its kind: the figures that what-ifs and explanations compare."""

from dataclasses import dataclass

from msrm.risk.allocation.capital import Outcome
from msrm.risk.numerics.intervals import Interval
from msrm.risk.sizing.estimates import Intervals
from msrm.schemas.common.base import Caveat


@dataclass(frozen=True)
class Figures:
    """`values` are the members' capital or contributions, and `total` is the capital or the fund's size."""

    names: list[str]
    total: Interval
    values: Intervals
    margins: Intervals | None
    outcome: Outcome
    warnings: list[Caveat]
