"""The request of `POST /v1/allocations`, and its way to the solver."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from msrm.errors import refusal
from msrm.risk.allocation import methods
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Method
from msrm.risk.types import Floats
from msrm.schemas.allocation.examples import EXAMPLES
from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.allocation.translate import Case, report
from msrm.schemas.common.base import Confidence, NonNegative, Number, Schema, Seed, broadcast, pointing_at
from msrm.schemas.common.limits import MAX_MEMBERS, MAX_POINTS, MAX_SCALED_SIZE, MAX_SHIFTS
from msrm.schemas.common.losses import LossSpec
from msrm.schemas.common.models import ModelSpec
from msrm.schemas.common.portfolio import Portfolio, build_members
from msrm.schemas.operation import Operation

Bound = Number | Annotated[list[Number | None], Field(max_length=MAX_MEMBERS, fail_fast=True)] | None


class Measure(Schema):
    """The constraint is `E loss(X - m) <= threshold + risk_tolerance * sum(m)`, in units of `loss.scale`."""

    threshold: Number = 0
    risk_tolerance: NonNegative = 0
    """0 gives the shortfall measure, and more the loss ratio measure."""
    lower: Bound = None
    """The least capital, in money: one number for all, or one a member, null for none."""
    upper: Bound = None
    """The most capital, in the same way."""


class AllocationSolver(Schema):
    method: Literal["auto", Method] = "auto"
    """`auto` is `fourier_rqmc` wherever it can take the model, else `quadrature`, and otherwise `saa`."""
    rtol: Annotated[float, Field(strict=True, ge=1e-15, le=1)] | None = None
    """Bounds each half-width, relative to `max(abs(m_i), sd(X_i))` or to lambda. 1e-6, or 1e-2 when sampling."""
    confidence: Confidence = 0.95
    seed: Seed = 0
    sequence: Literal["lattice", "sobol", "random"] | None = None
    """The Fourier methods take `lattice` (the default) or `sobol`. Sampling takes `sobol` (the default) or `random`."""
    points: Annotated[int, Field(strict=True, ge=8, le=MAX_POINTS)] | None = None
    """For each shift. Given this, the budget is fixed."""
    shifts: Annotated[int, Field(strict=True, ge=2, le=MAX_SHIFTS)] | None = None
    """Independent replications."""
    cross_check: Annotated[bool, Field(strict=True)] = False
    """Solve again by an unrelated method, and report the gap."""


class AllocationRequest(Schema):
    portfolio: Portfolio | None = None
    model: ModelSpec
    loss: LossSpec
    measure: Measure = Measure()
    solver: AllocationSolver = AllocationSolver()
    sensitivities: Annotated[bool, Field(strict=True)] = False
    """Add the derivatives of the total and of each allocation."""


def build_case(request: AllocationRequest) -> Case:
    scale, solver = request.loss.scale, request.solver
    members = build_members(request.portfolio, request.model, unit=scale)
    lower, upper = _bounds(request.measure, members.names)
    model = members.model
    size = max(np.abs(model.mean).max(), model.sd.max(), np.abs(np.clip(0, lower, upper)).max() / scale)
    if size > MAX_SCALED_SIZE:
        message = (
            f"The losses or bounds reach {size:.3g} times loss.scale, and the limit is {MAX_SCALED_SIZE:g}. "
            f"Set loss.scale near {size * scale:.0e}."
        )
        raise refusal("/loss/scale", "scale_too_small", message)
    loss = request.loss.build(model.size)
    problem = AllocationProblem(
        model, loss, request.measure.threshold, request.measure.risk_tolerance, lower / scale, upper / scale
    )
    method = methods.default_method(model) if solver.method == "auto" else solver.method
    given = solver.model_dump(include=set(AllocationOptions.__annotations__), exclude_none=True)
    options = replace(methods.default_options(method), **given, sensitivities=request.sensitivities)
    return Case(problem, method, options, members.names, scale, lower, upper, members.notes)


def _bounds(measure: Measure, names: list[str]) -> tuple[Floats, Floats]:
    bounds = []
    for name, given, missing in (("lower", measure.lower, -np.inf), ("upper", measure.upper, np.inf)):
        filled = [missing if one is None else one for one in given] if isinstance(given, list) else given
        bounds.append(
            broadcast(missing if filled is None else filled, len(names), f"/measure/{name}", "one for each member")
        )
    lower, upper = bounds
    if (crossed := np.flatnonzero(lower > upper)).size:
        i = crossed[0]
        message = (
            f"The problem is infeasible: {names[i]!r} has lower = {lower[i]:g} above upper = {upper[i]:g}. Swap them."
        )
        raise refusal("/measure/lower", "infeasible", message)
    return lower, upper


def _prepare(request: AllocationRequest) -> Callable[[], AllocationReply]:
    began = time.perf_counter()
    case, cross_check = build_case(request), request.solver.cross_check
    with pointing_at(""):
        methods.check(case.problem, case.method, case.options)

    def run() -> AllocationReply:
        # Iterates far from the optimum may overflow harmlessly, and a diagnostic that does is sent as null.
        with pointing_at(""), np.errstate(all="ignore"):
            return report(case, methods.solve(case.problem, case.method, case.options), cross_check, began)

    return run


OPERATION: Operation[AllocationRequest, AllocationReply] = Operation(
    kind="allocation",
    path="/v1/allocations",
    summary="The least total capital that makes the expected loss acceptable, and who holds how much",
    request=AllocationRequest,
    reply=AllocationReply,
    prepare=_prepare,
    examples=EXAMPLES,
)
