"""The walk through a history: each day is forecast from the window before it, and from nothing later."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from msrm.risk.allocation.capital import Capital, CapitalProblem
from msrm.risk.backtest.tails import exceedance, var_and_cvar
from msrm.risk.books.base import Book
from msrm.risk.fitting.diagnostics import ColumnNames
from msrm.risk.history.forecast import Forecast, Forecaster
from msrm.risk.history.resolving import Resolver
from msrm.risk.models.base import Model
from msrm.risk.runtime import counted
from msrm.risk.types import EPSILON, Floats, IllPosedError, Ints, Mask, Note

Stage = Literal["forecast", "allocation"]

# Of a member's gross loss: what filtering, summing and applying positions can do to it. No smaller excess is a breach.
_ROUNDING = 64 * EPSILON
# Lets a level of 0.99 meet 5 scenarios in 500, as it does on paper.
_LEVEL_SLACK = 1e-12
# Below any loss that a request can make. It keeps a loss of 0 from counting as above a certain 0.
_LEAST_LOSS = 1e-120


@dataclass(frozen=True)
class Backtest:
    """`rows` is (periods, factors). `book` turns a row into the losses of so many `members`."""

    rows: Floats
    book: Book
    members: int
    forecaster: Forecaster
    level: float
    refit_every: int

    @property
    def starts(self) -> Ints:
        """The first row of each day. Days do not overlap, and rows too few for a last one are left over."""
        return np.arange(self.forecaster.window, len(self.rows) - self.forecaster.horizon + 1, self.forecaster.horizon)


@dataclass
class Recurring:
    """A failure or a note, in the words of the first day that it came up on, with all its days."""

    message: str
    days: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class CapitalSeries:
    """The members and then their total: `capital` and `breached` by day, and `expected` breaches summed over days."""

    capital: Floats
    breached: Mask
    expected: Floats
    gross_breached: Mask


@dataclass(frozen=True)
class Series:
    """By day, and NaN on a day that failed. `breached` has a column for each member's VaR, and then the sum's."""

    loss: Floats
    var: Floats
    cvar: Floats
    breached: Mask
    allocation: CapitalSeries | None
    failures: dict[tuple[Stage, str], Recurring]
    notes: dict[tuple[Stage, str], Recurring]


@dataclass(frozen=True)
class _Standing:
    """What one fit gave, which stands until the next. `tails` and `capital` are of the members and then their sum."""

    forecast: Forecast | None = None
    tails: Model | None = None
    var_cvar: tuple[float, float] = (np.nan, np.nan)
    allocated: Capital | None = None
    capital: Floats | None = None
    probabilities: Floats | None = None
    failure: tuple[Stage, Note] | None = None
    notes: tuple[tuple[Stage, Note], ...] = ()


def run_backtest(
    backtest: Backtest, names: ColumnNames, asked: tuple[CapitalProblem, Resolver] | None = None
) -> Series:
    """A breach is a loss strictly above the forecast.

    A member's loss `x` is above its VaR exactly if `P(X >= x) <= 1 - level`, so no member's quantile is searched for.
    """
    starts, members = backtest.starts, backtest.members
    book = backtest.book.project(np.vstack([np.eye(members), np.ones(members)]))
    series, standing = _empty_series(len(starts), members, asked is not None), _Standing()
    with counted("backtesting", len(starts)) as days, np.errstate(all="ignore"):
        for day, start in zip(days, starts.tolist(), strict=True):
            if day % backtest.refit_every == 0 or standing.failure:
                past, before = backtest.rows[:start], standing
                standing = _forecast(backtest, book, past, before, names)
                standing = _allocated(standing, *asked, before) if asked else standing
            period = backtest.rows[start : start + backtest.forecaster.horizon]
            losses = book.losses(period.sum(axis=0, keepdims=True))[0]
            series.loss[day] = losses[-1]
            surely = losses - _ROUNDING * book.gross(np.abs(period).sum(axis=0, keepdims=True))[0] - _LEAST_LOSS
            _record(series, day, standing, surely, backtest.level)
    return series


def _empty_series(days: int, members: int, allocated: bool) -> Series:
    shape, capital = (days, members + 1), None
    if allocated:
        capital = CapitalSeries(np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape[1]), np.zeros(days, bool))
    loss, var, cvar = np.full((3, days), np.nan)
    return Series(loss, var, cvar, np.zeros(shape, bool), capital, {}, {})


def _forecast(backtest: Backtest, book: Book, past: Floats, before: _Standing, names: ColumnNames) -> _Standing:
    try:
        forecast = backtest.forecaster.forecast(past, book.held, before.forecast)
    except IllPosedError as error:
        return _Standing(failure=("forecast", Note(error.code, str(error))))
    tails, notes = book.model(forecast.model), forecast.notes(names)
    return _Standing(
        forecast,
        tails,
        var_and_cvar(tails.project(np.eye(tails.size)[-1:]), backtest.level),
        notes=_at("forecast", notes),
    )


def _allocated(standing: _Standing, problem: CapitalProblem, resolver: Resolver, before: _Standing) -> _Standing:
    if not (standing.forecast and standing.tails):
        return standing
    try:
        found = resolver.solve(problem, standing.tails.project(np.eye(standing.tails.size)[:-1]), before.allocated)
    except IllPosedError as error:
        return replace(standing, failure=("allocation", Note(error.code, str(error))))
    capital, notes = np.append(found.allocation.value, found.total.value), _at("allocation", found.notes)
    chances = exceedance(standing.tails, capital + _ROUNDING * np.abs(capital))
    return replace(standing, allocated=found, capital=capital, probabilities=chances, notes=standing.notes + notes)


def _at(stage: Stage, notes: Iterable[Note]) -> tuple[tuple[Stage, Note], ...]:
    return tuple((stage, note) for note in notes)


def _record(series: Series, day: int, standing: _Standing, losses: Floats, level: float) -> None:
    """`losses` are the day's, less their rounding."""
    for log, entries in (
        (series.failures, [standing.failure] if standing.failure else []),
        (series.notes, standing.notes),
    ):
        for stage, note in entries:
            log.setdefault((stage, note.code), Recurring(note.message)).days.append(day)
    if standing.tails:
        series.var[day], series.cvar[day] = standing.var_cvar
        series.breached[day] = exceedance(standing.tails, losses) <= 1 - level + _LEVEL_SLACK
        series.breached[day, -1] = losses[-1] > series.var[day]
    if (held := series.allocation) and standing.capital is not None and standing.probabilities is not None:
        held.capital[day], held.breached[day] = standing.capital, losses > standing.capital
        held.gross_breached[day] = np.maximum(losses[:-1], 0).sum() > standing.capital[-1]
        held.expected[:] += standing.probabilities
