"""One allocation problem on model after model, as resamples and backtests need it: values only, from a warm start."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msrm.risk.allocation import capital, methods
from msrm.risk.allocation.capital import SIZING, CapitalProblem, sampling_options
from msrm.risk.allocation.estimators.fourier_rqmc import FourierRqmc
from msrm.risk.allocation.estimators.quadrature.estimator import Quadrature
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Method
from msrm.risk.allocation.sampling import optimal_allocation
from msrm.risk.history.entry_tails import EntryTails
from msrm.risk.history.local_newton import local_optimum
from msrm.risk.models.base import Model
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.sample_statistics import var_cvar
from msrm.risk.sizing.rules import TotalRule
from msrm.risk.sizing.total import sized_total
from msrm.risk.types import Floats, Note

# The step of the difference that gives the marginal loss on scenarios, as a share of a member's deviation, or of the
# scale if that is smaller and the loss is exponential. Curvature then changes it by about the square of this.
_STEP = 1e-3
# The share of the tolerance at which a rule over the mixing variable ends.
_LEFT_OUT = 1e-3
# Up to so many members, a Gaussian's closed forms are quicker than the Fourier method's series.
_FEW_MEMBERS = 30

_NOT_UNIQUE = Note(
    "allocation_not_unique",
    "The total is determined, but not its split. Set <<scale>> near the size of the losses, or give <<total>>.",
)
_NOT_CONVERGED = Note("not_converged", "The allocation missed its tolerance. Loosen <<rtol>>.")


@dataclass(frozen=True)
class PointAllocation:
    """Of `model`, in money. `expected_loss` is given at a given total. A number that does not exist is NaN."""

    model: Model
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

    def posed(self, model: Scenarios | Mixture) -> tuple[CapitalProblem, Method, AllocationOptions]:
        gaussian = isinstance(model, Mixture) and not model.mixed_parts
        plain = gaussian and model.size <= _FEW_MEMBERS and not self.given.keys() & {"points", "shifts", "sequence"}
        method = self.method or ("quadrature" if plain else methods.default_method(model))
        options = methods.default_options(method)
        options = replace(options, **{"rtol": max(options.rtol, self.rtol), **self.given})
        return replace(self.problem, model=model), method, options

    def solve(
        self, model: Scenarios | Mixture, before: PointAllocation | None, with_multiplier: bool = False
    ) -> PointAllocation:
        """`before` is the answer for a similar model. Raises IllPosedError where this one leaves no optimum."""
        problem, method, options = self.posed(model)
        notes = capital.check(problem, method, options)
        if isinstance(problem.total, TotalRule):
            total, more = _total(model, problem.total, options)
            problem, notes = replace(problem, total=total), notes + more
        start = _guess(problem, before) if before else None
        if isinstance(model, Scenarios):
            scaled = problem.scaled if problem.total is None else problem.at(_amount(problem))
            guess = None if start is None else start / problem.unit
            allocation = problem.in_money(optimal_allocation(scaled, guess))
            margins = _margins(problem, model, allocation) if with_multiplier else (np.nan, np.nan)
            return PointAllocation(model, allocation, *margins, notes)
        if start is not None and (near := _near(problem, model, method, options, start)):
            return replace(near, notes=notes)
        found = capital.solve(problem, method, replace(options, start=start))
        solution = found.solution
        notes += (_NOT_UNIQUE,) if solution.undetermined.any() else () if solution.converged else (_NOT_CONVERGED,)
        return PointAllocation(model, found.allocation.value, solution.multiplier, solution.expected_loss, notes)


def _total(model: Scenarios | Mixture, rule: TotalRule, options: AllocationOptions) -> tuple[float, tuple[Note, ...]]:
    if isinstance(model, Scenarios):
        var, cvar = (float(each[0]) for each in var_cvar(rule.aggregate(model.data), model.weights, rule.level))
    elif rule.of == "net":
        var, cvar = EntryTails(model.project(np.ones((1, model.size)))).var_cvar(0, rule.level)
    else:
        sized = sized_total(model, rule, sampling_options(options, SIZING))
        return float(sized.value[0]), sized.notes
    return var if rule.statistic == "var" else cvar, ()


def _amount(problem: CapitalProblem) -> float:
    assert isinstance(problem.total, float | int)
    return problem.total


def _guess(problem: CapitalProblem, before: PointAllocation) -> Floats:
    """Each member as many deviations from its mean as it was, or at the bound where it was."""
    old, new, held = before.model, problem.model, before.allocation
    moved = new.mean + (held - old.mean) * np.divide(new.sd, old.sd, out=np.zeros(new.size), where=old.sd > 0)
    free = (problem.lower < held) & (held < problem.upper)
    if problem.total is not None and (shares := new.sd * free).any():
        moved += (_amount(problem) - np.where(free, moved, held).sum()) * shares / shares.sum()
    return np.where(free, moved, held)


def _near(
    problem: CapitalProblem, model: Mixture, method: Method, options: AllocationOptions, start: Floats
) -> PointAllocation | None:
    """The optimum, if plain Newton steps reach it. They are taken in the loss's own scale, with the means away."""
    if method not in ("quadrature", "fourier_rqmc") or not model.sd.all():
        return None
    mean, scale = model.mean, problem.scale
    centred = replace(model, location=model.location - mean).scaled(1 / scale)
    lower, upper, start = ((each - mean) / scale for each in (problem.lower, problem.upper, start))
    threshold = problem.threshold + problem.risk_tolerance * mean.sum() / scale
    total = None if problem.total is None else (_amount(problem) - mean.sum()) / scale
    inner = AllocationProblem(centred, problem.loss, threshold, problem.risk_tolerance, lower, upper, total)
    given, depth = (inner, centred, options), -math.log(_LEFT_OUT * options.rtol)
    surrogate = Quadrature(*given, depth) if method == "quadrature" else FourierRqmc(*given)
    if (found := local_optimum(inner, surrogate, start, options.rtol)) is None:
        return None
    point = found.allocation
    allocation = np.where(point == lower, problem.lower, np.where(point == upper, problem.upper, mean + scale * point))
    return PointAllocation(model, allocation, found.multiplier, np.nan if total is None else found.value)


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
