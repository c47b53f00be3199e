"""The allocation on given scenarios: their exact optimum, with the sampling error of the data."""

from collections.abc import Iterator
from dataclasses import replace

from msrm.risk.allocation.feasibility import infeasible
from msrm.risk.allocation.problem import AllocationProblem, Cost, Solution
from msrm.risk.allocation.sampling.exact.dispatch import solve_sample
from msrm.risk.allocation.sampling.inference.intervals import FEW_DRAWS, NO_INTERVAL, judge
from msrm.risk.allocation.sampling.inference.sample_moments import Tally
from msrm.risk.allocation.sampling.inference.sandwich import Linearised, Scatter, sampling_errors
from msrm.risk.allocation.sampling.sample import blocks
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import Floats, Note


def solve_scenarios(problem: AllocationProblem, sample: Scenarios, confidence: float) -> Solution:
    optimum, windows = solve_sample(problem, sample)
    if optimum.excess > 0:
        raise infeasible(problem, optimum.excess)
    tally, point = Tally(problem, optimum, windows), optimum.allocation
    for data, weights in blocks(sample.data, sample.weights):
        tally.add(data, weights, point)

    def deviations() -> Iterator[Floats]:
        for data, weights in blocks(sample.data, sample.weights):
            yield weights[:, None] * (tally.residuals(data, point) - tally.mean)

    expansion = tally.expansion()
    local = Linearised(problem, point, expansion)
    errors = sampling_errors(
        problem, optimum, local, Scatter(deviations, tally.count, tally.neighbours / 2, confidence)
    )
    verdict, count = judge(problem, optimum, tally, expansion, local, errors), len(sample.data)
    return replace(
        verdict.solution,
        work=Cost(optimum.iterations, count, 1, count * (optimum.iterations + 2)),
        interval="sampling",
        notes=_few_scenarios(tally.count, verdict.support),
    )


def _few_scenarios(count: float, support: float) -> tuple[Note, ...]:
    if min(count, support) >= FEW_DRAWS - 1e-9:
        return ()
    if count < support:
        cause, remedy = f"The data count as {count:.3g} equally likely scenarios", "Bring more scenarios."
    else:
        cause = f"Part of the result rests on the {support:.3g} worst of {count:.0f} scenarios"
        remedy = "Bring more scenarios, fit a model, or raise loss.scale or measure.threshold."
    effect = "cannot be bounded" if support < NO_INTERVAL or count < 1.5 else "may be larger than its interval"
    message = f"{cause}. The result is exact for them, but its sampling error {effect}. {remedy}"
    return (Note("few_scenarios", message),)
