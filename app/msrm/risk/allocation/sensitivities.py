"""Derivatives of the solution, from the KKT system at it."""

from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem, Solution
from msrm.risk.allocation.sqp.kkt import ReducedKkt
from msrm.risk.types import Floats


@dataclass(frozen=True)
class Sensitivities:
    """The last axis of the first three is (each allocation, total). A derivative that does not exist is NaN."""

    threshold: Floats
    risk_tolerance: Floats
    mean: Floats
    size: Floats


def sensitivities(problem: AllocationProblem, solution: Solution, scale_derivative: Floats) -> Sensitivities:
    """Differentiate the KKT conditions by the implicit function theorem, with the members at a bound held there.

    `scale_derivative[j]` is `E[X_j * d loss / d x_j]`, of shape (members,). Each derivative lists the members and
    then the total. It is NaN for a member whose capital is not unique.
    """
    expansion, allocation, size = solution.expansion, solution.allocation, len(solution.allocation)
    free = (allocation > problem.lower) & (allocation < problem.upper)
    if not free.any() or solution.multiplier == 0:
        still = np.full(size + 1, 0.0 if solution.multiplier == 0 else np.nan)
        return Sensitivities(still, still, np.tile(still, (size, 1)), still[:-1])
    length = problem.model.sd + 1e-16 * problem.model.sd.max() + 1e-100
    split = ReducedKkt(expansion, free, np.maximum(length, np.abs(allocation - problem.model.mean)))
    # One more unit of G costs `multiplier` of capital, shared so that the marginal losses stay equal.
    cost = solution.multiplier * np.append(split.direction, 1)
    # A free member's extra loss is met by its own capital, which only the risk tolerance notices.
    mean = np.eye(size, size + 1) - problem.risk_tolerance * cost
    mean[:, -1] += 1
    for held in np.flatnonzero(~free):
        rebalanced = np.append(split.rebalance(-expansion.hessian[held]), 0)
        mean[held] = rebalanced - (expansion.full_gradient[held] + problem.risk_tolerance) * cost
    unknown = np.where(np.append(solution.undetermined, False), np.nan, 0)
    return Sensitivities(
        unknown - cost, unknown - solution.total * cost, unknown + mean, solution.multiplier * scale_derivative
    )
