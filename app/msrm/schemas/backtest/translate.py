"""From the series of a backtest to its reply."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from msrm import __version__
from msrm.errors import refusal
from msrm.risk.backtest.plan import Backtest
from msrm.risk.backtest.ridge import ridge_test
from msrm.risk.backtest.rolling import CapitalSeries, Recurring, Series
from msrm.risk.backtest.splits import compare_splits
from msrm.risk.backtest.statistics import SIGNIFICANCE, Rise, coverage, largest_rise, peak_to_trough
from msrm.risk.fields import spelled, with_members
from msrm.risk.types import Floats, Mask, Note
from msrm.schemas.backtest.reply import (
    AllocationBreaches,
    BacktestDiagnostics,
    BacktestReply,
    BacktestSeries,
    BreachTest,
    CapitalBreaches,
    CapitalRise,
    ComparedSplit,
    FailedDays,
    MemberCapitalBreaches,
    MemberVarBreaches,
    ShortfallTest,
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
    rows, tail = backtest.starts.tolist(), 1 - backtest.level
    dates = dates and [dates[row] for row in rows]
    failures = [
        FailedDays(stage=stage, code=code, message=_in_words(found, backtest, names), days=found.days)
        for (stage, code), found in series.failures.items()
    ]
    _require_an_answer(failures, len(rows))
    *own, summed = (
        _coverage(breached[days], tail) for breached, days in zip(series.breached.T, series.tested.T, strict=True)
    )
    net = VarBreaches(**summed, shortfall=_shortfall(series, backtest))
    failed = sum(len(failure.days) for failure in failures)
    members = [MemberVarBreaches(name=name, **found) for name, found in zip(names, own, strict=True)]
    allocation = _allocation(series.allocation, series.tested, names) if series.allocation else None
    warnings = caveats(_notes(backtest, series, names, dates or [f"row {row}" for row in rows]), BACKTEST_FIELDS)
    return BacktestReply(
        days=len(rows),
        verdict=verdict(net, members, allocation, backtest.level, failed, {each.code for each in warnings}),
        net=net,
        members=members,
        allocation=allocation,
        series=_series(series, rows, dates),
        failures=failures,
        warnings=warnings,
        diagnostics=BacktestDiagnostics(
            level=backtest.level,
            family=backtest.forecaster.family,
            filtered=backtest.forecaster.volatility is not None,
            window=backtest.forecaster.window,
            horizon=backtest.forecaster.horizon,
            refit_every=backtest.refit_every,
            portfolios=len(backtest.books),
            failed_days=failed,
            converged=not failed and all(code != "not_converged" for _, code in series.notes),
            seconds=time.perf_counter() - began,
            version=__version__,
        ),
    )


def _in_words(found: Recurring, backtest: Backtest, names: list[str]) -> str:
    """Its message numbers the members as its first day's book does."""
    members = backtest.books[backtest.book_of_day[found.days[0]]].members
    return spelled(found.message, with_members(BACKTEST_FIELDS, [names[place] for place in members]))


def _require_an_answer(failures: list[FailedDays], days: int) -> None:
    """What fails on every day is a fault of the request."""
    if sum(len(failure.days) for failure in failures) == days:
        first = next((failure for failure in failures if failure.stage == "allocation"), failures[0])
        pointer = "/model" if first.stage == "forecast" else "/allocation"
        raise refusal(pointer, first.code, f"No day has its {first.stage}. On the first: {first.message}")


def _coverage(breached: Mask, probability: float) -> dict[str, Any]:
    found = coverage(breached, probability)
    return {
        "days": found.days,
        "breaches": found.breaches,
        "expected": round(found.expected, 9),
        "worst_250_days": found.worst,
        "zone": found.zone,
        "binomial_p_value": found.binomial,
        "kupiec": BreachTest(statistic=found.kupiec.statistic, p_value=found.kupiec.p_value),
        "independence": BreachTest(statistic=found.independence.statistic, p_value=found.independence.p_value),
        "findings": found.findings,
    }


def _shortfall(series: Series, backtest: Backtest) -> ShortfallTest | None:
    by_day = (each[series.tested[:, -1]] for each in (series.loss, series.var, series.cvar, series.excess_laws))
    loss, var, cvar, laws = by_day
    if not (found := ridge_test(loss, var, cvar, laws, backtest.level, backtest.seed)):
        return None
    too_low = found.p_value < SIGNIFICANCE and found.statistic < 0
    return ShortfallTest(statistic=found.statistic, p_value=found.p_value, days=found.days, too_low=too_low)


def _allocation(series: CapitalSeries, at_risk: Mask, names: list[str]) -> AllocationBreaches:
    """`at_risk` is (days, members and their sum). To join, or to leave, is no swing of a member's capital."""
    total, judge, solved = series.capital[:, -1], series.judge, np.isfinite(series.capital[:, -1])
    assert judge is not None
    spans = [span for span in _RISE_SPANS if largest_rise(total, span)]
    members = [
        MemberCapitalBreaches(
            name=name,
            breaches=int(series.breached[:, place].sum()),
            expected=series.chances[:, place].sum(),
            **_swings(np.where(at_risk[:, place], series.capital[:, place], np.nan), spans),
        )
        for place, name in enumerate(names)
    ]
    tested = solved & (at_risk.any(axis=1) | series.breached[:, -1])
    tests = _coverage(series.breached[tested, -1], series.chances[tested, -1].sum() / max(tested.sum(), 1))
    count = min(judge.count, len(names)) if judge.of == "largest" else None
    return AllocationBreaches(
        days=int(solved.sum()),
        total=CapitalBreaches(of=judge.of, count=count, **tests, **_swings(total, spans)),
        gross_breaches=int(series.gross_breached.sum()),
        members=members,
        splits=list(_splits(series)) if series.losses.size else None,
    )


def _swings(capital: Floats, spans: list[int]) -> dict[str, Any]:
    rises = {span: largest_rise(capital, span) or Rise(0.0, None, None) for span in spans}
    return {
        "largest_rises": [
            CapitalRise(days=span, amount=rise.amount, day=rise.at, relative=rise.relative)
            for span, rise in rises.items()
        ],
        "peak_to_trough": peak_to_trough(capital),
        "mean_capital": None if np.isnan(capital).all() else float(np.nanmean(capital)),
    }


def _splits(series: CapitalSeries) -> Iterator[ComparedSplit]:
    for each in compare_splits(series.losses, series.capital[:, -1], series.shares):
        yield ComparedSplit(
            rule=each.rule,
            days=each.days,
            mean_uncovered=each.mean,
            rms_uncovered=each.rms,
            turnover=each.turnover,
            p_value=each.p_value,
        )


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
        total_loss=listed(held.loss) if held else None,
        total_breached=held.breached[:, -1].tolist() if held else None,
    )


def _notes(backtest: Backtest, series: Series, names: list[str], labels: list[str]) -> Iterator[Note]:
    def when(days: list[int]) -> str:
        return f"On {len(set(days)):,} of {len(labels):,} days, first on {labels[days[0]]}"

    for (stage, _), found in series.failures.items():
        yield Note("days_failed", f"{when(found.days)}, there is no {stage}. {_in_words(found, backtest, names)}")
    for (_, code), found in series.notes.items():
        yield Note(code, f"{when(found.days)}: {_in_words(found, backtest, names)}")
    forecast = np.isfinite(series.var)
    if (expected := forecast.sum() * (1 - backtest.level)) < FEW_EXPECTED - 1e-9:
        message = f"The expected number of breaches is only {expected:.2g}, so the tests can tell little."
        yield Note("short_backtest", f"{message} Bring more rows, shorten the window, or lower the level.")
    if riskless := np.flatnonzero(forecast & ~series.tested[:, -1]).tolist():
        message = "the positions cancel, as a clearing house's do, or hold no risk. The sum is not tested on such days."
        yield Note("riskless_book", f"{when(riskless)}, {message} Read the members' tests.")
