"""From a default fund's request to its problem."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import numpy as np

from msrm.errors import Fault, ProblemError, refusal
from msrm.risk.default_fund.cover import CoverRule
from msrm.risk.default_fund.fund import FundProblem
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.sizing.rules import TailRule
from msrm.risk.types import Floats, Ints
from msrm.schemas.common.base import broadcast, require_distinct, require_length
from msrm.schemas.common.names import ABSENT, places
from msrm.schemas.common.rules import MarginRule
from msrm.schemas.default_fund.request import CoverSize, DefaultFundRequest
from msrm.schemas.models.source import ModelSource
from msrm.schemas.portfolio.ledger import Ledger
from msrm.schemas.portfolio.members import Members, under
from msrm.schemas.portfolio.request import Portfolio
from msrm.schemas.wire.faults import pointer_to
from msrm.tables.cells.labels import NameIndex

_STRESS, _STRESS_NAMES = "/size/stress", "the stress scenarios"


@dataclass(frozen=True)
class FundBook:
    """The members under the model, and under any stress scenarios."""

    members: Members
    stressed: Members | None

    @classmethod
    def of(cls, request: DefaultFundRequest, members: Members) -> Self:
        if (source := stress_source(request, members)) is None:
            return cls(members, None)
        with _about_stress():
            return cls(members, under(members.ledger, source, _STRESS_NAMES))

    def remembered(self) -> Self:
        return type(self)(self.members.remembered(), self.stressed and self.stressed.remembered())

    def with_trades(self, trades: Ledger) -> Self:
        members = self.members.with_trades(trades)
        with _about_stress():
            return type(self)(members, self.stressed and self.stressed.with_trades(trades, _STRESS_NAMES))


def build_problem(request: DefaultFundRequest, book: FundBook) -> tuple[FundProblem, list[str]]:
    """The problem, and the names of its groups."""
    members, size, given, count = book.members, request.size, request.margin, len(book.members.names)
    margin = (
        given.build() if isinstance(given, MarginRule) else broadcast(given, count, "/margin", "one for each member")
    )
    floor = broadcast(request.floor, count, "/floor", "one for each member")
    group_of, names = _groups(request.groups or {}, members.names)
    rule = CoverRule(group_of, size.cover, size.buffer, _basis(size, book)) if isinstance(size, CoverSize) else size
    loss = request.loss.build(count)
    return FundProblem(members.model, loss, request.loss.scale, margin, rule, floor, request.split_level), names


def _groups(groups: dict[str, list[str]], members: list[str]) -> tuple[Ints, list[str]]:
    """Each member's group, and the groups' names. Members with no affiliates follow, by their own names."""
    names, group_of = list(groups), np.full(len(members), -1)
    for number, (group, affiliates) in enumerate(groups.items()):
        for index, (name, member) in enumerate(zip(affiliates, places(affiliates, members), strict=True)):
            pointer = pointer_to(["groups", group, index])
            if member == ABSENT:
                message = f"{name!r} is not a member. Correct it, or remove it."
                raise refusal(pointer, "unknown_name", message + NameIndex(members).suggestion(name))
            if group_of[member] not in (-1, number):
                message = (
                    f"{name!r} is in both {names[group_of[member]]!r} and {group!r}. A member defaults with one group: "
                    "merge the two, or take it out of one."
                )
                raise refusal(pointer, "member_in_two_groups", message)
            group_of[member] = number
    for alone in np.flatnonzero(group_of < 0):
        if members[alone] in groups:
            message = (
                f"{members[alone]!r} is also a member outside this group. Add it to the group, or rename the group."
            )
            raise refusal(pointer_to(["groups", members[alone]]), "duplicate_name", message)
        group_of[alone] = len(names)
        names.append(members[alone])
    return group_of, names


def _basis(size: CoverSize, book: FundBook) -> Floats | TailRule:
    if book.stressed is None:
        assert size.level is not None
        return TailRule("var", size.level)
    assert isinstance(book.stressed.model, Scenarios)
    return book.stressed.model.data


def stress_source(request: DefaultFundRequest, members: Members) -> ModelSource | None:
    """The stress scenarios, with every row in its place and with names for their columns, if the portfolio has any."""
    if not isinstance(size := request.size, CoverSize):
        return None
    if (size.stress is None) == (size.level is None):
        message = (
            "Give one of `stress`, to cover the worst of some scenarios, and `level`, to cover a VaR under the model."
        )
        raise refusal("/size", "missing" if size.level is None else "conflicting_fields", message)
    if (stress := size.stress) is None:
        return None
    portfolio, model, ledger = request.portfolio or Portfolio(), members.source, members.ledger
    if stress.values is None and (model.spec.values == "gains" or portfolio.positions or portfolio.holdings):
        message = 'Say what these describe, as the model does: "values": "gains" (returns, P&L) or "losses".'
        raise refusal(f"{_STRESS}/values", "sign_not_stated", message)
    ours = ledger.factors if portfolio.holdings is None else model.names
    if stress.names is not None:
        require_distinct(stress.names, f"{_STRESS}/names")
        require_length(len(stress.names), stress.size, f"{_STRESS}/names", "one for each column of the scenarios")
    elif model.spec.names not in (None, ours) and model.size == stress.size:
        message = "The model and the portfolio list their names differently, so name the columns of the scenarios too."
        raise refusal(f"{_STRESS}/names", "missing", message)
    by_name = stress.names is not None and ours is not None
    if not by_name and stress.size != (len(ours) if ours else model.size):
        message = "These do not have the portfolio's columns. Give each factor one, or name both sides."
        raise refusal(f"{_STRESS}/data/0", "size_mismatch", message)
    return ModelSource(stress.model_copy(update={"weights": None}), stress.names if by_name else ours, _STRESS)


@contextmanager
def _about_stress() -> Iterator[None]:
    """The portfolio has been checked against the model, so a name that it misses here is the scenarios' fault."""
    try:
        yield
    except ProblemError as problem:
        faults = (
            Fault(
                f"{_STRESS}/names", fault.code, fault.message.split(" Add it")[0] + " Add it there, with 0 for no move."
            )
            if fault.code == "unknown_name"
            else fault
            for fault in problem.faults
        )
        raise ProblemError(faults) from None
