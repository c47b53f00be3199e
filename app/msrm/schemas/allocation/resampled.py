"""The history behind an allocation, and the `data_ci` of its estimates."""

import math

from msrm.risk.allocation.capital import ADEQUACY, Capital, sampling_options
from msrm.risk.history.resolving import Resolver
from msrm.risk.models.base import Model
from msrm.risk.sizing.adequacy import adequacy
from msrm.risk.types import Floats
from msrm.schemas.allocation.case import Case
from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.allocation.request import AllocationSolver
from msrm.schemas.portfolio.members import Members
from msrm.schemas.portfolio.resampling import ByPath, Ranges, resample_rtol, with_history

_PROBABILITIES = ("members.breach_probability", "net", "gross", "any_member")
# So many draws for each row of the history add little to the scatter that the rows themselves cause.
_DRAWS_A_ROW = 16


def with_allocation_history(
    reply: AllocationReply, members: Members, case: Case, found: Capital, solver: AllocationSolver
) -> AllocationReply:
    """Adequacy is that of the capital in the reply under each resampled model, since that is the capital held."""
    resolver = Resolver(resample_rtol(members), {"seed": solver.seed})
    draws = _DRAWS_A_ROW * members.factors.forecast.count if members.factors.forecast else 0

    def solve(model: Model) -> ByPath:
        other = resolver.solve(case.capital, model, found)
        total, solution = other.total.value, other.solution
        values: ByPath = {"total": total, "allocations": other.allocation.value, "multiplier": solution.multiplier}
        values |= {"implied_threshold": solution.expected_loss} if reply.implied_threshold else {}
        values |= {"diagnostics.cross_check.total": total} if reply.diagnostics.cross_check else {}
        if reply.adequacy:
            cover = adequacy(model, found.allocation, found.total, sampling_options(case.options, ADEQUACY), draws)
            chances: list[float | Floats] = [
                cover.breach.value,
                cover.net.value,
                cover.gross.value,
                cover.any_member.value,
            ]
            values |= {f"adequacy.{path}": chance for path, chance in zip(_PROBABILITIES, chances, strict=True)}
            values["adequacy.members.expected_excess"] = cover.excess.value
        return values

    lower, upper = case.capital.lower, case.capital.upper
    ranges: Ranges = {"allocations": (lower, upper), "total": (lower.sum(), upper.sum())}
    ranges |= dict.fromkeys(("multiplier", "adequacy.members.expected_excess"), (0, math.inf))
    ranges |= {f"adequacy.{path}": (0, 1) for path in _PROBABILITIES}
    return with_history(reply, members, solver, solve, ranges)
