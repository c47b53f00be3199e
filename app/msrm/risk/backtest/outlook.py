"""What is known on the eve of a day: the model of one book's losses, its VaR and CVaR, and the capital."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from msrm.risk.allocation.capital import Capital
from msrm.risk.backtest.plan import Allocating, Backtest, DatedBook
from msrm.risk.backtest.ridge import excess_law
from msrm.risk.backtest.splits import rival_shares
from msrm.risk.backtest.tails import TAIL_DRAWS, Draws, exceedance, var_and_cvar
from msrm.risk.fitting.diagnostics import ColumnNames
from msrm.risk.history.forecast import Forecast
from msrm.risk.models.base import Model
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.sizing.rules import Aggregate, TailRule, TotalRule
from msrm.risk.sizing.statistics import check_level
from msrm.risk.sizing.total import NEARLY_NETS, NETS_TO_ZERO
from msrm.risk.types import EPSILON, Floats, IllPosedError, Note

Stage = Literal["forecast", "allocation"]

# Of a member's gross loss: what filtering, summing and applying positions can do to it. No smaller excess is a breach.
ROUNDING = 64 * EPSILON


@dataclass(frozen=True)
class Risk:
    """`model` is of the members' losses, and the rest of their sum. `net_share` is its deviation over all theirs."""

    model: Model
    net: Model
    var: float
    cvar: float
    excess_law: Floats
    net_share: float
    doubts: tuple[Note, ...] = ()

    @property
    def cancels(self) -> bool:
        return self.net_share <= NETS_TO_ZERO


@dataclass(frozen=True)
class Held:
    """`capital`, and the `chances` of its breach, are of the members and then their total. `judge` adds up the loss
    that the total is held against. `rivals` are the usual rules' shares, if they were asked for."""

    found: Capital
    capital: Floats
    chances: Floats
    judge: TotalRule
    rivals: Floats | None


@dataclass(frozen=True)
class Outlook:
    """It stands until the next fit, or the next book. The forecast is from the first `known` rows."""

    dated: DatedBook
    known: int
    forecast: Forecast | None = None
    risk: Risk | None = None
    held: Held | None = None
    failure: tuple[Stage, Note] | None = None
    notes: tuple[tuple[Stage, Note], ...] = ()


@dataclass
class Outlooks:
    """Makes one outlook after another, each from the last one's fit and optimum, which changes only its cost."""

    backtest: Backtest
    names: ColumnNames
    _draws: Draws = field(init=False)
    _judge: TotalRule | None = None

    def __post_init__(self) -> None:
        self._draws = Draws(self.backtest.rarest, self.backtest.seed)

    def next(self, dated: DatedBook, known: int, last: Outlook | None) -> Outlook:
        try:
            forecast = self._forecast(dated, known, last.forecast if last else None)
        except IllPosedError as error:
            return Outlook(dated, known, failure=("forecast", Note(error.code, str(error))))
        # A book that must be revalued is drawn once, and those draws serve every figure of the day.
        factors = self._draws.of(forecast.model, len(dated.members)) if dated.book.work else forecast.model
        risk = _risk(dated.book.model(factors), self.backtest.level)
        risk = replace(risk, doubts=tuple(self._doubts(risk, drawn=factors is not forecast.model)))
        notes = (*forecast.notes(self.names), *risk.doubts)
        outlook = Outlook(dated, known, forecast, risk, notes=tuple(("forecast", note) for note in notes))
        if not self.backtest.allocating:
            return outlook
        near = last.held.found if last and last.held and last.dated.members == dated.members else None
        try:
            held = self._held(self.backtest.allocating, dated, risk, near)
        except IllPosedError as error:
            return replace(outlook, failure=("allocation", Note(error.code, str(error))))
        return replace(outlook, held=held, notes=(*outlook.notes, *(("allocation", note) for note in held.found.notes)))

    def _forecast(self, dated: DatedBook, known: int, last: Forecast | None) -> Forecast:
        held = dated.book.held
        if last and last.known == known and np.array_equal(last.held, held):
            return last
        return self.backtest.forecaster.forecast(self.backtest.rows[:known], held, last)

    def _doubts(self, risk: Risk, drawn: bool) -> Iterator[Note]:
        if NETS_TO_ZERO < risk.net_share <= NEARLY_NETS:
            message = (
                f"The summed loss has only {100 * risk.net_share:.2g} % of the members' summed deviations, and may be "
                "what rounding left of positions that cancel. Read the members' tests before the sum's."
            )
            yield Note("nearly_nets_to_zero", message)
        if drawn and isinstance(risk.net, Scenarios):
            if (hits := (count := len(risk.net.data)) * self.backtest.rarest) < TAIL_DRAWS / 2:
                message = f"Of the {count:,} draws that fit in memory, only {hits:.3g} are in the tail."
                yield Note("few_tail_draws", f"{message} Its figures are rough: lower the level.")
            return
        try:
            check_level(risk.net, TailRule("var", self.backtest.level), "level")
        except IllPosedError as error:
            yield Note(error.code, f"VaR and CVaR are only the window's worst loss, and so too low. {error}")

    def _held(self, asked: Allocating, dated: DatedBook, risk: Risk, near: Capital | None) -> Held:
        problem, rule = asked.problem(dated.members), asked.rule
        if rule and (rule.of, rule.level) == ("net", self.backtest.level) and not risk.doubts and not risk.cancels:
            # The day's own figure is the total, and need not be found twice.
            problem = replace(problem, total=risk.var if rule.statistic == "var" else risk.cvar)
        found = asked.resolver.solve(problem, risk.model, near)
        capital = np.append(found.allocation.value, found.total.value)
        # Without a rule, a total is held against the net loss, unless there is none to speak of.
        of: Aggregate = "gross" if risk.net_share <= NEARLY_NETS else "net"
        self._judge = judge = self._judge or rule or TotalRule("var", self.backtest.level, of, 1)
        above = capital + ROUNDING * np.abs(capital)
        if rule and rule.statistic == "var":
            of_total = rule.tail
        elif judge.of == "net":
            of_total = exceedance(risk.net, above[-1:])[0]
        else:
            rows = self._draws.of(risk.model, risk.model.size)
            of_total = exceedance(replace(rows, data=judge.aggregate(rows.data)), above[-1:])[0]
        rivals = rival_shares(risk.model, self.backtest.level, risk.cancels) if asked.compare else None
        return Held(found, capital, np.append(exceedance(risk.model, above[:-1]), of_total), judge, rivals)


def _risk(model: Model, level: float) -> Risk:
    net, deviations = model.project(np.ones((1, model.size))), float(model.sd.sum())
    (var,), (cvar,) = var_and_cvar(net, level)
    return Risk(model, net, var, cvar, excess_law(net, var, cvar), net.sd[0] / deviations if deviations else 1.0)
