"""From a solution to the reply."""

import time
from dataclasses import replace

import numpy as np

from msrm import __version__
from msrm.risk.allocation.capital import ADEQUACY, Capital, sampling_options
from msrm.risk.allocation.conditioning import condition_numbers, kkt_residual
from msrm.risk.allocation.cross_check import cross_check
from msrm.risk.allocation.sensitivities import sensitivities
from msrm.risk.fields import with_members
from msrm.risk.numerics.intervals import Interval
from msrm.risk.sizing.adequacy import adequacy
from msrm.risk.types import Floats, IllPosedError, Note
from msrm.schemas.allocation.case import Case
from msrm.schemas.allocation.reply import (
    Adequacy,
    AllocationDiagnostics,
    AllocationReply,
    AllocationSensitivities,
    CrossCheck,
    Derivatives,
    Level,
    MemberAdequacy,
    MemberAllocation,
    PairRoutes,
)
from msrm.schemas.allocation.request import AllocationRequest
from msrm.schemas.common.base import Estimate, caveats, finite
from msrm.schemas.common.fields import FIELDS
from msrm.schemas.what_if.reply import WhatIf

# A total that is below this share of the members' absolute capital is their rounding, and has no shares.
_CANCELLED = 1e-12


def report(
    request: AllocationRequest, case: Case, found: Capital, notes: list[Note], tried: list[WhatIf] | None, began: float
) -> AllocationReply:
    """`began` is when the request was taken up, by `time.perf_counter`."""
    solution = found.solution
    cover = _adequacy(case, found, notes) if request.adequacy else None
    about = diagnostics(case, found, request.solver.cross_check, notes, began)
    implied = Estimate.around(solution.expected_loss, solution.expected_loss_error)
    multiplier = Interval.around(solution.multiplier, solution.multiplier_error)
    return AllocationReply(
        total=Estimate.of(found.total),
        allocations=_members(case, found),
        multiplier=Estimate.of(replace(multiplier, low=max(multiplier.low, 0.0))),
        implied_threshold=None if case.capital.total is None else implied,
        adequacy=cover,
        sensitivities=None
        if solution.scale_derivative is None
        else _sensitivities(case, found, solution.scale_derivative),
        what_if=tried,
        diagnostics=about,
        warnings=caveats(notes, with_members(FIELDS, case.names)),
    )


def diagnostics(case: Case, found: Capital, checking: bool, notes: list[Note], began: float) -> AllocationDiagnostics:
    """Adds to `notes` what a cross-check finds."""
    problem, solution, work = found.problem, found.solution, found.solution.work
    checked = _cross_check(case, found, notes) if checking else None
    free = (solution.allocation > problem.lower) & (solution.allocation < problem.upper)
    size = float(problem.sizes(solution.allocation).sum())
    condition, scaled_condition = condition_numbers(solution.expansion, solution.multiplier, free)
    levels = [
        Level(
            level=index,
            points=level.points,
            evaluations=level.evaluations,
            variance=level.variance * case.capital.unit**2,
        )
        for index, level in enumerate(work.levels or [], 1)
    ]
    return AllocationDiagnostics(
        method=case.method,
        converged=solution.converged,
        interval=solution.interval,
        condition_number=finite(condition),
        scaled_condition_number=finite(scaled_condition),
        kkt_residual=finite(
            kkt_residual(solution.expansion, solution.multiplier, free, size, problem.total is not None)
        ),
        iterations=work.iterations,
        points=work.points,
        shifts=work.shifts,
        evaluations=work.evaluations,
        seed=case.options.seed,
        seconds=round(time.perf_counter() - began, 6),
        version=__version__,
        suggested_scale=found.suggested_scale,
        suited_scale=case.capital.suited_scale,
        pairs=PairRoutes(series=work.pairs[0], rqmc=work.pairs[1]) if any(work.pairs) else None,
        levels=levels or None,
        cross_check=checked,
    )


def _members(case: Case, found: Capital) -> list[MemberAllocation]:
    capital, total, scaled = found.allocation, found.total, found.solution.allocation
    at_lower, at_upper = scaled <= found.problem.lower, scaled >= found.problem.upper
    # A sized total is what is split, however uncertain it is.
    doubt = total.half_width if case.capital.total is None else 0.0
    has_shares = abs(total.value) > max(doubt, _CANCELLED * np.abs(capital.value).sum())
    return [
        MemberAllocation.of(
            capital[i],
            name=name,
            share=capital.value[i] / total.value if has_shares else None,
            at_bound="lower" if at_lower[i] else "upper" if at_upper[i] else None,
        )
        for i, name in enumerate(case.names)
    ]


def _adequacy(case: Case, found: Capital, notes: list[Note]) -> Adequacy:
    cover = adequacy(case.capital.model, found.allocation, found.total, sampling_options(case.options, ADEQUACY))
    notes += cover.notes
    return Adequacy(
        members=[
            MemberAdequacy(
                name=name, breach_probability=Estimate.of(cover.breach[i]), expected_excess=Estimate.of(cover.excess[i])
            )
            for i, name in enumerate(case.names)
        ],
        net=Estimate.of(cover.net),
        gross=Estimate.of(cover.gross),
        any_member=Estimate.of(cover.any_member),
    )


def _cross_check(case: Case, found: Capital, notes: list[Note]) -> CrossCheck | None:
    try:
        comparison = cross_check(found.problem, case.method, case.options, found.solved)
    except IllPosedError as error:
        notes.append(Note("cross_check_unavailable", f"No second method could check this result. {error}"))
        return None
    if not comparison.agrees:
        message = f"{comparison.method} differs by more than the intervals explain. Do not rely on this result."
        notes.append(Note("cross_check_failed", message))
    other, unit = comparison.other, case.capital.unit
    total = Estimate.around(other.total * unit, other.total_error * unit)
    return CrossCheck(method=comparison.method, total=total, gap=comparison.gap, agrees=comparison.agrees)


def _sensitivities(case: Case, found: Capital, scale_derivative: Floats) -> AllocationSensitivities:
    def derivatives(row: Floats) -> Derivatives:
        *allocations, total = map(finite, row.tolist())
        return Derivatives(total=total, allocations=allocations)

    slopes, scale, names = (
        sensitivities(found.problem, found.solution, scale_derivative),
        case.capital.scale,
        case.names,
    )
    return AllocationSensitivities(
        risk_tolerance=derivatives(slopes.risk_tolerance * scale),
        threshold=derivatives(slopes.threshold * scale),
        mean=dict(zip(names, map(derivatives, slopes.mean), strict=True)),
        size=dict(zip(names, map(finite, slopes.size * scale), strict=True)),
    )
