"""`POST /v1/backtests`: its checks, its run and its examples."""

import time
from collections.abc import Callable
from dataclasses import replace

from msrm.errors import ProblemError, below, refusal
from msrm.risk.allocation import capital
from msrm.risk.allocation.capital import CapitalProblem
from msrm.risk.allocation.problem import AllocationOptions
from msrm.risk.backtest.rolling import Backtest, run_backtest
from msrm.risk.history.forecast import Forecaster
from msrm.risk.history.resolving import Resolver
from msrm.risk.types import IllPosedError
from msrm.schemas.allocation.case import build_case
from msrm.schemas.backtest.reply import BacktestReply
from msrm.schemas.backtest.request import BacktestAllocation, BacktestRequest
from msrm.schemas.backtest.tables import display
from msrm.schemas.backtest.translate import BACKTEST_FIELDS, answer
from msrm.schemas.common.base import pointing_at
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.common.limits import MAX_BACKTEST_CELLS, MAX_BACKTEST_DAYS
from msrm.schemas.models.history import column_names
from msrm.schemas.operation import Operation
from msrm.schemas.portfolio.members import ledger_and_source

# A day's capital is uncertain by several per cent, and Newton's last step leaves far less error than it may.
_RTOL = 1e-3
# Refusals that come from the request, and not from one window's data.
_EVERY_DAY = {"method_unsuited", "sequence_unsuited", "points_unsuited", "not_a_power_of_two", "level_beyond_scenarios"}


def _prepare(request: BacktestRequest) -> Callable[[], BacktestReply]:
    began, spec = time.perf_counter(), request.model
    rows = spec.rows("/model")
    if spec.window is None or spec.window + spec.horizon > len(rows):
        message = (
            f"A backtest forecasts the rows after a first window. Of these {len(rows)} rows, with a horizon of "
            f"{spec.horizon}, that may be at most {len(rows) - spec.horizon}. Give such a `window`, often 250 or 500."
        )
        raise refusal("/model/window", "window_too_long" if spec.window else "missing_field", message)
    ledger, source = ledger_and_source(request.portfolio, spec)
    names, book = ledger.members, ledger.book(source)
    backtest = Backtest(rows, book, len(names), spec.forecaster("/model"), request.level, request.refit_every)
    _check_size(len(backtest.starts), len(names) if request.allocation else 0)
    resolver = _resolver(request.allocation, backtest, names) if request.allocation else None

    def run() -> BacktestReply:
        series = run_backtest(backtest, column_names(spec.names), resolver)
        return answer(backtest, series, names, spec.dates, began)

    return run


def _check_size(days: int, allocated: int) -> None:
    """The reply holds a few numbers a day, and one more for each member with an allocation."""
    if days > (most := min(MAX_BACKTEST_DAYS, MAX_BACKTEST_CELLS // max(allocated, 1))):
        limit = f"{most:,}" + (f" for allocations to {allocated} members" if most < MAX_BACKTEST_DAYS else "")
        raise refusal(
            "/model/data", "too_large", f"These are {days:,} days, and the limit is {limit}. Send fewer rows."
        )


def _resolver(asked: BacktestAllocation, backtest: Backtest, names: list[str]) -> tuple[CapitalProblem, Resolver]:
    solver, window = asked.solver, backtest.rows[: backtest.forecaster.window]
    for name in ("resamples", "cross_check"):
        if getattr(solver, name):
            message = f"A backtest keeps only each day's capital. Leave `{name}` out, or ask for it in an allocation."
            raise refusal(f"/allocation/solver/{name}", "unsupported_option", message)
    # The rows as they are stand in for each day's model, which replaces them.
    stand_in = backtest.book.model(Forecaster(len(window)).forecast(window).model)
    try:
        case = build_case(names, stand_in, asked.loss, asked.measure, solver)
    except ProblemError as problem:
        raise below("/allocation", problem) from None
    given = solver.model_dump(include=set(AllocationOptions.__annotations__), exclude_none=True)
    resolver = Resolver(_RTOL, given, None if solver.method == "auto" else solver.method)
    with pointing_at("", BACKTEST_FIELDS):
        _check_first_day(case.capital, resolver, backtest)
    return case.capital, resolver


def _check_first_day(problem: CapitalProblem, resolver: Resolver, backtest: Backtest) -> None:
    """Refuse what no day could solve. Anything else that fails is that day's own."""
    try:
        forecast = backtest.forecaster.forecast(backtest.rows[: backtest.forecaster.window], backtest.book.held)
        model = backtest.book.model(forecast.model)
        capital.check(replace(problem, model=model), *resolver.settings(model))
    except IllPosedError as error:
        if error.code in _EVERY_DAY:
            raise


OPERATION: Operation[BacktestRequest, BacktestReply] = Operation(
    kind="backtest",
    path="/v1/backtests",
    summary="How often a history model's VaR, and the capital allocated on it, would have been breached",
    request=BacktestRequest,
    reply=BacktestReply,
    prepare=_prepare,
    display=display,
    examples=packaged_examples({"Two desks through a storm": "backtest-storm"}),
)
