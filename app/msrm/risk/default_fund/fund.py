"""Margins, then the size, then the split: the order of Armenti et al., who also use the measure for the split alone.

With `m = margin + c`, the contributions `c` are an allocation at the total `sum(margin) + size`, above
`margin + floor`.
"""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation import capital, methods
from msrm.risk.allocation.capital import MARGINS, SIZING, STRETCH, Capital, CapitalProblem, sampling_options
from msrm.risk.allocation.problem import AllocationOptions, Method
from msrm.risk.default_fund.cover import CoverRule, FundSize, fund_size
from msrm.risk.default_fund.stretch import stretch_factor
from msrm.risk.losses.base import Loss
from msrm.risk.models.base import CANCELLATION, Model
from msrm.risk.numerics.intervals import Interval
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.sizing.rules import TailRule
from msrm.risk.sizing.statistics import check_level, of_each_member
from msrm.risk.types import Floats, IllPosedError, Mask, Note

# Where none is given, and the split would be open.
DEFAULT_SPLIT_LEVEL = 0.99


@dataclass(frozen=True)
class FundProblem:
    """All in money. `margin`, if given as amounts, and `floor` have one entry a member.

    With a `split_level`, the losses are stretched for the split until the fund just covers them at that level.
    """

    model: Model
    loss: Loss
    scale: float
    margin: Floats | TailRule
    size: float | CoverRule
    floor: Floats
    split_level: float | None = None

    def split(self, margin: Floats, size: float) -> CapitalProblem:
        lower = margin + self.floor
        total = float(lower.sum() + (size - self.floor.sum()))
        return CapitalProblem(self.model, self.loss, self.scale, 0.0, 0.0, lower, np.full(len(lower), np.inf), total)


@dataclass(frozen=True)
class Fund:
    """`size` is at least the floors' sum, and `sized` is what the rule alone gave. `capital` is that of the members'
    margins and contributions together, with the outcome and the notes of the whole."""

    margin: Intervals
    sized: FundSize
    size: Interval
    contribution: Intervals
    at_floor: Mask
    capital: Capital
    split_level: float | None
    stretch: float | None


def check(problem: FundProblem, method: Method, options: AllocationOptions) -> None:
    """Refuse what can be seen without solving."""
    if isinstance(problem.margin, TailRule):
        check_level(problem.model, problem.margin, "margin/level")
    if isinstance(problem.size, CoverRule) and isinstance(problem.size.basis, TailRule):
        check_level(problem.model, problem.size.basis, "size/level")
    if problem.split_level is not None:
        check_level(problem.model, TailRule("var", problem.split_level), "split_level")
    margin = np.zeros(problem.model.size) if isinstance(problem.margin, TailRule) else problem.margin
    size = max(0.0 if isinstance(problem.size, CoverRule) else problem.size, float(problem.floor.sum()))
    capital.check(problem.split(margin, size), method, options)


def solve(problem: FundProblem, method: Method, options: AllocationOptions, near: Fund | None = None) -> Fund:
    """The contributions minimise `E loss(stretch X - margin - c)` subject to `sum(c) = size` and `c >= floor`.

    `near` is the answer to a similar problem, as for an allocation.
    """
    check(problem, method, options)
    model, least = problem.model, float(problem.floor.sum())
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
    split = replace(problem.split(margin.value, size.value), total_error=size.half_width + margin.half_width.sum())

    def stretched(level: float) -> Intervals:
        rule = problem.size if isinstance(problem.size, CoverRule) else None
        return stretch_factor(model, margin.value, size.value, rule, level, sampling_options(options, STRETCH))

    def solved(stretch: Intervals | None, level: float | None) -> Capital:
        start = near.capital if near and near.split_level == level else None
        if stretch is None:
            return capital.solve(split, method, options, start)
        factor, error = float(stretch.value[0]), float(stretch.half_width[0])
        return capital.solve(
            replace(split, model=model.scaled(factor), size_error=error / factor), method, options, start
        )

    level, notes = problem.split_level, [*margin.notes, *sized.size.notes, *_doubts(problem, asked.value)]
    stretch = None if level is None else stretched(level)
    if stretch and np.isinf(stretch.value[0]):
        message = f"No member loses anything at a level of {level:g}, however far its losses are stretched. Raise it."
        raise IllPosedError("split_level", "nothing_to_stretch", message)
    found = solved(stretch, level)
    # Draws that do not reach the fund leave it unknown whether the split is open.
    is_open = found.outcome == "not_unique" and (
        method not in methods.SAMPLING or found.solution.interval == "sampling"
    )
    if level is None and is_open and 1 < (tried := stretched(DEFAULT_SPLIT_LEVEL)).value[0] < np.inf:
        stretch, level, found = tried, DEFAULT_SPLIT_LEVEL, solved(tried, DEFAULT_SPLIT_LEVEL)
        notes.append(_stretched_note(float(tried.value[0])))
    converged = found.solution.converged and all(each.converged for each in (margin, sized.size, stretch) if each)
    notes += [*(stretch.notes if stretch else ()), *found.notes]
    found = replace(found, solution=replace(found.solution, converged=converged), notes=tuple(notes))
    paid, at_floor = _contributions(found, margin, size, problem.floor)
    return Fund(margin, sized, size, paid, at_floor, found, level, float(stretch.value[0]) if stretch else None)


def own_uncovered(problem: FundProblem, found: Fund, options: AllocationOptions) -> Floats | None:
    """Each member's own loss beyond its margin, (members,): its worst under stress, or its VaR at the size's level.

    None for a size that is given as an amount.
    """
    if not isinstance(problem.size, CoverRule):
        return None
    if isinstance(basis := problem.size.basis, TailRule):
        own = of_each_member(problem.model, basis, sampling_options(options, SIZING)).value
    else:
        own = basis.max(axis=0)
    return np.asarray(np.maximum(own - found.margin.value, 0))


def _contributions(found: Capital, margin: Intervals, size: Interval, floor: Floats) -> tuple[Intervals, Mask]:
    at_floor = found.allocation.value <= found.posed.lower
    value = np.where(at_floor, floor, np.maximum(found.allocation.value - margin.value, floor))
    error = found.allocation.half_width + np.where(found.allocation.half_width > 0, margin.half_width, 0)
    # No contribution is below its floor, nor above what the other floors leave.
    most = np.maximum(floor + size.high - floor.sum(), value)
    high = np.where(np.isfinite(error) | at_floor.all(), np.minimum(value + error, most), np.inf)
    return Intervals(value, np.maximum(value - error, floor), high), at_floor


def _stretched_note(factor: float) -> Note:
    message = (
        "The fund covers every loss that the model shows, so any split of it would do as well as another. It is split "
        f"on losses {factor:.3g} times as large, which it just covers at {100 * DEFAULT_SPLIT_LEVEL:g} %. Give "
        "`split_level` to choose that level."
    )
    return Note("model_stretched", message)


def _doubts(problem: FundProblem, asked: float) -> tuple[Note, ...]:
    notes, floors = [], float(problem.floor.sum())
    if asked == 0 and isinstance(problem.size, CoverRule):
        message = (
            "The margins cover every loss that <<total>> looks at, so it asks for no fund. Use harsher stress "
            "scenarios, or a level above that of the margins."
        )
        notes.append(Note("nothing_uncovered", message))
    if asked < floors * (1 - CANCELLATION):
        message = (
            f"The floors add up to {floors:,.10g}, which is above the size of {asked:,.10g}. The fund is raised to "
            "that, and every member pays its floor. Lower <<lower>> to have it split by risk."
        )
        notes.append(Note("floors_raise_size", message))
    return tuple(notes)
