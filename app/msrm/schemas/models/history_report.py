"""What a reply says of the `history` model that it rests on."""

from msrm.risk.history.forecast import Forecast, HistoryFamily
from msrm.schemas.common.base import Reply
from msrm.schemas.models.history import HistoryModel
from msrm.schemas.models.quality import FitQuality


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


def history_report(spec: HistoryModel, forecast: Forecast, resampling: Resampling | None = None) -> HistoryReport:
    rows, factors = forecast.window.shape
    names = spec.names or [f"factor_{index + 1}" for index in range(factors)]
    volatilities = zip(forecast.filtered.today_volatility, forecast.filtered.window_volatility, strict=True)
    return HistoryReport(
        family=spec.family,
        horizon=spec.horizon,
        filtered=spec.volatility is not None,
        rows=rows,
        first_date=spec.dates[-rows] if spec.dates else None,
        last_date=spec.dates[-1] if spec.dates else None,
        fit=FitQuality.of(forecast.fit) if forecast.fit else None,
        volatility=[
            FactorVolatility(name=name, today=today, window=window, ratio=today / window if window else None)
            for name, (today, window) in zip(names, volatilities, strict=True)
        ],
        resampling=resampling,
    )
