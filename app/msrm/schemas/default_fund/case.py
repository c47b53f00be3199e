"""From a default fund's request to its problem."""

import numpy as np

from msrm.errors import Fault, ProblemError, refusal
from msrm.risk.default_fund.cover import CoverRule
from msrm.risk.default_fund.fund import FundProblem
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.sizing.rules import TailRule
from msrm.risk.types import Floats, Ints
from msrm.schemas.common.base import broadcast
from msrm.schemas.common.rules import MarginRule
from msrm.schemas.default_fund.request import CoverSize, DefaultFundRequest
from msrm.schemas.models.distributions import ScenariosModel
from msrm.schemas.portfolio.members import Members, build_members
from msrm.schemas.portfolio.request import Portfolio
from msrm.schemas.wire.faults import pointer_to
from msrm.tables.cells.labels import NameIndex

_STRESS = "/size/stress"


def build_problem(request: DefaultFundRequest, members: Members) -> tuple[FundProblem, list[str]]:
    """The problem, and the names of its groups."""
    count, size, given = len(members.names), request.size, request.margin
    margin = (
        given.build() if isinstance(given, MarginRule) else broadcast(given, count, "/margin", "one for each member")
    )
    floor = broadcast(request.floor, count, "/floor", "one for each member")
    group_of, names = _groups(request.groups or {}, members.names)
    rule = (
        CoverRule(group_of, size.cover, size.buffer, _basis(request, size, members))
        if isinstance(size, CoverSize)
        else size
    )
    return FundProblem(members.model, request.loss.build(count), request.loss.scale, margin, rule, floor), names


def _groups(groups: dict[str, list[str]], members: list[str]) -> tuple[Ints, list[str]]:
    """Each member's group, and the groups' names. Members with no affiliates follow, by their own names."""
    known, names, group_of = NameIndex(members), list(groups), np.full(len(members), -1)
    for number, (group, affiliates) in enumerate(groups.items()):
        for index, name in enumerate(affiliates):
            pointer, member = pointer_to(["groups", group, index]), known.find(name)
            if member is None:
                message = f"{name!r} is not a member. Correct it, or remove it."
                raise refusal(pointer, "unknown_name", message + known.suggestion(name))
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


def _basis(request: DefaultFundRequest, size: CoverSize, members: Members) -> Floats | TailRule:
    if size.stress is not None and size.level is None:
        return _stress_losses(request, size.stress, members)
    if size.level is not None and size.stress is None:
        return TailRule("var", size.level)
    message = "Give one of `stress`, to cover the worst of some scenarios, and `level`, to cover a VaR under the model."
    raise refusal("/size", "missing" if size.level is None else "conflicting_fields", message)


def _stress_losses(request: DefaultFundRequest, stress: ScenariosModel, members: Members) -> Floats:
    """(scenarios, members), with every row in its place."""
    portfolio, model = request.portfolio or Portfolio(), request.model
    if stress.values is None and model.values == "gains":
        message = 'The model describes gains. Say what these do: "values": "gains" (returns, P&L) or "losses".'
        raise refusal(f"{_STRESS}/values", "sign_not_stated", message)
    # The columns of the positions, or the members, have these names whichever side of the request gave them.
    axis, ours = ("factors", portfolio.factors or model.names) if portfolio.positions else ("names", members.names)
    if (
        stress.names is None
        and ours
        and model.names
        and model.names != ours
        and len(model.names) == len(stress.data[0])
    ):
        message = "The model and the portfolio list their names differently, so name the columns of the scenarios too."
        raise refusal(f"{_STRESS}/names", "missing", message)
    if not portfolio.positions and stress.names and (portfolio.names or model.names):
        portfolio = portfolio.model_copy(update={"positions": np.eye(len(members.names)).tolist(), "factors": ours})
        stress = stress.model_copy(update={"values": stress.values or "losses"})
    try:
        found = build_members(portfolio.model_copy(update={axis: ours}), stress.model_copy(update={"weights": None}))
    except ProblemError as problem:
        raise ProblemError(map(_about_stress, problem.faults)) from None
    assert isinstance(found.model, Scenarios)
    return found.model.data


def _about_stress(fault: Fault) -> Fault:
    """The portfolio has been checked against the model, so whatever it does not fit here is the scenarios' fault."""
    if fault.pointer.startswith("/model"):
        return Fault(_STRESS + fault.pointer.removeprefix("/model"), fault.code, fault.message)
    if fault.code == "unknown_name":
        message = fault.message.replace("`model.names`", "the stress scenarios")
        return Fault(
            f"{_STRESS}/names", fault.code, message.replace("the model or remove it", "them, with 0 for no move")
        )
    message = (
        "The stress scenarios do not have the portfolio's columns. Give each of its factors one, or name both sides."
    )
    return Fault(f"{_STRESS}/data/0", fault.code, message)
