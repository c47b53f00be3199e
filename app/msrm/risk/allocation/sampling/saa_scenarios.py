"""The allocation on given scenarios: their exact optimum, with the sampling error of the data."""

from dataclasses import replace

import numpy as np

from msrm.risk.allocation.feasibility import infeasible
from msrm.risk.allocation.layout import MARGINAL, MEMBERS
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Cost, Solution
from msrm.risk.allocation.sampling.exact.dispatch import solve_sample
from msrm.risk.allocation.sampling.exact.optimum import SampleOptimum, SampleProblem
from msrm.risk.allocation.sampling.inference.heavy_tails import heavy_scenarios
from msrm.risk.allocation.sampling.inference.intervals import (
    FEW_DRAWS,
    NO_INTERVAL,
    confidence_intervals,
    may_be_open,
    nearer_the_body,
    room,
    without_intervals,
)
from msrm.risk.allocation.sampling.inference.kink_density import KinkBandwidths, kink_bandwidths
from msrm.risk.allocation.sampling.inference.sample_moments import SampleMoments
from msrm.risk.allocation.sampling.inference.sandwich import (
    LinearisedKkt,
    ResidualSample,
    free_members,
    sampling_errors,
)
from msrm.risk.allocation.sampling.inference.skew_adjusted import LEAST_COUNT
from msrm.risk.allocation.sampling.inference.ties import tie_errors
from msrm.risk.allocation.sampling.sample import blocks
from msrm.risk.models.rare_events import unseen_events
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import Note


def _feasible_optimum(posed: SampleProblem) -> SampleOptimum:
    """The exact optimum on the sample. Raises if the bounds allow no acceptable allocation."""
    optimum = solve_sample(posed)
    if optimum.excess > 0:
        raise infeasible(posed.problem, optimum.excess)
    return optimum


def solve_scenarios(problem: AllocationProblem, sample: Scenarios, options: AllocationOptions) -> Solution:
    """The sample average approximation, with errors by the delta method on its KKT conditions.

    `sample.data` is (scenarios, members). The formulas are in docs/sampling.md.
    """
    posed = SampleProblem(problem, sample, options.start)
    optimum = _feasible_optimum(posed)
    # Whether a split is open depends on its intervals, so in that rare case they are worked out unasked.
    wanted = options.intervals or options.sensitivities or may_be_open(problem, optimum).any()
    solution = _with_intervals(posed, optimum, options.confidence) if wanted else _values(posed, optimum)
    count = len(sample.data)
    work = Cost(optimum.iterations, count, 1, count * (optimum.iterations + 2))
    own = np.append(optimum.optimal_set_width, 0)
    return replace(solution, work=work, interval="sampling", numerical_errors=own)


def _values(posed: SampleProblem, optimum: SampleOptimum) -> Solution:
    problem, sample, point = posed.problem, posed.sample, optimum.allocation
    moments, parts = SampleMoments(problem, optimum, KinkBandwidths()), blocks(sample.data, sample.weights)
    tangent = moments.tangent(np.sum([weights @ moments.residuals(data, point) for data, weights in parts], axis=0))
    marginal = -float(np.median(tangent.full_gradient[free_members(problem, point, tangent)]))
    return without_intervals(problem, optimum, tangent, marginal)


def _with_intervals(posed: SampleProblem, optimum: SampleOptimum, confidence: float) -> Solution:
    problem, sample = posed.problem, posed.sample
    moments = SampleMoments(problem, optimum, kink_bandwidths(posed, optimum, sample.effective_count), sample.overlap)
    point, parts = optimum.allocation, blocks(sample.data, sample.weights)
    found = [(moments.add(data, weights, point), weights) for data, weights in parts]
    deviations = [np.multiply(rows - moments.mean, weights[:, None], out=rows) for rows, weights in found]
    expansion = moments.expansion()
    kkt = LinearisedKkt(problem, point, expansion)
    residuals = ResidualSample(deviations, moments.count, confidence, 0, sample.overlap)
    spread = residuals.interval(sample.size + 2)
    errors = sampling_errors(problem, optimum, kkt, residuals, spread)
    on_ties = tie_errors(posed, moments, kkt, residuals, errors)
    errors[MARGINAL] += on_ties[MARGINAL]
    estimate = confidence_intervals(problem, optimum, moments, expansion, kkt, errors)
    notes = _few_scenarios(problem, moments.count, estimate.effective_tail_count)
    return replace(
        estimate.solution,
        allocation_error=np.maximum(
            estimate.solution.allocation_error, np.minimum(on_ties[MEMBERS], room(problem, point))
        ),
        notes=(notes or heavy_scenarios(problem, spread.variance_ess(), moments.count)) + unseen_events(sample),
    )


def _few_scenarios(problem: AllocationProblem, count: float, effective_tail_count: float) -> tuple[Note, ...]:
    if round(min(count, effective_tail_count), 9) >= FEW_DRAWS:
        return ()
    if count < effective_tail_count:
        cause, remedy = f"The data count as {count:.3g} equally likely scenarios", "Bring more scenarios."
    else:
        cause = f"Part of the result rests on the {effective_tail_count:.3g} worst of {count:.0f} scenarios"
        remedy = f"Bring more scenarios, fit a model, or {nearer_the_body(problem)}."
    effect = (
        "cannot be bounded"
        if effective_tail_count < NO_INTERVAL or count < LEAST_COUNT
        else "may be larger than its interval"
    )
    message = f"{cause}. The result is exact for them, but its sampling error {effect}. {remedy}"
    return (Note("few_scenarios", message),)
