"""`POST /v1/allocations`: its checks, its solve and its examples."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msrm.errors import refusal
from msrm.risk.allocation import capital
from msrm.risk.allocation.capital import Capital
from msrm.risk.fields import with_members
from msrm.risk.importance.shared_draws import SharedDraws
from msrm.schemas.allocation.case import Case, build_case
from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.allocation.request import AllocationRequest
from msrm.schemas.allocation.resampled import with_allocation_history
from msrm.schemas.allocation.tables import display
from msrm.schemas.allocation.translate import report
from msrm.schemas.common.base import caveats, pointing_at
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.common.fields import FIELDS
from msrm.schemas.operation import Operation
from msrm.schemas.portfolio.figures import Figures
from msrm.schemas.portfolio.members import Members, build_members
from msrm.schemas.portfolio.resampling import check_resamples
from msrm.schemas.what_if.answer import what_ifs
from msrm.schemas.what_if.request import traded

EXAMPLES = packaged_examples(
    {
        "Three desks": "allocation-desks",
        "Sized to 99 %": "allocation-sized",
        "A seller of puts": "allocation-put-seller",
        "Clearing house, 74 members": "allocation-clearing-house",
        "Heavy tails (NIG)": "allocation-heavy-tails",
        "Pairs of members (variance gamma)": "allocation-pairwise",
        "Exponential loss": "allocation-exponential",
        "Loss ratio with a floor": "allocation-loss-ratio",
        "Common factors (sum)": "allocation-common-factors",
        "Default fund (t copula)": "allocation-t-copula",
        "Stress scenarios": "allocation-scenarios",
    }
)
EXAMPLES["Pairs of members (scenarios)"] = EXAMPLES["Stress scenarios"] | {
    "loss": {"type": "pairwise_linear", "alpha": 1, "beta": 0.5}
}


def _prepare(request: AllocationRequest) -> Callable[[], AllocationReply]:
    began = time.perf_counter()
    members = build_members(request.portfolio, request.model, also=traded(request.what_if))
    members = members.remembered() if request.what_if else members
    if request.sensitivities and request.measure.total is not None:
        message = (
            "Sensitivities are those of the least acceptable total, and `measure.total` fixes the total. Leave them "
            "out, or ask again with this request's `implied_threshold` as `measure.threshold`."
        )
        raise refusal("/sensitivities", "conflicting_fields", message)
    check_resamples(members, request.solver)
    if not members.is_slow_to_revalue:
        case = _case(request, members)
        with pointing_at("", with_members(FIELDS, members.names)):
            capital.check(case.capital, case.method, case.options)

    def run() -> AllocationReply:
        case = _case(request, members)
        case = replace(case, options=replace(case.options, sensitivities=request.sensitivities))
        # Iterates far from the optimum may overflow harmlessly, and a diagnostic that does is sent as null.
        with pointing_at("", with_members(FIELDS, members.names)), np.errstate(all="ignore"):
            draws = SharedDraws(leads=bool(request.what_if))
            found = capital.solve(case.capital, case.method, replace(case.options, draws=draws))
            base = _figures(members, found)
            tried = what_ifs(
                request.what_if,
                members.ledger,
                base,
                draws,
                lambda trades, same: figures(request, members.with_trades(trades), same, found),
            )
            reply = report(request, case, found, [*members.notes, *found.notes], tried, began)
        return with_allocation_history(reply, members, case, found, request.solver)

    return run


def figures(request: AllocationRequest, members: Members, draws: SharedDraws, near: Capital | None = None) -> Figures:
    """Under this request's rules, whatever its own portfolio and model."""
    case = _case(request, members)
    options = replace(case.options, intervals=False, draws=draws)
    with pointing_at("", with_members(FIELDS, members.names)), np.errstate(all="ignore"):
        return _figures(members, capital.solve(case.capital, case.method, options, near))


def _case(request: AllocationRequest, members: Members) -> Case:
    return build_case(members.names, members.model, request.loss, request.measure, request.solver)


def _figures(members: Members, found: Capital) -> Figures:
    warnings = caveats([*members.notes, *found.notes], with_members(FIELDS, members.names))
    return Figures(members.names, found.total, found.allocation, None, found.outcome, warnings).as_computed(found)


OPERATION: Operation[AllocationRequest, AllocationReply] = Operation(
    kind="allocation",
    path="/v1/allocations",
    summary="How much capital the members need together, who holds how much, and whether it is enough",
    request=AllocationRequest,
    reply=AllocationReply,
    prepare=_prepare,
    display=display,
    examples=EXAMPLES,
)
