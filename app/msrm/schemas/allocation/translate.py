"""From a solution, in units of the loss's scale, to the reply, in money."""

import time
from dataclasses import dataclass

import numpy as np

from msrm import __version__
from msrm.risk.allocation.advice import advice, better_scale, round_scale
from msrm.risk.allocation.conditioning import condition_numbers, kkt_residual
from msrm.risk.allocation.cross_check import cross_check
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Method, Solution
from msrm.risk.allocation.sensitivities import sensitivities
from msrm.risk.types import Floats, IllPosedError, Note
from msrm.schemas.allocation.reply import (
    AllocationDiagnostics,
    AllocationReply,
    AllocationSensitivities,
    CrossCheck,
    Derivatives,
    Level,
    MemberAllocation,
    PairRoutes,
)
from msrm.schemas.common.base import Estimate, caveats, finite


@dataclass(frozen=True)
class Case:
    """A checked request. The bounds are in money, exactly as they were sent."""

    problem: AllocationProblem
    method: Method
    options: AllocationOptions
    names: list[str]
    scale: float
    lower: Floats
    upper: Floats
    notes: list[Note]


def report(case: Case, solution: Solution, checking: bool, began: float) -> AllocationReply:
    problem, scale, work = case.problem, case.scale, solution.work
    factor = better_scale(problem, solution)
    scale_to_try = factor and round_scale(factor * scale)
    notes = case.notes + advice(problem, case.options, solution, scale_to_try)
    checked = _cross_check(case, solution, notes) if checking else None
    free = (solution.allocation > problem.lower) & (solution.allocation < problem.upper)
    size = float(problem.sizes(solution.allocation).sum())
    condition, scaled_condition = condition_numbers(solution.expansion, solution.multiplier, free)
    levels = [
        Level(level=index, points=level.points, evaluations=level.evaluations, variance=level.variance * scale**2)
        for index, level in enumerate(work.levels or [], 1)
    ]
    return AllocationReply(
        total=Estimate.around(solution.total * scale, solution.total_error * scale),
        allocations=_members(case, solution),
        multiplier=Estimate.around(solution.multiplier, solution.multiplier_error),
        sensitivities=None if solution.exposure is None else _sensitivities(case, solution, solution.exposure),
        diagnostics=AllocationDiagnostics(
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
            suggested_scale=scale_to_try,
            pairs=PairRoutes(series=work.pairs[0], rqmc=work.pairs[1]) if any(work.pairs) else None,
            levels=levels or None,
            cross_check=checked,
        ),
        warnings=caveats(notes),
    )


def _members(case: Case, solution: Solution) -> list[MemberAllocation]:
    at_lower, at_upper = solution.allocation <= case.problem.lower, solution.allocation >= case.problem.upper
    values = np.where(at_lower, case.lower, np.where(at_upper, case.upper, solution.allocation * case.scale))
    errors = solution.allocation_error * case.scale
    lows, highs = np.clip(values - errors, case.lower, values), np.clip(values + errors, values, case.upper)
    has_shares = abs(solution.total) > max(solution.total_error, 1e-12 * np.abs(solution.allocation).sum())
    return [
        MemberAllocation(
            name=name,
            value=values[i],
            ci=(lows[i], highs[i]) if np.isfinite(errors[i]) else None,
            share=solution.allocation[i] / solution.total if has_shares else None,
            at_bound="lower" if at_lower[i] else "upper" if at_upper[i] else None,
        )
        for i, name in enumerate(case.names)
    ]


def _cross_check(case: Case, solution: Solution, notes: list[Note]) -> CrossCheck | None:
    try:
        found = cross_check(case.problem, case.method, case.options, solution)
    except IllPosedError as error:
        notes.append(Note("cross_check_unavailable", f"No second method solved this problem. {error}"))
        return None
    if not found.agrees:
        message = f"{found.method} differs by more than the intervals explain. Do not rely on this result."
        notes.append(Note("cross_check_failed", message))
    total = Estimate.around(found.other.total * case.scale, found.other.total_error * case.scale)
    return CrossCheck(method=found.method, total=total, gap=found.gap, agrees=found.agrees)


def _sensitivities(case: Case, solution: Solution, exposure: Floats) -> AllocationSensitivities:
    def derivatives(row: Floats) -> Derivatives:
        *allocations, total = map(finite, row.tolist())
        return Derivatives(total=total, allocations=allocations)

    found = sensitivities(case.problem, solution, exposure)
    return AllocationSensitivities(
        risk_tolerance=derivatives(found.risk_tolerance * case.scale),
        threshold=derivatives(found.threshold * case.scale),
        mean=dict(zip(case.names, map(derivatives, found.mean), strict=True)),
        size=dict(zip(case.names, map(finite, found.size * case.scale), strict=True)),
    )
