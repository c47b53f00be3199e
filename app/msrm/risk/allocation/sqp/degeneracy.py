"""Optima at which the constraint has no curvature to find them by. Means are zero here."""

from dataclasses import replace

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.fourier.quadrants import CLOSED
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats, Ints, Mask

# A correlation this near to 1 may be exactly 1 but for rounding, which only the roots can tell.
_NEARLY_ONE = 1 - 1e-12


class Degeneracy:
    """A loss that pools shortfalls is least when collinear members fall short at the same moment, and when a riskless
    member holds exactly its loss. It is flat to second order there, so noise would be magnified to its square root."""

    def __init__(self, problem: AllocationProblem, model: Mixture, riskless: Mask) -> None:
        pools = problem.loss.pools_shortfalls
        self._problem, self._sd, self._riskless = problem, model.sd, riskless & pools
        self._groups = _collinear_groups(model) if pools else []
        self._present = bool(self._groups or self._riskless.any())

    def regularised(self, expansion: QuadraticModel, allocation: Floats) -> QuadraticModel:
        """With a quadratic penalty on leaving those optima. Its gradient is 0 there, so it does not move them."""
        if not self._present:
            return expansion
        free = (allocation > self._problem.lower) & (allocation < self._problem.upper)
        if not (free & ~self._riskless).any():
            return expansion
        sd, stiffness = self._sd, float(np.abs(expansion.gradient[free]).max())
        penalty = np.diag(np.where(free & self._riskless, stiffness / sd, 0))
        for group in self._groups:
            if len(tied := group[free[group]]) > 1:
                penalty[tied[:, None], tied] = stiffness * (np.diag(1 / sd[tied]) - 1 / sd[tied].sum())
        return replace(
            expansion, gradient=expansion.gradient + penalty @ allocation, hessian=expansion.hessian + penalty
        )


def _collinear_groups(model: Mixture) -> list[Ints]:
    """Members whose standardised losses are as close as those of a closed wedge."""
    rows, close = model.standardised_root, model.correlation > _NEARLY_ONE
    groups, taken = [], np.zeros(model.size, dtype=bool)
    for first in np.flatnonzero(np.count_nonzero(close, axis=1) > 1):
        others = first + 1 + np.flatnonzero((close[first] & ~taken)[first + 1 :])
        others = others[np.linalg.norm(rows[others] - rows[first], axis=1) < CLOSED]
        if len(others) and not taken[first]:
            groups.append(np.append(first, others))
            taken[others] = True
    return groups
