"""The one entry for a solve: a problem in money, at a threshold or at a total that is given or sized by a rule."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from msrm.risk.allocation import methods
from msrm.risk.allocation.advice import advice
from msrm.risk.allocation.given_total import ENDLESS_MULTIPLIER, in_another_unit, with_size_error, with_total_error
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Method, Solution
from msrm.risk.allocation.scale import SHARE_OF_DEVIATIONS, scale_to_try, suited_scale
from msrm.risk.losses.base import Loss
from msrm.risk.models.base import CANCELLATION, Model
from msrm.risk.numerics.intervals import Interval
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.sizing.rules import TotalRule
from msrm.risk.sizing.simulation import SamplingOptions
from msrm.risk.sizing.total import check_rule, sized_total
from msrm.risk.types import Floats, IllPosedError, Note

# Losses and bounds over the unit. No loss function means anything this far from its unit.
MAX_SCALED_SIZE = 1e15
# The keys of the draws that size a total and that measure its adequacy. The solvers' keys are small numbers.
SIZING, ADEQUACY, MARGINS, STRETCH = 1001, 1002, 1003, 1004

Outcome = Literal["converged", "not_converged", "not_unique"]


@dataclass(frozen=True)
class CapitalProblem:
    """An `AllocationProblem` for `X / scale`, whose model, bounds and total are in money.

    `total_error` is the half-width of a total that is given as an amount, and `size_error` that of a factor by which
    all the losses were multiplied, as a share of it.
    """

    model: Model
    loss: Loss
    scale: float
    threshold: float
    risk_tolerance: float
    lower: Floats
    upper: Floats
    total: float | TotalRule | None = None
    total_error: float = 0.0
    size_error: float = 0.0

    @property
    def is_scale_free(self) -> bool:
        """At a given total, the split under a homogeneous loss is the same for every scale."""
        return self.total is not None and self.loss.degree is not None

    @cached_property
    def unit(self) -> float:
        """The money that the solver counts as 1. Its own choice is a power of two, which rounds nothing."""
        if not self.is_scale_free:
            return self.scale
        size = max(SHARE_OF_DEVIATIONS * self.model.sd.sum(), np.abs(self.model.mean).max() * CANCELLATION**0.5)
        return 2.0 ** round(math.log2(size)) if size else 1.0

    @cached_property
    def scaled(self) -> AllocationProblem:
        """In that unit. A total is 0 here until `at` sets it."""
        loss = replace(self.loss, constant=0.0, pooled_slope=0.0) if self.is_scale_free else self.loss
        model = self.model if self.unit == 1 else self.model.scaled(1 / self.unit)
        bounds = self.lower / self.unit, self.upper / self.unit
        return AllocationProblem(
            model, loss, self.threshold, self.risk_tolerance, *bounds, None if self.total is None else 0.0
        )

    def at(self, total: float) -> AllocationProblem:
        """The scaled problem at this total in money, which the bounds must allow."""
        least, most, problem = float(self.lower.sum()), float(self.upper.sum()), self.scaled
        if not (least <= total <= most or _adds_up(self.lower, total) or _adds_up(self.upper, total)):
            side, limit = ("lower", least) if total < least else ("upper", most)
            message = f"The total is {total:.10g}, and <<{side}>> adds up to {limit:.10g}. Change one or the other."
            raise IllPosedError("<<total>>", "infeasible", message)
        if abs(total) > MAX_SCALED_SIZE * self.unit:
            message = f"The total of {total:.3g} is out of all proportion to the losses. Give both in the same money."
            raise IllPosedError("<<total>>", "out_of_range", message)
        return replace(problem, total=float(np.clip(total / self.unit, problem.lower.sum(), problem.upper.sum())))

    @property
    def suited_scale(self) -> float | None:
        """A scale near the size of the losses, if the result depends on the scale and this one is far from that."""
        return (
            None if self.is_scale_free else suited_scale(self.loss, float(self.model.sd.sum()) / self.scale, self.scale)
        )

    def in_money(self, allocation: Floats) -> Floats:
        """A member at a bound has exactly the bound that was given."""
        problem = self.scaled
        return np.where(
            allocation <= problem.lower,
            self.lower,
            np.where(allocation >= problem.upper, self.upper, allocation * self.unit),
        )


def _adds_up(bounds: Floats, total: float) -> bool:
    return math.isfinite(summed := bounds.sum()) and bool(abs(summed - total) <= CANCELLATION * np.abs(bounds).sum())


@dataclass(frozen=True)
class Capital:
    """The answer to `posed`. `allocation` and `total` are in money. `problem` and `solved` are the solver's own.

    `solution` is `solved` with the error of a sized total in its intervals, and with its multiplier, expansion and
    expected loss stated for the loss's own scale. `notes` are all that its reader should be told, and
    `suggested_scale` is one under which the split is determined, where under this one it is not.
    """

    posed: CapitalProblem
    allocation: Intervals
    total: Interval
    solution: Solution
    problem: AllocationProblem
    solved: Solution
    notes: tuple[Note, ...]
    suggested_scale: float | None

    @property
    def outcome(self) -> Outcome:
        if self.solution.undetermined.any():
            return "not_unique"
        return "converged" if self.solution.converged else "not_converged"


def check(capital: CapitalProblem, method: Method, options: AllocationOptions) -> tuple[Note, ...]:
    """Refuse what can be seen without solving. Returns what is doubtful."""
    model = capital.model
    size = max(np.abs(model.mean).max(), model.sd.max(), np.abs(np.clip(0, capital.lower, capital.upper)).max())
    if size > MAX_SCALED_SIZE * capital.scale and not capital.is_scale_free:
        message = (
            f"The losses or bounds reach {size / capital.scale:.3g} times <<scale>>, and the limit is "
            f"{MAX_SCALED_SIZE:g}. Set <<scale>> near {size:.0e}."
        )
        raise IllPosedError("<<scale>>", "scale_too_small", message)
    if isinstance(capital.total, float | int):
        capital.at(capital.total)
    methods.check(capital.scaled, method, options)
    return check_rule(model, capital.total) if isinstance(capital.total, TotalRule) else ()


def solve(capital: CapitalProblem, method: Method, options: AllocationOptions, near: Capital | None = None) -> Capital:
    """Checks the problem, sizes its total and solves it. Raises IllPosedError where it has no optimum.

    `near` is the answer to a similar problem, whose members come first here. It changes the cost, and not the optimum.
    Without `options.intervals`, the intervals are those of the computation alone, and leave out the data's error.
    """
    doubts, sized = check(capital, method, options), _total(capital, options)
    amount = None if sized is None else float(sized.value[0])
    problem = capital.scaled if amount is None else capital.at(amount)
    start = None if near is None else _guess(capital, near, amount) / capital.unit
    solution = solved = _solved(capital, problem, method, replace(options, start=start), amount)
    total = Interval.around(solved.total * capital.unit, solved.total_error * capital.unit)
    if sized is not None:
        total, solution = sized[0], with_total_error(problem, solved, float(sized.half_width[0]) / capital.unit)
        solution = with_size_error(problem, solution, capital.size_error)
        solution = replace(solution, converged=solved.converged and sized.converged)
    if capital.is_scale_free:
        solution = in_another_unit(problem, solution, capital.loss, capital.unit / capital.scale, options.confidence)
    if solution.multiplier > ENDLESS_MULTIPLIER and amount is not None:
        solution = replace(solution, multiplier=ENDLESS_MULTIPLIER, multiplier_error=np.inf)
    values, errors = capital.in_money(solution.allocation), solution.allocation_error * capital.unit
    ends = np.clip(values - errors, capital.lower, values), np.clip(values + errors, values, capital.upper)
    lows, highs = (np.where(np.isfinite(errors), end, side * np.inf) for end, side in zip(ends, (-1, 1), strict=True))
    scale = None if capital.is_scale_free else scale_to_try(problem, solution, capital.scale)
    notes = (*doubts, *(sized.notes if sized else ()), *solved.notes, *advice(problem, options, solved, scale))
    return Capital(capital, Intervals(values, lows, highs), total, solution, problem, solved, notes, scale)


def _total(capital: CapitalProblem, options: AllocationOptions) -> Intervals | None:
    if isinstance(total := capital.total, TotalRule):
        return sized_total(capital.model, total, sampling_options(options, SIZING))
    return None if total is None else Intervals.around(np.array([total], dtype=float), capital.total_error)


def _guess(capital: CapitalProblem, near: Capital, total: float | None) -> Floats:
    """Each member as many deviations from its mean as it was, or at the bound where it was."""
    old, new, held, count = near.posed, capital.model, near.allocation.value, near.posed.model.size
    deviations, at_lower, at_upper = np.zeros(new.size), np.zeros(new.size, bool), np.zeros(new.size, bool)
    np.divide(held - old.model.mean, old.model.sd, out=deviations[:count], where=old.model.sd > 0)
    at_lower[:count], at_upper[:count] = held <= old.lower, held >= old.upper
    guess = np.where(at_lower, capital.lower, np.where(at_upper, capital.upper, new.mean + deviations * new.sd))
    if total is not None and (shares := new.sd * ~(at_lower | at_upper)).any():
        guess += (total - guess.sum()) * shares / shares.sum()
    return guess


def _solved(
    capital: CapitalProblem, problem: AllocationProblem, method: Method, options: AllocationOptions, total: float | None
) -> Solution:
    for bounds, corner in ((capital.lower, problem.lower), (capital.upper, problem.upper)):
        if total is not None and _adds_up(bounds, total):
            # The bounds are the only split. The solve is for the expected loss, and its doubts concern no member.
            pinned = replace(problem, lower=corner, upper=corner, total=float(corner.sum()))
            found, none = methods.solve(pinned, method, replace(options, start=None)), np.zeros(len(corner))
            settled = replace(found, allocation=corner, allocation_error=none, undetermined=none > 0)
            return replace(settled, converged=True, multiplier_error=np.inf, notes=())
    found = methods.solve(problem, method, options)
    if options.intervals or found.interval == "numerical":
        return found
    errors = np.zeros(len(found.allocation) + 1) if found.numerical_errors is None else found.numerical_errors
    return replace(found, allocation_error=errors[:-1], total_error=float(errors[-1]) if total is None else 0.0)


def sampling_options(options: AllocationOptions, key: int) -> SamplingOptions:
    """A solve's options, for the draws of one purpose."""
    return SamplingOptions(options.rtol, options.confidence, options.seed, key, options.intervals, options.draws)
