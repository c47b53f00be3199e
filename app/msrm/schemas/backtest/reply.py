"""The reply of `POST /v1/backtests`. A day is one forecast, which with a horizon spans several rows."""

from typing import Literal

from pydantic import Field

from msrm.risk.backtest.splits import SplitRule
from msrm.risk.backtest.statistics import Finding, Zone
from msrm.risk.history.forecast import HistoryFamily
from msrm.risk.sizing.rules import Aggregate
from msrm.schemas.common.base import Caveat, Reply


class BreachTest(Reply):
    statistic: float
    """A likelihood ratio, chi-square with one degree of freedom if the model is right."""
    p_value: float


class ShortfallTest(Reply):
    """Acerbi and Szekely's ridge test of CVaR."""

    statistic: float
    """The mean of `1 - (var + (loss - var)+ / (1 - level)) / cvar`. -0.2 says that CVaR was a fifth too low."""
    p_value: float
    """The chance of so low a statistic if each day's loss followed that day's forecast."""
    days: int
    """Those with a positive CVaR."""
    too_low: bool
    """Whether the test fails at 5 %."""


class _VarTests(Reply):
    days: int | None = None
    """Those that were tested: all but the ones that failed, or had no risk."""
    breaches: int
    """The days on which the loss was strictly above the VaR."""
    expected: float
    worst_250_days: int
    """The most breaches in 250 days in a row."""
    zone: Zone
    """Basel's, for that count. At the 99 % level, 5 to 9 are yellow, and 10 or more red."""
    binomial_p_value: float | None = None
    """Of the number of breaches: exact, and two-sided. The findings use it."""
    kupiec: BreachTest
    """Of the same, for many breaches."""
    independence: BreachTest
    """Christoffersen's: whether a breach makes one on the next day likelier."""
    findings: list[Finding]
    """The tests that fail at 5 %, and a red zone. Empty if the VaR passes."""


class VarBreaches(_VarTests):
    shortfall: ShortfallTest | None = None
    """The test of CVaR. Null if no day has a positive one, as where the positions cancel."""


class MemberVarBreaches(_VarTests):
    name: str


class CapitalRise(Reply):
    days: int
    amount: float
    """The largest rise between two forecasts so many days apart, in money. 0 if there was none."""
    day: int | None
    """The index in `series` at which that rise ended."""
    relative: float | None
    """The largest such rise as a share of the earlier capital. Null if that was ever 0 or less."""


class _Capital(Reply):
    breaches: int
    """The days on which the loss was strictly above the capital."""
    expected: float
    """The sum over the days of the model's probability of that."""
    largest_rises: list[CapitalRise]
    """Over 1, 5 and 30 days, as far as the backtest is that long."""
    peak_to_trough: float | None = None
    """The highest capital over the lowest. Null if that was 0 or less. A member's are of its days at risk."""
    mean_capital: float | None = None


class CapitalBreaches(_Capital):
    """The total, with the same tests as a VaR. Under a rule of VaR, its level gives the breaches that are expected."""

    of: Aggregate = "net"
    """The loss that it is held against: its rule's. Without one it is `net`, or `gross` if the positions cancel."""
    count: int | None = None
    """Of the `largest` losses."""
    days: int | None = None
    """Those that have an allocation, and some risk."""
    worst_250_days: int | None = None
    zone: Zone | None = None
    binomial_p_value: float | None = None
    kupiec: BreachTest | None = None
    independence: BreachTest | None = None
    findings: list[Finding] = Field(default_factory=list)


class MemberCapitalBreaches(_Capital):
    name: str


class ComparedSplit(Reply):
    """How one way of splitting the daily total fared. A day leaves `sum((loss_i - capital_i)+)` uncovered."""

    rule: SplitRule
    """Ours; pro rata to each member's own VaR at `level`; or to its contribution to the summed loss's CVaR."""
    days: int
    """Those on which every rule has a split of a positive total."""
    mean_uncovered: float
    rms_uncovered: float
    turnover: float | None
    """The mean of half the summed absolute change in shares from one day to the next. Null for a single day."""
    p_value: float | None
    """The chance of so large a gap to the `rms_uncovered` of `shortfall`, either way, if both were equally good."""


class AllocationBreaches(Reply):
    days: int
    """Those that have an allocation."""
    total: CapitalBreaches
    gross_breaches: int
    """The days on which the members' losses, with no gain offsetting them, were above the total."""
    members: list[MemberCapitalBreaches]
    splits: list[ComparedSplit] | None = None
    """Given `compare`. A book that nets to zero has no `cvar_contribution`."""


class BacktestSeries(Reply):
    """Lists by day. A forecast is null on a day that failed."""

    rows: list[int]
    """The index in `model.data` of the first row that is forecast."""
    dates: list[str] | None
    """Of those rows. Null if the model has no dates."""
    loss: list[float]
    """What the members lost together."""
    var: list[float | None]
    cvar: list[float | None]
    breached: list[bool]
    total: list[float | None] | None = None
    allocations: list[list[float] | None] | None = None
    """Days by members. A member that is not in the day's portfolio has 0."""
    total_loss: list[float | None] | None = None
    """What the total is held against, as `allocation.total.of` says."""
    total_breached: list[bool] | None = None


class FailedDays(Reply):
    """The days that failed for one reason."""

    stage: Literal["forecast", "allocation"]
    code: str
    message: str
    """That of the first of them."""
    days: list[int]
    """Indexes in `series`."""


class BacktestDiagnostics(Reply):
    level: float
    family: HistoryFamily
    filtered: bool
    window: int
    horizon: int
    refit_every: int
    portfolios: int = 1
    """How many the days used."""
    failed_days: int
    converged: bool
    """Whether every day has its forecasts, and every fit and solve met its tolerance."""
    seconds: float
    version: str


class BacktestReply(Reply):
    days: int
    """The number of forecasts, those that failed included. The tests leave those out."""
    verdict: str
    """The result in plain words."""
    net: VarBreaches
    """Of the VaR of the summed loss."""
    members: list[MemberVarBreaches]
    """Of the VaR of each member's own loss. Members come in order of first appearance."""
    allocation: AllocationBreaches | None
    series: BacktestSeries
    failures: list[FailedDays]
    diagnostics: BacktestDiagnostics
    warnings: list[Caveat]
