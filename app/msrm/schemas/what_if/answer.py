"""Each set of trades, as its change from the answer without it."""

from collections.abc import Callable

import numpy as np

from msrm.errors import Fault, ProblemError
from msrm.risk import runtime
from msrm.risk.importance.shared_draws import SharedDraws
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.types import Floats
from msrm.schemas.common.base import finite
from msrm.schemas.common.names import paired
from msrm.schemas.portfolio.figures import Figures
from msrm.schemas.portfolio.ledger import Ledger
from msrm.schemas.what_if.reply import Changed, MemberChanged, WhatIf
from msrm.schemas.what_if.request import TradeSet
from msrm.schemas.wire.problem_details import ProblemFault

# Of one set. A thousand sets of bad trades must not make a reply larger than their answers would.
_MAX_ERRORS = 20


def what_ifs(
    sets: list[TradeSet] | None,
    ledger: Ledger,
    base: Figures,
    draws: SharedDraws,
    solve: Callable[[Ledger, SharedDraws], Figures],
) -> list[WhatIf] | None:
    """`draws` are those that the `base` answer led. `solve` takes the ledger of a set's trades, and its draws."""
    if sets is None:
        return None
    answers = []
    with runtime.counted("trying trades", len(sets)) as steps:
        for index, each in zip(steps, sets, strict=True):
            trades = None
            try:
                trades = ledger.of_trades(each.trades, f"/what_if/{index}/trades")
                found = solve(trades, draws.following(paired(trades.members, ledger.members)))
                answers.append(_compared(each.name, base, found))
            except ProblemError as problem:
                new = trades.members[len(ledger.members) :] if trades else []
                errors = [ProblemFault.of(_for_newcomers(fault, new)) for fault in problem.faults[:_MAX_ERRORS]]
                answers.append(
                    WhatIf(name=each.name, total=None, members=[], converged=False, errors=errors, warnings=[])
                )
    return answers


def _for_newcomers(fault: Fault, new: list[str]) -> Fault:
    if not new or fault.code != "size_mismatch":
        return fault
    message = (
        f"{new[0]!r} is a new member, and this list has one entry for each of the others. Give one number or one rule "
        "for all, or list the member in the portfolio with nothing held."
    )
    return Fault(fault.pointer, fault.code, message)


def _compared(name: str, base: Figures, found: Figures) -> WhatIf:
    def rows(before: Intervals, after: Intervals) -> list[tuple[float, float, float | None]]:
        def padded(amounts: Floats) -> Floats:
            return np.pad(amounts, (0, len(after.value) - len(amounts)))

        bounds = after.half_width + padded(before.half_width)
        changes = after.value - padded(before.value)
        return list(zip(after.value.tolist(), changes.tolist(), map(finite, bounds.tolist()), strict=True))

    members = [
        MemberChanged(name=member, value=value, change=change, error_bound=bound)
        for member, (value, change, bound) in zip(found.names, rows(base.values, found.values), strict=True)
    ]
    if base.margins and found.margins:
        members = [
            member.model_copy(update={"margin": value, "margin_change": change, "margin_error_bound": bound})
            for member, (value, change, bound) in zip(members, rows(base.margins, found.margins), strict=True)
        ]
    ((total, change, bound),) = rows(Intervals.of([base.total]), Intervals.of([found.total]))
    return WhatIf(
        name=name,
        total=Changed(value=total, change=change, error_bound=bound),
        members=members,
        converged=found.outcome == "converged",
        errors=[],
        warnings=[each for each in found.warnings if each not in base.warnings or each.code == "allocation_not_unique"],
    )
