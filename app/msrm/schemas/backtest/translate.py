"""From the series of a backtest to its reply."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from msrm import __version__
from msrm.errors import refusal
from msrm.risk.backtest.rolling import Backtest, CapitalSeries, Series
from msrm.risk.backtest.statistics import coverage, largest_rise
from msrm.risk.fields import spelled
from msrm.risk.types import Floats, Mask, Note
from msrm.schemas.backtest.reply import (
    AllocationBreaches,
    BacktestDiagnostics,
    BacktestReply,
    BacktestSeries,
    BreachTest,
    CapitalBreaches,
    CapitalRise,
    FailedDays,
    MemberCapitalBreaches,
    MemberVarBreaches,
    VarBreaches,
)
from msrm.schemas.backtest.verdict import FEW_EXPECTED, verdict
from msrm.schemas.common.base import caveats, finite
from msrm.schemas.common.fields import FIELDS

# A backtest keeps the loss, the measure and the solver below `allocation`.
BACKTEST_FIELDS = {
    name: f"allocation.{at}" if at.split(".")[0] in ("loss", "measure", "solver") else at for name, at in FIELDS.items()
}

# A day, a week and six weeks.
_RISE_SPANS = (1, 5, 30)


def answer(
    backtest: Backtest, series: Series, names: list[str], dates: list[str] | None, began: float
) -> BacktestReply:
    """`dates` are those of all the rows."""
    rows, tested = backtest.starts.tolist(), ~np.isnan(series.var)
    dates = dates and [dates[row] for row in rows]
    failures = [
        FailedDays(stage=stage, code=code, message=spelled(found.message, BACKTEST_FIELDS), days=found.days)
        for (stage, code), found in series.failures.items()
    ]
    _require_an_answer(failures, len(rows))
    *own, summed = (_coverage(column, 1 - backtest.level) for column in series.breached[tested].T)
    net = VarBreaches(**summed)
    members = [MemberVarBreaches(name=name, **found) for name, found in zip(names, own, strict=True)]
    allocation = _allocation(series.allocation, names) if series.allocation else None
    failed = sum(len(failure.days) for failure in failures)
    at_risk = net if np.any(series.loss) else None
    return BacktestReply(
        days=len(rows),
        verdict=verdict(at_risk, members, allocation, backtest.level, int(tested.sum()), failed),
        net=net,
        members=members,
        allocation=allocation,
        series=_series(series, rows, dates),
        failures=failures,
        warnings=caveats(_notes(backtest, series, dates or [f"row {row}" for row in rows]), BACKTEST_FIELDS),
        diagnostics=BacktestDiagnostics(
            level=backtest.level,
            family=backtest.forecaster.family,
            filtered=backtest.forecaster.volatility is not None,
            window=backtest.forecaster.window,
            horizon=backtest.forecaster.horizon,
            refit_every=backtest.refit_every,
            failed_days=failed,
            converged=not failed and all(code != "not_converged" for _, code in series.notes),
            seconds=time.perf_counter() - began,
            version=__version__,
        ),
    )


def _require_an_answer(failures: list[FailedDays], days: int) -> None:
    """What fails on every day is a fault of the request."""
    if sum(len(failure.days) for failure in failures) == days:
        first = next((failure for failure in failures if failure.stage == "allocation"), failures[0])
        pointer = "/model" if first.stage == "forecast" else "/allocation"
        raise refusal(pointer, first.code, f"No day has its {first.stage}. On the first: {first.message}")


def _coverage(breached: Mask, probability: float) -> dict[str, Any]:
    found = coverage(breached, probability)
    return {
        "breaches": found.breaches,
        "expected": round(found.expected, 9),
        "worst_250_days": found.worst,
        "zone": found.zone,
        "kupiec": BreachTest(statistic=found.kupiec.statistic, p_value=found.kupiec.p_value),
        "independence": BreachTest(statistic=found.independence.statistic, p_value=found.independence.p_value),
        "findings": found.findings,
    }


def _allocation(series: CapitalSeries, names: list[str]) -> AllocationBreaches:
    *own, total = (
        {"breaches": int(breached.sum()), "expected": expected, "largest_rises": list(_rises(capital))}
        for capital, breached, expected in zip(series.capital.T, series.breached.T, series.expected, strict=True)
    )
    return AllocationBreaches(
        days=int(np.isfinite(series.capital[:, -1]).sum()),
        total=CapitalBreaches(**total),
        gross_breaches=int(series.gross_breached.sum()),
        members=[MemberCapitalBreaches(name=name, **found) for name, found in zip(names, own, strict=True)],
    )


def _rises(capital: Floats) -> Iterator[CapitalRise]:
    for span in _RISE_SPANS:
        if rise := largest_rise(capital, span):
            yield CapitalRise(days=span, amount=rise.amount, day=rise.at, relative=rise.relative)


def _series(series: Series, rows: list[int], dates: list[str] | None) -> BacktestSeries:
    def listed(values: Floats) -> list[float | None]:
        return list(map(finite, values.tolist()))

    held = series.allocation
    return BacktestSeries(
        rows=rows,
        dates=dates,
        loss=series.loss.tolist(),
        var=listed(series.var),
        cvar=listed(series.cvar),
        breached=series.breached[:, -1].tolist(),
        total=listed(held.capital[:, -1]) if held else None,
        allocations=[None if np.isnan(day[-1]) else day[:-1].tolist() for day in held.capital] if held else None,
    )


def _notes(backtest: Backtest, series: Series, labels: list[str]) -> Iterator[Note]:
    def when(days: list[int]) -> str:
        return f"On {len(set(days)):,} of {len(labels):,} days, first on {labels[days[0]]}"

    for (stage, _), found in series.failures.items():
        yield Note("days_failed", f"{when(found.days)}, there is no {stage}. {found.message}")
    for (_, code), found in series.notes.items():
        yield Note(code, f"{when(found.days)}: {found.message}")
    if (expected := np.isfinite(series.var).sum() * (1 - backtest.level)) < FEW_EXPECTED - 1e-9:
        message = f"The expected number of breaches is only {expected:.2g}, so the tests can tell little."
        yield Note("short_backtest", f"{message} Bring more rows, shorten the window, or lower the level.")
    if not np.any(series.loss):
        message = "The positions cancel, as a clearing house's do, so the summed loss is always 0."
        yield Note("riskless_book", f"{message} Read the members' tests, and not the sum's.")
