"""The reply of `POST /v1/allocations`."""

from typing import Annotated, Literal

from pydantic import Field

from msrm.risk.allocation.problem import Method
from msrm.schemas.common.base import Caveat, Estimate, NamedEstimate, Reply
from msrm.schemas.models.history_report import HistoryReport
from msrm.schemas.what_if.reply import WhatIf


class MemberAllocation(NamedEstimate):
    share: float | None
    """Of the total. Null where the total cannot be told from zero."""
    at_bound: Literal["lower", "upper"] | None


class Level(Reply):
    """One level of the multilevel estimator: the first is an integral, and the rest are differences."""

    level: int
    points: int
    """The most that any term took, for each shift."""
    evaluations: int
    variance: float
    """What this level adds to the variance of the total, in money squared."""


class PairRoutes(Reply):
    """How many pairs of members each route settled."""

    series: int
    """By Mehler's series, whose remainder bound is in the intervals."""
    rqmc: int
    """By an integral in two dimensions."""


class CrossCheck(Reply):
    method: Method
    total: Estimate
    gap: float
    """The largest difference of a member between the two methods, relative to `max(abs(m_i), sd(X_i))`."""
    agrees: bool
    """Whether the differences are within what the two sets of intervals explain."""


class AllocationDiagnostics(Reply):
    method: Method
    converged: bool
    interval: Literal["numerical", "sampling"]
    """What the intervals cover: the error of the computation, or that of having only these scenarios."""
    condition_number: float | None
    """Of the KKT matrix, over the members not at a bound."""
    scaled_condition_number: float | None
    """The same after equilibration, so free of units."""
    kkt_residual: float | None
    iterations: int
    points: int
    """The most that any term took, for each shift. 0 where the answer needs no integral."""
    shifts: int
    evaluations: int
    """Of an integrand, or of the loss on one draw, over the whole solve."""
    seed: int
    seconds: float
    version: str
    suggested_scale: float | None = None
    """A `loss.scale` under which the split is determined, where under this one it is not."""
    suited_scale: float | None = None
    """A `loss.scale` near the size of the losses, where the result depends on the scale and this one is far from
    that."""
    pairs: PairRoutes | None = None
    """Of a Fourier method, for a loss that couples pairs."""
    levels: list[Level] | None = None
    cross_check: CrossCheck | None = None


class Derivatives(Reply):
    total: float | None
    allocations: list[float | None]
    """In the order of the members. Null where the split is not determined."""


class AllocationSensitivities(Reply):
    """Derivatives, in money, of the total and of each allocation."""

    risk_tolerance: Derivatives
    threshold: Derivatives
    mean: dict[str, Derivatives]
    """With respect to the named member's mean loss, in money."""
    size: dict[str, float | None]
    """Of the total with respect to `s`, where the named member's loss is multiplied by `s`, at `s = 1`."""


class MemberAdequacy(Reply):
    name: str
    breach_probability: Estimate
    """`P(X_i > m_i)`: how often the member loses more than its capital."""
    expected_excess: Estimate
    """`E (X_i - m_i)+`, in money: the mean over all outcomes of what its capital leaves uncovered."""


class Adequacy(Reply):
    """How much cover the allocation gives, under the request's model."""

    members: list[MemberAdequacy]
    net: Estimate
    """`P(sum(X) > total)`, where gains offset losses."""
    gross: Estimate
    """`P(sum(X+) > total)`, where they do not."""
    any_member: Estimate
    """`P(X_i > m_i for some i)`."""


class AllocationReply(Reply):
    total: Estimate
    allocations: list[MemberAllocation]
    multiplier: Annotated[Estimate, Field(alias="lambda")]
    """The Lagrange multiplier: the capital, in units of `loss.scale`, that one more unit of `threshold` saves."""
    implied_threshold: Estimate | None = None
    """With `measure.total`: the `threshold` that gives the same allocation without it."""
    adequacy: Adequacy | None = None
    sensitivities: AllocationSensitivities | None = None
    what_if: list[WhatIf] | None = None
    diagnostics: AllocationDiagnostics
    history: HistoryReport | None = None
    """Given a `history` model: what was fitted, and each factor's volatility today."""
    warnings: list[Caveat]
