"""One allocation problem on model after model, as resamples and backtests need it: values only, from a warm start."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msrm.risk.allocation import capital, methods
from msrm.risk.allocation.capital import CapitalProblem
from msrm.risk.allocation.problem import AllocationOptions, Method
from msrm.risk.allocation.sampling import optimal_allocation
from msrm.risk.models.base import Model
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.sizing.rules import TotalRule
from msrm.risk.types import Floats, Note
from msrm.risk.var_cvar.historical import var_cvar

# The step of the difference that gives the marginal loss on scenarios, as a share of a member's deviation, or of the
# scale if that is smaller and the loss is exponential. Curvature then changes it by about the square of this.
_STEP = 1e-3


@dataclass(frozen=True)
class PointAllocation:
    """`allocation` is in money. `expected_loss` is given at a given total. A number that does not exist is NaN."""

    allocation: Floats
    multiplier: float = np.nan
    expected_loss: float = np.nan
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Resolver:
    """`problem`, with its model replaced each time. Without a `method`, each model gets the quickest that takes it.

    The options are that method's own, with `rtol` where that is looser, and then with the fields in `given`.
    """

    problem: CapitalProblem
    rtol: float
    given: Mapping[str, Any]
    method: Method | None = None

    def posed(self, model: Model, start: Floats | None = None) -> tuple[CapitalProblem, Method, AllocationOptions]:
        method = self.method or _quickest(model)
        options = methods.default_options(method)
        options = replace(options, **{"rtol": max(options.rtol, self.rtol), "start": start, **self.given})
        return replace(self.problem, model=model), method, options

    def solve(self, model: Model, start: Floats | None, with_multiplier: bool = False) -> PointAllocation:
        """`start` is a guess in money. Raises IllPosedError where this model leaves no optimum."""
        problem, method, options = self.posed(model, start)
        notes = capital.check(problem, method, options)
        if isinstance(model, Scenarios):
            allocation = _on_scenarios(problem, model, start)
            margins = _margins(problem, model, allocation) if with_multiplier else (np.nan, np.nan)
            return PointAllocation(allocation, *margins, notes)
        found = capital.solve(problem, method, options)
        solution = found.solution
        if solution.undetermined.any():
            message = (
                "The total is determined, but not its split. Set <<scale>> near the size of the losses, or <<total>>."
            )
            notes += (Note("allocation_not_unique", message),)
        elif not solution.converged:
            notes += (Note("not_converged", "The allocation missed its tolerance. Loosen <<rtol>>."),)
        return PointAllocation(found.allocation.value, solution.multiplier, solution.expected_loss, notes)


def _quickest(model: Model) -> Method:
    return methods.default_method(model)


def _on_scenarios(problem: CapitalProblem, model: Scenarios, start: Floats | None) -> Floats:
    """The exact optimum."""
    total = problem.total
    if isinstance(total, TotalRule):
        var, cvar = var_cvar(total.aggregate(model.data), model.weights, total.level)
        total = float((var if total.statistic == "var" else cvar)[0])
    scaled = problem.scaled if total is None else problem.at(total)
    return problem.in_money(optimal_allocation(scaled, None if start is None else start / problem.unit))


def _margins(problem: CapitalProblem, model: Scenarios, allocation: Floats) -> tuple[float, float]:
    """The multiplier and the expected loss at an optimum.

    The multiplier is `1 / (marginal loss + risk tolerance)`, and every member between its bounds has the same marginal
    loss. So that is taken by a central difference along all of them.
    """
    excess = (model.data - allocation) / problem.scale
    expected = float(model.weights @ problem.loss(excess))
    free = (problem.lower < allocation) & (allocation < problem.upper) & (model.sd > 0)
    if not free.any():
        return 0.0 if problem.total is None else np.nan, expected
    step = _STEP * free * np.minimum(model.sd / problem.scale, np.inf if problem.loss.degree else 1)
    marginal = model.weights @ (problem.loss(excess + step) - problem.loss(excess - step)) / (2 * step.sum())
    return float(1 / (marginal + problem.risk_tolerance)), expected
