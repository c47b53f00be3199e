"""`POST /v1/default-funds`: its checks, its solve and its reply."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msrm.risk.default_fund import fund
from msrm.risk.default_fund.pro_rata import pro_rata, rounded_up
from msrm.risk.fields import with_members
from msrm.risk.importance.shared_draws import SharedDraws
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.types import Floats
from msrm.schemas.allocation.case import Case, method_and_options
from msrm.schemas.allocation.translate import diagnostics
from msrm.schemas.common.base import Estimate, caveats, pointing_at
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.common.fields import FIELDS
from msrm.schemas.default_fund.case import FundBook, build_problem
from msrm.schemas.default_fund.reply import DefaultFundReply, FundDriver, FundMember
from msrm.schemas.default_fund.request import DefaultFundRequest
from msrm.schemas.default_fund.resampled import with_fund_history
from msrm.schemas.default_fund.tables import display
from msrm.schemas.operation import Operation
from msrm.schemas.portfolio.figures import Figures
from msrm.schemas.portfolio.members import Members, build_members
from msrm.schemas.portfolio.resampling import check_resamples
from msrm.schemas.what_if.answer import what_ifs
from msrm.schemas.what_if.request import traded

_FIELDS = FIELDS | {
    "total": "size",
    "lower": "floor",
    "measure": "loss",
    "threshold": "size",
    "split_level": "split_level",
}


def _prepare(request: DefaultFundRequest) -> Callable[[], DefaultFundReply]:
    began = time.perf_counter()
    book = FundBook.of(request, build_members(request.portfolio, request.model, also=traded(request.what_if)))
    book = book.remembered() if request.what_if else book
    members = book.members
    check_resamples(members, request.solver)
    if not members.is_slow_to_revalue:
        problem, _ = build_problem(request, book)
        with pointing_at("", with_members(_FIELDS, members.names)):
            fund.check(problem, *method_and_options(request.solver, members.model))

    def run() -> DefaultFundReply:
        problem, groups = build_problem(request, book)
        method, options = method_and_options(request.solver, members.model)
        with pointing_at("", with_members(_FIELDS, members.names)), np.errstate(all="ignore"):
            draws = SharedDraws(leads=bool(request.what_if))
            found = fund.solve(problem, method, replace(options, draws=draws))
            own = fund.own_uncovered(problem, found, options)
            base = _figures(request, members, found)
            tried = what_ifs(
                request.what_if,
                members.ledger,
                base,
                draws,
                lambda trades, same: _solved(request, book.with_trades(trades), same, found),
            )
            notes = [*members.notes, *found.capital.notes]
            case = Case(members.names, found.capital.posed, method, options)
            about = diagnostics(case, found.capital, request.solver.cross_check, notes, began)
        paid = _rounded(found.contribution, request.round_to)
        reply = DefaultFundReply(
            size=Estimate.of(found.size),
            collected=float(paid.value.sum()),
            driver=_driver(found, groups),
            members=_members(found, paid, own, problem.floor, members.names),
            split_level=found.split_level,
            stretch=found.stretch,
            what_if=tried,
            diagnostics=about,
            warnings=caveats(notes, with_members(_FIELDS, members.names)),
        )
        return with_fund_history(reply, request, members, problem, found)

    return run


def figures(request: DefaultFundRequest, members: Members, draws: SharedDraws) -> Figures:
    """Under this request's rules, whatever its own portfolio and model."""
    return _solved(request, FundBook.of(request, members), draws, None)


def _solved(request: DefaultFundRequest, book: FundBook, draws: SharedDraws, near: fund.Fund | None) -> Figures:
    problem, _ = build_problem(request, book)
    method, options = method_and_options(request.solver, problem.model)
    with pointing_at("", with_members(_FIELDS, book.members.names)), np.errstate(all="ignore"):
        found = fund.solve(problem, method, replace(options, intervals=False, draws=draws), near)
        return _figures(request, book.members, found)


def _figures(request: DefaultFundRequest, members: Members, found: fund.Fund) -> Figures:
    warnings = caveats([*members.notes, *found.capital.notes], with_members(_FIELDS, members.names))
    paid = _rounded(found.contribution, request.round_to)
    stated = Figures(members.names, found.size, paid, found.margin, found.capital.outcome, warnings)
    return stated.as_computed(found.capital)


def _rounded(amounts: Intervals, step: float | None) -> Intervals:
    return Intervals(rounded_up(amounts.value, step), rounded_up(amounts.low, step), rounded_up(amounts.high, step))


def _driver(found: fund.Fund, names: list[str]) -> FundDriver | None:
    if (worst := found.sized.driver) is None:
        return None
    return FundDriver(
        scenario=worst.scenario, groups=[names[i] for i in worst.groups], uncovered=worst.uncovered.tolist()
    )


def _members(
    found: fund.Fund, paid: Intervals, own: Floats | None, floor: Floats, names: list[str]
) -> list[FundMember]:
    size, collected = found.size.value, paid.value.sum()
    by_margin = pro_rata(size, np.maximum(found.margin.value, 0), floor)
    by_stress_loss = None if own is None else pro_rata(size, own, floor)
    return [
        FundMember(
            name=name,
            margin=Estimate.of(found.margin[i]),
            contribution=Estimate.of(paid[i]),
            share=paid.value[i] / collected if collected else None,
            at_floor=bool(found.at_floor[i]),
            by_margin=None if by_margin is None else by_margin[i],
            by_stress_loss=None if by_stress_loss is None else by_stress_loss[i],
        )
        for i, name in enumerate(names)
    ]


OPERATION: Operation[DefaultFundRequest, DefaultFundReply] = Operation(
    kind="default_fund",
    path="/v1/default-funds",
    summary="The size of a clearing house's default fund, and each member's contribution",
    request=DefaultFundRequest,
    reply=DefaultFundReply,
    prepare=_prepare,
    display=display,
    examples=packaged_examples({"Cover 2 of 74 members": "default-fund"}),
)
