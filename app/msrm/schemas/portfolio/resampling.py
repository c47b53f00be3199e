"""`solver.resamples`: the `data_ci` of a reply's estimates, for any request that solves a model."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Protocol, TypeVar

import numpy as np
from pydantic import Field

from msrm.errors import refusal
from msrm.risk.history.bootstrap import check_resampling, data_intervals
from msrm.risk.models.base import Model
from msrm.risk.types import Floats
from msrm.schemas.common.base import Estimate, Reply, caveats, pointing_at
from msrm.schemas.common.limits import MAX_RESAMPLES, MIN_RESAMPLES
from msrm.schemas.models.history import HistoryModel
from msrm.schemas.models.history_report import Resampling, history_report
from msrm.schemas.portfolio.members import Members

ReplyT = TypeVar("ReplyT", bound=Reply)
# Numbers by the dotted path of their estimates in a reply. A path through a list, as `members.margin`, has one each.
ByPath = dict[str, float | Floats]
Ranges = dict[str, tuple[float | Floats, float | Floats]]

# That of the sampling methods. Nothing is saved beyond it.
_LOOSEST = 1e-2

Resamples = Annotated[
    int,
    Field(
        strict=True,
        ge=0,
        le=MAX_RESAMPLES,
        description="For a `history` model: fit and solve this many histories drawn from it, and give each estimate a "
        f"`data_ci`. 0, or at least {MIN_RESAMPLES}; 200 is ample.",
    ),
]


class ResamplingSolver(Protocol):
    @property
    def resamples(self) -> int: ...
    @property
    def confidence(self) -> float: ...
    @property
    def seed(self) -> int: ...


def check_resamples(members: Members | None, solver: ResamplingSolver) -> None:
    """Refuse, without solving, resamples that cannot be drawn."""
    if not solver.resamples:
        return
    if members is None or members.factors.forecast is None:
        message = 'Only a `history` model can be resampled. Send the rows with "type": "history", or leave this out.'
        raise refusal("/solver/resamples", "needs_history", message)
    if solver.resamples < MIN_RESAMPLES:
        message = f"{solver.resamples} resamples show no spread. Ask for at least {MIN_RESAMPLES}, or for 0."
        raise refusal("/solver/resamples", "too_few_resamples", message)
    with pointing_at(""):
        check_resampling(members.factors.forecast)


def resample_rtol(members: Members) -> float:
    """The tolerance for a resample's solve: a fifth of `1 / sqrt(rows)`, about the least error that the data leave."""
    forecast = members.factors.forecast
    return min(0.2 / math.sqrt(forecast.count), _LOOSEST) if forecast else _LOOSEST


def with_history(
    reply: ReplyT,
    members: Members | None,
    solver: ResamplingSolver,
    solve: Callable[[Model], ByPath],
    ranges: Ranges | None = None,
) -> ReplyT:
    """The reply with its `history`, and given resamples with `data_ci`. One of another model is left as it is.

    `solve` takes a model such as `members.model`, and gives the estimates' values, in the reply's units and to a loose
    tolerance. It may raise IllPosedError. `ranges` holds the least and the most that an estimate can be.
    """
    if members is None or (forecast := members.factors.forecast) is None:
        return reply
    spec = members.source.spec
    assert isinstance(spec, HistoryModel)
    if not solver.resamples:
        return reply.model_copy(update={"history": history_report(spec, forecast)})
    began = time.perf_counter()
    with pointing_at(""), np.errstate(all="ignore"):
        centre = solve(members.model)

    def flat(values: ByPath) -> Floats:
        return np.hstack([values[path] for path in centre]).astype(float)

    found = data_intervals(
        forecast,
        lambda model: flat(solve(members.book.model(model))),
        flat(centre),
        solver.resamples,
        solver.confidence,
        solver.seed,
    )
    least, most = (
        flat(
            {
                path: np.full(np.size(centre[path]), ranges[path][side] if ranges and path in ranges else end)
                for path in centre
            }
        )
        for side, end in enumerate((-np.inf, np.inf))
    )
    ends = zip(np.maximum(found.low, least).tolist(), np.minimum(found.high, most).tolist(), strict=True)
    done: Any = reply
    for path in centre:
        done = _with_data_ci(done, path.split("."), ends)
    resampling = Resampling(resamples=solver.resamples, failed=found.failed, block_length=found.block_length)
    seconds = round(done.diagnostics.seconds + time.perf_counter() - began, 6)
    reply = done.model_copy(
        update={
            "history": history_report(spec, forecast, resampling),
            "diagnostics": done.diagnostics.model_copy(update={"seconds": seconds}),
            "warnings": caveats([*done.warnings, *found.notes]),
        }
    )
    return reply


def _with_data_ci(node: Any, path: list[str], ends: Iterator[tuple[float, float]]) -> Any:
    """A copy in which the estimates at `path` have taken the next `ends`."""
    if isinstance(node, list):
        return [_with_data_ci(item, path, ends) for item in node]
    if path:
        return node.model_copy(update={path[0]: _with_data_ci(getattr(node, path[0]), path[1:], ends)})
    assert isinstance(node, Estimate)
    # It holds `ci`. On scenarios that also reaches beyond the worst row, which no resample does.
    span = [*next(ends), *(node.ci or [math.inf])]
    return node.model_copy(update={"data_ci": (min(span), max(span)) if all(map(math.isfinite, span)) else None})
