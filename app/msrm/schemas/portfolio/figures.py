"""What a solve comes to, whatever its kind: the figures that what-ifs and explanations compare."""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation.capital import Capital, Outcome
from msrm.risk.numerics.intervals import Interval
from msrm.risk.sizing.estimates import Intervals
from msrm.schemas.common.base import Caveat

# Of the members' capital together. A narrower range of optimal splits is not worth a word.
_SLIGHT = 1e-4
_TIED = Caveat(
    code="allocation_not_unique",
    message="Several splits are equally good on these scenarios, as when two members only ever fall short together. "
    "`error_bound` says how far they differ. More scenarios, or a fitted model, would decide.",
)


@dataclass(frozen=True)
class Figures:
    """`values` are the members' capital or contributions, and `total` is the capital or the fund's size."""

    names: list[str]
    total: Interval
    values: Intervals
    margins: Intervals | None
    outcome: Outcome
    warnings: list[Caveat]

    def as_computed(self, found: Capital) -> "Figures":
        """With the errors of the computation alone, since a change is taken between two answers on the same data.

        A range of optimal splits that hides in the data's error then shows, and gets its warning.
        """
        if found.solution.interval == "numerical" or (errors := found.solved.numerical_errors) is None:
            return self
        widths, margins = errors[:-1] * found.posed.unit, self.margins
        tied = self.outcome == "converged" and widths.max() > _SLIGHT * np.abs(found.allocation.value).sum()
        return replace(
            self,
            total=Interval.around(self.total.value, errors[-1] * found.posed.unit * (found.posed.total is None)),
            values=Intervals.around(self.values.value, widths),
            margins=margins and Intervals.around(margins.value, 0.0),
            warnings=[*self.warnings, _TIED] if tied else self.warnings,
        )
