"""From a forecast to what a reply says of it."""

from msrm.risk.history.forecast import Forecast
from msrm.schemas.fit.quality import FitQuality
from msrm.schemas.history.model import HistoryModel
from msrm.schemas.history.reply import FactorVolatility, HistoryReport, Resampling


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
