"""The reply of `POST /v1/backtests`. A day is one forecast, which with a horizon spans several rows."""

from typing import Literal

from msrm.risk.backtest.statistics import Finding, Zone
from msrm.risk.history.forecast import HistoryFamily
from msrm.schemas.common.base import Caveat, Reply


class BreachTest(Reply):
    statistic: float
    """A likelihood ratio, chi-square with one degree of freedom if the model is right."""
    p_value: float


class VarBreaches(Reply):
    breaches: int
    """The days on which the loss was strictly above the VaR."""
    expected: float
    worst_250_days: int
    """The most breaches in 250 days in a row."""
    zone: Zone
    """Basel's, for that count. At the 99 % level, 5 to 9 are yellow, and 10 or more red."""
    kupiec: BreachTest
    """Of the number of breaches."""
    independence: BreachTest
    """Christoffersen's: whether a breach makes one on the next day likelier."""
    findings: list[Finding]
    """The tests that fail at 5 %, and a red zone. Empty if the VaR passes."""


class MemberVarBreaches(VarBreaches):
    name: str


class CapitalRise(Reply):
    days: int
    amount: float
    """The largest rise between two forecasts so many days apart, in money. 0 if there was none."""
    day: int | None
    """The index in `series` at which that rise ended."""
    relative: float | None
    """The largest such rise as a share of the earlier capital. Null if that was ever 0 or less."""


class CapitalBreaches(Reply):
    breaches: int
    """The days on which the loss was strictly above the capital."""
    expected: float
    """The sum over the days of the model's probability of that."""
    largest_rises: list[CapitalRise]
    """Over 1, 5 and 30 days, as far as the backtest is that long."""


class MemberCapitalBreaches(CapitalBreaches):
    name: str


class AllocationBreaches(Reply):
    days: int
    """Those that have an allocation."""
    total: CapitalBreaches
    """Of the summed loss against the total."""
    gross_breaches: int
    """The days on which the members' losses, with no gain offsetting them, were above the total."""
    members: list[MemberCapitalBreaches]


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
    """Days by members."""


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
    """Of the VaR of each member's own loss."""
    allocation: AllocationBreaches | None
    series: BacktestSeries
    failures: list[FailedDays]
    diagnostics: BacktestDiagnostics
    warnings: list[Caveat]
