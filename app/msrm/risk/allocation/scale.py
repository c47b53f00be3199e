"""The scale that suits a loss to a book. Only a request without a total, or with an exponential loss, needs one."""

import math

from msrm.risk.allocation.problem import AllocationProblem, Solution
from msrm.risk.losses.base import Loss

# At a twentieth of the summed deviations, the quadratic part outweighs the constant and asks for capital.
SHARE_OF_DEVIATIONS = 1 / 20
# The summed deviations, over the scale, that need no advice under a quadratic loss; and times the rate, under an
# exponential one. Each is about a decade either side of what is suggested.
_QUADRATIC_RANGE, _EXPONENTIAL_RANGE = (2, 200), (0.3, 10)
# Exponents this many times too large leave few digits for anything, not only for the split.
_TOO_STEEP = 1e3


def suited_scale(loss: Loss, risk: float, scale: float) -> float | None:
    """A power of ten that suits the loss, where the members' summed deviations are `risk` in units of `scale`.

    None if that scale is near enough, or if the loss has none.
    """
    exponent = risk * float(loss.exponentials.rates.max()) if loss.exponentials else 0.0
    if exponent:
        (least, most), size, factor = _EXPONENTIAL_RANGE, exponent, exponent
    else:
        (least, most), size, factor = _QUADRATIC_RANGE, risk, SHARE_OF_DEVIATIONS * risk * bool(loss.square)
    return float(f"1e{math.floor(math.log10(factor * scale))}") if factor and not least < size < most else None


def scale_to_try(problem: AllocationProblem, solution: Solution, scale: float) -> float | None:
    """The suited scale, if this one is why the split is open or the solve fell short."""
    suited = suited_scale(problem.loss, float(problem.model.sd.sum()), scale)
    steep = problem.loss.exponentials and suited and suited >= _TOO_STEEP * scale
    return suited if solution.undetermined.any() or (steep and not solution.converged) else None
