"""What a reply says of the `history` model that it rests on."""

from msrm.risk.history.forecast import HistoryFamily
from msrm.schemas.common.base import Reply
from msrm.schemas.fit.quality import FitQuality


class FactorVolatility(Reply):
    """Root mean squares for one period, in the units of the data."""

    name: str
    today: float
    """What the filter rescaled the rows to, its floor included. Without a filter it is the window's."""
    window: float
    ratio: float | None
    """`today / window`. Null for a factor that never moves."""


class Resampling(Reply):
    resamples: int
    failed: int
    block_length: int
    """The rows that are drawn together."""


class HistoryReport(Reply):
    family: HistoryFamily
    horizon: int
    filtered: bool
    rows: int
    """In the window."""
    first_date: str | None
    last_date: str | None
    fit: FitQuality | None
    """Null for the empirical family. `/v1/fits` gives the parameters."""
    volatility: list[FactorVolatility]
    resampling: Resampling | None = None
    """How `data_ci` was found, given `solver.resamples`."""
