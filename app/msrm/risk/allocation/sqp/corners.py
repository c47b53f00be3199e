"""`G` falls in every member, so the corners of the bounds say whether the constraint can bind at all."""

import numpy as np

from msrm.risk.allocation.estimators.base import Surrogate
from msrm.risk.allocation.feasibility import infeasible, never_vanishes
from msrm.risk.allocation.layout import VALUE
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.types import TINY, Floats

# The sign of `G` is sure once its half-width is this share of it. A refinement aims for the second.
_SURE, _AIM = 0.1, 0.03
# The doubt is this many half-widths, since a wrong side would change the kind of answer.
_HALF_WIDTHS = 3
# This many times a member's scale stands in for capital without limit.
_ENDLESS = 1e6


def settled(surrogate: Surrogate, allocation: Floats) -> tuple[QuadraticModel, float]:
    """`G` at one allocation and its error, with points enough to be sure of its sign if that can be had."""
    while True:
        expansion = surrogate.expand(allocation, np.inf)
        unit = max(abs(expansion.value), float(surrogate.rounding[VALUE]), TINY)
        influence = np.zeros((len(allocation) + 2, 1))
        influence[VALUE] = 1 / unit
        noise = float(surrogate.error(influence)[0])
        if noise < _SURE or not surrogate.refine(_AIM):
            return expansion, _HALF_WIDTHS * noise * unit + float(surrogate.rounding[VALUE])


def check_upper_corner(
    surrogate: Surrogate, problem: AllocationProblem, centred: AllocationProblem, scale: Floats
) -> None:
    """Refuse a problem that the most capital does not satisfy. The surrogate is that of its `centred` form."""
    unbounded = np.isinf(centred.upper)
    far = _ENDLESS * scale + np.abs(centred.upper[~unbounded]).sum()
    expansion, doubt = settled(surrogate, np.where(unbounded, far, centred.upper))
    if expansion.value > doubt or (expansion.value >= 0 and never_vanishes(problem, unbounded)):
        raise infeasible(problem, expansion.value)
