"""The walk through a history: each day is forecast from the rows before it, and from nothing later."""

from dataclasses import dataclass, field

import numpy as np

from msrm.risk.backtest.outlook import ROUNDING, Held, Outlook, Outlooks, Risk, Stage
from msrm.risk.backtest.plan import Backtest
from msrm.risk.backtest.ridge import BINS
from msrm.risk.backtest.splits import RULES
from msrm.risk.backtest.tails import exceedance
from msrm.risk.fitting.diagnostics import ColumnNames
from msrm.risk.runtime import counted
from msrm.risk.sizing.rules import TotalRule
from msrm.risk.sizing.total import NEARLY_NETS
from msrm.risk.types import Floats, Ints

# Lets a level of 0.99 meet 5 scenarios in 500, as it does on paper.
_LEVEL_SLACK = 1e-12
# Below any loss that a request can make. It keeps a loss of 0 from counting as above a certain 0.
_LEAST_LOSS = 1e-120


@dataclass
class Recurring:
    """A failure or a note, in the words of the first day that it came up on, with all its days."""

    message: str
    days: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class _Outcome:
    """Of the members of a day's book, whose `places` among all these are. `surely` is a loss less its rounding."""

    places: Ints
    losses: Floats
    surely: Floats


class CapitalSeries:
    """By day, with a column for each member and then the total. `capital` is NaN where the day failed, and 0 for a
    member that is not in its book. `loss` is the one that `judge` holds against the total.

    For a comparison there are the members' `losses`, and each rule's `shares` as (rules, days, members).
    """

    def __init__(self, days: int, members: int, compare: bool) -> None:
        self.capital, self.loss = np.full((days, members + 1), np.nan), np.full(days, np.nan)
        self.breached, self.gross_breached = np.zeros((days, members + 1), bool), np.zeros(days, bool)
        self.chances = np.zeros((days, members + 1))
        self.judge: TotalRule | None = None
        self.losses = np.zeros((days, members * compare))
        self.shares = np.full((len(RULES), days, members * compare), np.nan)

    def record(self, day: int, held: Held, outcome: _Outcome) -> None:
        columns, total = np.append(outcome.places, -1), held.capital[-1]
        self.loss[day], surely = held.judge.aggregate(np.array([outcome.losses, outcome.surely]))[:, 0]
        self.capital[day], self.judge = 0, held.judge
        self.capital[day, columns] = held.capital
        self.breached[day, columns] = np.append(outcome.surely, surely) > held.capital
        self.gross_breached[day] = np.maximum(outcome.surely, 0).sum() > total
        self.chances[day, columns] = held.chances
        if held.rivals is not None:
            self.losses[day, outcome.places], self.shares[:, day] = outcome.losses, 0
            self.shares[:, day, outcome.places] = np.vstack([held.capital[:-1] / total, held.rivals])


class Series:
    """By day, and NaN on a day that failed. `breached` and `tested` have a column for each member's VaR, and then the
    sum's. A day on which a loss was forecast to be certain, and was not breached, tests nothing."""

    def __init__(self, backtest: Backtest) -> None:
        days, members, asked = len(backtest.starts), backtest.members, backtest.allocating
        self.loss, self.var, self.cvar = np.full((3, days), np.nan)
        self.excess_laws = np.zeros((days, 2, BINS))
        self.breached, self.tested = np.zeros((2, days, members + 1), bool)
        self.allocation = CapitalSeries(days, members, asked.compare) if asked else None
        self.failures: dict[tuple[Stage, str], Recurring] = {}
        self.notes: dict[tuple[Stage, str], Recurring] = {}

    def record(self, day: int, outlook: Outlook, outcome: _Outcome, level: float) -> None:
        for log, entries in (
            (self.failures, [outlook.failure] if outlook.failure else []),
            (self.notes, outlook.notes),
        ):
            for stage, note in entries:
                log.setdefault((stage, note.code), Recurring(note.message)).days.append(day)
        net = outcome.losses.sum()
        self.loss[day] = net if abs(net) > net - outcome.surely.sum() else 0.0
        if outlook.risk:
            self._record_var(day, outlook.risk, outcome, level)
        if outlook.held and self.allocation:
            self.allocation.record(day, outlook.held, outcome)

    def _record_var(self, day: int, risk: Risk, outcome: _Outcome, level: float) -> None:
        """A member's loss `x` is above its VaR exactly if `P(X >= x) <= 1 - level`, so no quantile is searched for."""
        self.var[day], self.cvar[day], self.excess_laws[day] = risk.var, risk.cvar, risk.excess_law
        self.breached[day, outcome.places] = exceedance(risk.model, outcome.surely) <= 1 - level + _LEVEL_SLACK
        # What rounding left of positions that cancel is not judged. A hedge that held in the window may still break.
        residual = risk.cancels and abs(self.loss[day]) <= NEARLY_NETS * np.abs(outcome.losses).sum()
        self.breached[day, -1] = outcome.surely.sum() > risk.var and not residual
        self.tested[day, outcome.places], self.tested[day, -1] = risk.model.sd > 0, risk.net.sd[0] and not risk.cancels
        self.tested[day] |= self.breached[day]


def run_backtest(backtest: Backtest, names: ColumnNames) -> Series:
    """A breach is a loss strictly above the forecast. Between fits, a new book meets the forecast that stands."""
    series, outlooks, horizon = Series(backtest), Outlooks(backtest, names), backtest.forecaster.horizon
    outlook: Outlook | None = None
    with counted("backtesting", len(backtest.starts)) as days, np.errstate(all="ignore"):
        for day, start, place in zip(days, backtest.starts.tolist(), backtest.book_of_day.tolist(), strict=True):
            dated = backtest.books[place]
            if not outlook or outlook.failure or day % backtest.refit_every == 0:
                outlook = outlooks.next(dated, start, outlook)
            elif outlook.dated is not dated:
                outlook = outlooks.next(dated, outlook.known, outlook)
            period = backtest.rows[start : start + horizon]
            losses = dated.book.losses(period.sum(axis=0, keepdims=True))[0]
            surely = losses - ROUNDING * dated.book.gross(np.abs(period).sum(axis=0, keepdims=True))[0] - _LEAST_LOSS
            series.record(day, outlook, _Outcome(np.array(dated.members), losses, surely), backtest.level)
    return series
