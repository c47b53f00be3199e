"""`POST /v1/backtests`: its checks, its run and its examples."""

import time
from collections.abc import Callable

import numpy as np

from msrm.errors import refusal
from msrm.risk.backtest.plan import Backtest
from msrm.risk.backtest.rolling import run_backtest
from msrm.risk.backtest.tails import draw_count
from msrm.schemas.backtest.allocating import allocating, check_first_day
from msrm.schemas.backtest.books import schedule
from msrm.schemas.backtest.reply import BacktestReply
from msrm.schemas.backtest.request import BacktestRequest
from msrm.schemas.backtest.tables import display
from msrm.schemas.backtest.translate import BACKTEST_FIELDS, answer
from msrm.schemas.common.base import pointing_at
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.common.limits import MAX_BACKTEST_CELLS, MAX_BACKTEST_DAYS, MAX_VALUATIONS, check_scenario_cells
from msrm.schemas.models.history import column_names
from msrm.schemas.operation import Operation


def _prepare(request: BacktestRequest) -> Callable[[], BacktestReply]:
    began, spec, asked = time.perf_counter(), request.model, request.allocation
    rows, held = spec.rows("/model"), schedule(request)
    backtest = Backtest(
        rows,
        held.starts,
        held.books,
        len(held.members),
        spec.forecaster("/model"),
        request.level,
        request.refit_every,
        allocating(asked, held.members) if asked else None,
        asked.solver.seed if asked else 0,
    )
    _check_size(backtest)
    _check_work(backtest)
    if backtest.allocating:
        with pointing_at("", BACKTEST_FIELDS):
            check_first_day(backtest, backtest.allocating)
    return lambda: answer(backtest, run_backtest(backtest, column_names(spec.names)), held.members, spec.dates, began)


def _check_size(backtest: Backtest) -> None:
    """The reply holds a few numbers a day, and one more for each member with an allocation."""
    days, allocated = len(backtest.starts), backtest.members if backtest.allocating else 1
    if days > (most := min(MAX_BACKTEST_DAYS, MAX_BACKTEST_CELLS // allocated)):
        limit = f"{most:,}" + (f" for allocations to {allocated} members" if most < MAX_BACKTEST_DAYS else "")
        raise refusal(
            "/model/data", "too_large", f"These are {days:,} days, and the limit is {limit}. Send fewer rows."
        )
    if backtest.forecaster.family == "empirical":
        check_scenario_cells(backtest.forecaster.window, max(len(each.members) for each in backtest.books), "/model")


def _check_work(backtest: Backtest) -> None:
    """A book is revalued at every fit, and on the day that it comes in."""
    places, forecaster = backtest.book_of_day, backtest.forecaster
    afresh = (np.arange(len(places)) % backtest.refit_every == 0) | (np.diff(places, prepend=-1) > 0)
    drawn = forecaster.family != "empirical"
    rows = draw_count(backtest.rarest, max(backtest.rows.shape[1], backtest.members)) if drawn else forecaster.window
    if (work := rows * np.array([each.book.work for each in backtest.books])[places[afresh]].sum()) > MAX_VALUATIONS:
        message = (
            f"{afresh.sum():,} forecasts of {rows:,} {'draws' if drawn else 'rows'} each are worth {work:.2g} "
            f"valuations of a European option, and the limit is {MAX_VALUATIONS:g}. An American one counts as 100. "
            f"Send fewer days, {'use the empirical family, ' * drawn}or raise `refit_every`."
        )
        raise refusal("/model/data", "too_large", message)


OPERATION: Operation[BacktestRequest, BacktestReply] = Operation(
    kind="backtest",
    path="/v1/backtests",
    summary="How a history model's VaR and CVaR, and the capital allocated on it, would have held",
    request=BacktestRequest,
    reply=BacktestReply,
    prepare=_prepare,
    display=display,
    examples=packaged_examples({"Two desks through a storm": "backtest-storm"}),
)
