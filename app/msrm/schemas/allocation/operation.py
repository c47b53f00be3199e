"""`POST /v1/allocations`: its checks, its solve and its examples."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msrm.errors import refusal
from msrm.risk.allocation import capital
from msrm.schemas.allocation.case import build_case
from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.allocation.request import AllocationRequest
from msrm.schemas.allocation.resampled import with_allocation_history
from msrm.schemas.allocation.tables import display
from msrm.schemas.allocation.translate import report
from msrm.schemas.common.base import pointing_at
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.operation import Operation
from msrm.schemas.portfolio.members import build_members
from msrm.schemas.portfolio.resampling import check_resamples

EXAMPLES = packaged_examples(
    {
        "Three desks": "allocation-desks",
        "Sized to 99 %": "allocation-sized",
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
    case = build_case(build_members(request.portfolio, request.model), request.loss, request.measure, request.solver)
    if request.sensitivities and request.measure.total is not None:
        message = (
            "Sensitivities are those of the least acceptable total, and `measure.total` fixes the total. Leave them "
            "out, or ask again with this request's `implied_threshold` as `measure.threshold`."
        )
        raise refusal("/sensitivities", "conflicting_fields", message)
    check_resamples(case.members, request.solver)
    case = replace(case, options=replace(case.options, sensitivities=request.sensitivities))
    with pointing_at(""):
        doubts = capital.check(case.capital, case.method, case.options)

    def run() -> AllocationReply:
        # Iterates far from the optimum may overflow harmlessly, and a diagnostic that does is sent as null.
        with pointing_at(""), np.errstate(all="ignore"):
            found = capital.solve(case.capital, case.method, case.options)
            reply = report(request, case, found, [*case.members.notes, *doubts], began)
        return with_allocation_history(reply, case, found, request.solver)

    return run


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
