"""Whether a reply can be the answer to a request, as far as that shows without a solve.

A reply repeats some of its request: the members, the level, the seed. Two requests that differ only in their data
cannot be told apart this way.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from msrm.errors import ProblemError, below, refusal
from msrm.schemas.allocation.reply import AllocationDiagnostics, AllocationReply
from msrm.schemas.allocation.request import AllocationRequest, AllocationSolver
from msrm.schemas.backtest.books import schedule
from msrm.schemas.backtest.reply import BacktestReply
from msrm.schemas.backtest.request import BacktestRequest
from msrm.schemas.common.base import Reply, Schema
from msrm.schemas.common.books import OptionsBook
from msrm.schemas.default_fund.reply import DefaultFundReply
from msrm.schemas.default_fund.request import DefaultFundRequest
from msrm.schemas.explanation.reply import ExplanationReply
from msrm.schemas.explanation.request import SIDES, ExplanationRequest
from msrm.schemas.fit.reply import FitReply
from msrm.schemas.fit.request import FitRequest
from msrm.schemas.loss_probability.reply import LossProbabilityReply
from msrm.schemas.loss_probability.request import LossProbabilityRequest
from msrm.schemas.models.distributions import ModelSpec
from msrm.schemas.models.history import HistoryModel
from msrm.schemas.models.history_report import HistoryReport
from msrm.schemas.portfolio.members import ledger_and_source
from msrm.schemas.portfolio.request import Portfolio
from msrm.schemas.tail_risk.books import DeltaGammaBook
from msrm.schemas.tail_risk.reply import TailRiskReply
from msrm.schemas.tail_risk.request import TailRiskRequest
from msrm.schemas.valuation.reply import ValuationReply
from msrm.schemas.valuation.request import ValuationRequest
from msrm.schemas.what_if.reply import WhatIf
from msrm.schemas.what_if.request import TradeSet
from msrm.schemas.wire.faults import pointer_to, shown

# An amount that is given comes back through a change of units.
_ROUNDING = 1e-9


class _Echo(NamedTuple):
    """What the reply has at `pointer`, and what any reply to the request would."""

    pointer: str
    found: object
    expected: object
    what: str = "This is"


def require_answer(kind: str, request: Schema, reply: Reply) -> None:
    """Refusals point below `/request` or `/reply`."""
    _require_finite(reply.model_dump(), ("reply",))
    for pointer, found, expected, what in _ECHOES[kind](request, reply) if kind in _ECHOES else ():
        if isinstance(found, float) and isinstance(expected, float):
            same = math.isclose(found, expected, rel_tol=_ROUNDING)
        else:
            same = found == expected
        if not same:
            message = (
                f"{what} {shown(found)}, where a reply to this request has {shown(expected)}. "
                "Send the reply unchanged, with the request that it answers."
            )
            raise refusal(f"/reply{pointer}", "reply_mismatch", message)


def _require_finite(node: object, path: tuple[str | int, ...]) -> None:
    if isinstance(node, float) and not math.isfinite(node):
        raise refusal(
            pointer_to(path), "not_finite", f"This is {shown(node)}, which no reply holds. Send it unchanged."
        )
    if isinstance(node, dict | list | tuple):
        for step, child in node.items() if isinstance(node, dict) else enumerate(node):
            _require_finite(child, (*path, step))


def _allocation(request: AllocationRequest, reply: AllocationReply) -> Iterator[_Echo]:
    names = _members(request.portfolio, request.model)
    yield from _named("/allocations", reply.allocations, names)
    yield from _solver(request.solver, reply.diagnostics)
    yield from _what_ifs(request.what_if, reply.what_if)
    yield from _history(request.model, reply.history)
    if isinstance(request.measure.total, float) and request.measure.total:
        yield _Echo("/total/value", reply.total.value, request.measure.total)
    yield from _part("/adequacy", reply.adequacy, request.adequacy)
    if reply.adequacy:
        yield from _named("/adequacy/members", reply.adequacy.members, names)
    if found := reply.sensitivities:
        yield from _part("/sensitivities", found, request.sensitivities)
        parts = {("risk_tolerance",): found.risk_tolerance, ("threshold",): found.threshold}
        for path, each in (*parts.items(), *((("mean", name), each) for name, each in found.mean.items())):
            yield _length(pointer_to(["sensitivities", *path, "allocations"]), each.allocations, len(names))


def _default_fund(request: DefaultFundRequest, reply: DefaultFundReply) -> Iterator[_Echo]:
    yield from _named("/members", reply.members, _members(request.portfolio, request.model))
    yield from _solver(request.solver, reply.diagnostics)
    yield from _what_ifs(request.what_if, reply.what_if)
    yield from _history(request.model, reply.history)
    if isinstance(request.margin, float | list):
        given = request.margin if isinstance(request.margin, list) else [request.margin] * len(reply.members)
        for index, (member, margin) in enumerate(zip(reply.members, given, strict=False)):
            yield _Echo(f"/members/{index}/margin/value", member.margin.value, margin)
    if reply.driver:
        yield from _part("/driver", reply.driver, getattr(request.size, "stress", None))
        yield _length("/driver/uncovered", reply.driver.uncovered, len(reply.driver.groups))


def _backtest(request: BacktestRequest, reply: BacktestReply) -> Iterator[_Echo]:
    model, about = request.model, reply.diagnostics
    try:
        names = schedule(request).members
    except ProblemError as refused:
        raise below("/request", refused) from None
    yield from _named("/members", reply.members, names)
    settings = {"level": request.level, "refit_every": request.refit_every, "window": model.window}
    for name, value in (settings | _forecast(model)).items():
        yield _Echo(f"/diagnostics/{name}", getattr(about, name), value)
    yield from _part("/allocation", reply.allocation, request.allocation)
    if reply.allocation:
        yield from _named("/allocation/members", reply.allocation.members, names)
        compared = request.allocation and request.allocation.compare
        yield from _part("/allocation/splits", reply.allocation.splits, compared)
        spans = len(reply.allocation.total.largest_rises)
        for index, member in enumerate(reply.allocation.members):
            yield _length(f"/allocation/members/{index}/largest_rises", member.largest_rises, spans)
    for name, days in reply.series:
        if isinstance(days, list):
            yield _length(f"/series/{name}", days, reply.days)
    for day, amounts in enumerate(reply.series.allocations or []):
        if amounts is not None:
            yield _length(f"/series/allocations/{day}", amounts, len(names))


def _tail_risk(request: TailRiskRequest, reply: TailRiskReply) -> Iterator[_Echo]:
    book, parts = request.book, reply.contributions
    if isinstance(book, OptionsBook):
        yield from _named("/contributions", parts, book.option_names())
    elif isinstance(book, DeltaGammaBook):
        yield from _named("/contributions", parts[:-1] if book.constant else parts, book.factor_names())
    else:
        yield from _named("/contributions", parts, _members(book.portfolio, book.model, "/request/book"))
        yield from _history(book.model, reply.history)
    yield _Echo("/diagnostics/level", reply.diagnostics.level, request.level)
    yield _Echo("/diagnostics/seed", reply.diagnostics.seed, request.solver.seed)


def _loss_probability(request: LossProbabilityRequest, reply: LossProbabilityReply) -> Iterator[_Echo]:
    yield _Echo("/diagnostics/method", reply.diagnostics.method, request.solver.method)
    yield _Echo("/diagnostics/seed", reply.diagnostics.seed, request.solver.seed)


def _fit(request: FitRequest, reply: FitReply) -> Iterator[_Echo]:
    size, names = len(request.model.data[0]), request.model.names or []
    yield _Echo("/model/type", reply.model.type, request.family)
    yield _length("/model/names", reply.model.names or [], len(names))
    for index, (found, name) in enumerate(zip(reply.model.names or [], names, strict=True)):
        yield _Echo(f"/model/names/{index}", found, name)
    for field, entries in reply.model:
        if isinstance(entries, list):
            yield _length(f"/model/{field}", entries, size)
            for index, row in enumerate(entries):
                if isinstance(row, list):
                    yield _length(f"/model/{field}/{index}", row, size)
    yield from _history(request.model, reply.history)


def _valuation(request: ValuationRequest, reply: ValuationReply) -> Iterator[_Echo]:
    yield from _named("/instruments", reply.instruments, [each.name for each in request.portfolio.instruments or ()])
    rows = max((len(each.losses or ()) for each in reply.members), default=0)
    for index, member in enumerate(reply.members):
        yield _length(f"/members/{index}/losses", member.losses or (), rows if request.model else 0)


def _explanation(request: ExplanationRequest, reply: ExplanationReply) -> Iterator[_Echo]:
    try:
        _, after = map(request.side, SIDES)
    except ProblemError as problem:
        raise below("/request", problem) from None
    names = _members(after.portfolio, after.model, "/request/after")
    yield _Echo("/kind", reply.kind, request.kind)
    yield from _named("/members", reply.members[: len(names)], names)


def _what_ifs(asked: list[TradeSet] | None, answers: list[WhatIf] | None) -> Iterator[_Echo]:
    return _named("/what_if", answers or (), [each.name for each in asked or ()])


_ECHOES: dict[str, Callable[[Any, Any], Iterator[_Echo]]] = {
    "allocation": _allocation,
    "default_fund": _default_fund,
    "backtest": _backtest,
    "tail_risk": _tail_risk,
    "loss_probability": _loss_probability,
    "fit": _fit,
    "valuation": _valuation,
    "explanation": _explanation,
}


def _members(portfolio: Portfolio | None, model: ModelSpec, pointer: str = "/request") -> list[str]:
    return ledger_and_source(portfolio, model, pointer)[0].members


def _length(pointer: str, entries: Sequence[object], expected: int) -> _Echo:
    return _Echo(pointer, len(entries), expected, "The number of entries here is")


def _named(pointer: str, entries: Sequence[Any], names: list[str]) -> Iterator[_Echo]:
    yield _length(pointer, entries, len(names))
    for index, (entry, name) in enumerate(zip(entries, names, strict=True)):
        yield _Echo(f"{pointer}/{index}/name", entry.name, name)


def _part(pointer: str, part: object, asked: object) -> Iterator[_Echo]:
    if (part is not None) != bool(asked):
        yield _Echo(pointer, part and {}, {} if asked else None)


def _solver(solver: AllocationSolver, about: AllocationDiagnostics) -> Iterator[_Echo]:
    yield _Echo("/diagnostics/seed", about.seed, solver.seed)
    if solver.method != "auto":
        yield _Echo("/diagnostics/method", about.method, solver.method)


def _forecast(model: HistoryModel) -> dict[str, object]:
    return {"family": model.family, "horizon": model.horizon, "filtered": model.volatility is not None}


def _history(model: ModelSpec, report: HistoryReport | None) -> Iterator[_Echo]:
    yield from _part("/history", report, isinstance(model, HistoryModel))
    if report and isinstance(model, HistoryModel):
        span = {"rows": model.window or len(model.data), "last_date": model.dates[-1] if model.dates else None}
        for name, value in (_forecast(model) | span).items():
            yield _Echo(f"/history/{name}", getattr(report, name), value)
