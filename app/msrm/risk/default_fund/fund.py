"""Margins, then the size, then the split: the order of Armenti et al., who also use the measure for the split alone.

With `m = margin + c`, the contributions `c` are an allocation at the total `sum(margin) + size`, above
`margin + floor`.
"""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation import capital
from msrm.risk.allocation.capital import MARGINS, SIZING, Capital, CapitalProblem, sampling_options
from msrm.risk.allocation.problem import AllocationOptions, Method
from msrm.risk.default_fund.cover import CoverRule, FundSize, fund_size
from msrm.risk.losses.base import Loss
from msrm.risk.models.base import Model
from msrm.risk.numerics.intervals import Interval
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.sizing.rules import TailRule
from msrm.risk.sizing.statistics import check_level, of_each_member
from msrm.risk.types import Floats, Mask, Note


@dataclass(frozen=True)
class FundProblem:
    """All in money. `margin`, if given as amounts, and `floor` have one entry a member."""

    model: Model
    loss: Loss
    scale: float
    margin: Floats | TailRule
    size: float | CoverRule
    floor: Floats

    def split(self, margin: Floats, size: float) -> CapitalProblem:
        lower = margin + self.floor
        total = float(lower.sum() + (size - self.floor.sum()))
        return CapitalProblem(self.model, self.loss, self.scale, 0.0, 0.0, lower, np.full(len(lower), np.inf), total)


@dataclass(frozen=True)
class Fund:
    """`size` is at least the floors' sum, and `sized` is what the rule alone gave. `split` and `capital` are those of
    the members' margins and contributions together."""

    margin: Intervals
    sized: FundSize
    size: Interval
    contribution: Intervals
    at_floor: Mask
    split: CapitalProblem
    capital: Capital
    notes: tuple[Note, ...]


def check(problem: FundProblem, method: Method, options: AllocationOptions) -> None:
    """Refuse what can be seen without solving."""
    if isinstance(problem.margin, TailRule):
        check_level(problem.model, problem.margin, "margin/level")
    if isinstance(problem.size, CoverRule) and isinstance(problem.size.basis, TailRule):
        check_level(problem.model, problem.size.basis, "size/level")
    margin = np.zeros(problem.model.size) if isinstance(problem.margin, TailRule) else problem.margin
    size = max(0.0 if isinstance(problem.size, CoverRule) else problem.size, float(problem.floor.sum()))
    capital.check(problem.split(margin, size), method, options)


def solve(problem: FundProblem, method: Method, options: AllocationOptions) -> Fund:
    """The contributions minimise `E loss(X - margin - c)` subject to `sum(c) = size` and `c >= floor`."""
    model, floor, least = problem.model, problem.floor, float(problem.floor.sum())
    if isinstance(problem.margin, TailRule):
        margin = of_each_member(model, problem.margin, sampling_options(options, MARGINS))
    else:
        margin = Intervals.around(problem.margin, 0.0)
    if isinstance(problem.size, CoverRule):
        sized = fund_size(model, margin, problem.size, sampling_options(options, SIZING))
    else:
        sized = FundSize(Intervals.around(np.array([problem.size], dtype=float), 0.0))
    asked = sized.size[0]
    size = Interval(max(asked.value, least), max(asked.low, least), max(asked.high, least))
    split = problem.split(margin.value, size.value)
    only_floors = size.value == least
    if only_floors:
        split = replace(split, upper=split.lower)
    found = capital.solve(
        split, method, options, 0.0 if only_floors else size.half_width + float(margin.half_width.sum())
    )
    at_floor = found.allocation.value <= split.lower
    value = np.where(at_floor, floor, np.maximum(found.allocation.value - margin.value, floor))
    error = found.allocation.half_width + np.where(found.allocation.half_width > 0, margin.half_width, 0)
    # No contribution is below its floor, nor above what the other floors leave.
    room = size.high - least
    low, high = (
        np.maximum(value - error, floor),
        floor + room if only_floors else np.minimum(value + error, np.maximum(floor + room, value)),
    )
    unknown = np.where(np.isfinite(error) | only_floors, 0, np.inf)
    # Where the floors are the fund there was nothing to solve, and the solver's doubts concern no figure of the result.
    solved = (
        replace(found.solved, converged=True, notes=(), undetermined=at_floor & False) if only_floors else found.solved
    )
    converged = solved.converged and margin.converged and sized.size.converged
    found = replace(found, solved=solved, solution=replace(found.solution, converged=converged, notes=solved.notes))
    notes = (*margin.notes, *sized.size.notes, *_doubts(asked.value, least, sized))
    return Fund(margin, sized, size, Intervals(value, low, high + unknown), at_floor, split, found, notes)


def _doubts(asked: float, floors: float, sized: FundSize) -> tuple[Note, ...]:
    notes = []
    if asked == 0 and sized.own_uncovered is not None:
        message = (
            "The margins cover every loss that <<total>> looks at, so it asks for no fund. Use harsher stress "
            "scenarios, or a level above that of the margins."
        )
        notes.append(Note("nothing_uncovered", message))
    if asked < floors:
        message = (
            f"The floors add up to {floors:,.10g}, which is above the size of {asked:,.10g}. The fund is raised to "
            "that, and every member pays its floor. Lower <<lower>> to have it split by risk."
        )
        notes.append(Note("floors_raise_size", message))
    return tuple(notes)
