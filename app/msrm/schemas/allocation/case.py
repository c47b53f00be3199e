"""From a request in users' terms to a checked problem for the solver."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msrm.errors import refusal
from msrm.risk.allocation import methods
from msrm.risk.allocation.capital import CapitalProblem
from msrm.risk.allocation.problem import AllocationOptions, Method
from msrm.risk.models.base import Model
from msrm.risk.types import Floats
from msrm.schemas.allocation.request import AllocationSolver, Measure
from msrm.schemas.common.base import broadcast
from msrm.schemas.common.losses import LossSpec
from msrm.schemas.common.rules import SizingRule


@dataclass(frozen=True)
class Case:
    names: list[str]
    capital: CapitalProblem
    method: Method
    options: AllocationOptions


def build_case(names: list[str], model: Model, loss: LossSpec, measure: Measure, solver: AllocationSolver) -> Case:
    """Refusals point at `/loss`, `/measure` and `/solver`."""
    lower, upper = _bounds(measure, names)
    total = measure.total.build() if isinstance(measure.total, SizingRule) else measure.total
    for name in ("threshold", "risk_tolerance"):
        if total is not None and getattr(measure, name):
            message = f"`total` and `{name}` are two ways to set how much capital there is. Leave one of them out."
            raise refusal(f"/measure/{name}", "conflicting_fields", message)
    limit = measure.threshold, measure.risk_tolerance
    capital = CapitalProblem(model, loss.build(model.size), loss.scale, *limit, lower, upper, total)
    return Case(names, capital, *method_and_options(solver, model))


def method_and_options(solver: AllocationSolver, model: Model) -> tuple[Method, AllocationOptions]:
    method = methods.default_method(model) if solver.method == "auto" else solver.method
    return method, replace(methods.default_options(method), **given_options(solver))


def given_options(solver: AllocationSolver) -> dict[str, Any]:
    """The fields of `AllocationOptions` that the request sets."""
    return solver.model_dump(include=set(AllocationOptions.__annotations__), exclude_none=True)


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
