"""From a backtest's `allocation` to the problem that each day solves."""

from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from msrm.errors import ProblemError, below, refusal
from msrm.risk.allocation import capital
from msrm.risk.allocation.capital import CapitalProblem
from msrm.risk.backtest.plan import Allocating, Backtest
from msrm.risk.history.resolving import Resolver
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.sizing.rules import TotalRule
from msrm.risk.types import IllPosedError
from msrm.schemas.allocation.case import build_case, given_options
from msrm.schemas.backtest.request import BacktestAllocation
from msrm.schemas.common.base import Schema

# A day's capital is uncertain by several per cent, and Newton's last step leaves far less error than it may.
_RTOL = 1e-3
# Refusals that come from the request, and not from one window's data.
_EVERY_DAY = {"method_unsuited", "sequence_unsuited", "points_unsuited", "not_a_power_of_two", "level_beyond_scenarios"}

_Part = TypeVar("_Part", bound=Schema)


def allocating(asked: BacktestAllocation, names: list[str]) -> Allocating:
    """A list in the loss or the measure has an entry for each of `names`, and a day takes those of its members."""
    solver = asked.solver
    for name in ("resamples", "cross_check"):
        if getattr(solver, name):
            message = f"A backtest keeps only each day's capital. Leave `{name}` out, or ask for it in an allocation."
            raise refusal(f"/allocation/solver/{name}", "unsupported_option", message)

    @lru_cache(maxsize=1)
    def problem(members: tuple[int, ...]) -> CapitalProblem:
        loss, measure, everyone = asked.loss, asked.measure, len(members) == len(names)
        if not everyone:
            loss, measure = _of(members, loss), _of(members, measure)
        stand_in = Scenarios(np.zeros((1, len(members))), np.ones(1))
        try:
            return build_case([names[place] for place in members], stand_in, loss, measure, solver).capital
        except ProblemError as refused:
            raise below("/allocation", refused) from None

    total = problem(tuple(range(len(names)))).total
    resolver = Resolver(_RTOL, given_options(solver), None if solver.method == "auto" else solver.method)
    return Allocating(problem, resolver, total if isinstance(total, TotalRule) else None, asked.compare)


def _of(members: tuple[int, ...], part: _Part) -> _Part:
    lists = {name: [value[place] for place in members] for name, value in part if isinstance(value, list)}
    return part.model_copy(update=lists)


def check_first_day(backtest: Backtest, asked: Allocating) -> None:
    """Refuse what no day could solve. Anything else that fails is that day's own."""
    dated = backtest.books[0]
    try:
        forecast = backtest.forecaster.forecast(backtest.rows[: backtest.starts[0]], dated.book.held)
        model = dated.book.model(forecast.model)
        capital.check(replace(asked.problem(dated.members), model=model), *asked.resolver.settings(model))
    except IllPosedError as error:
        # The days of a revalued book are solved on draws, whose mean is finite whatever the model's.
        if error.code in _EVERY_DAY or (dated.book.work and error.code == "infinite_expectation"):
            raise
