"""The sampling methods: sample-average approximation and stochastic approximation."""

from dataclasses import replace

from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Solution
from msrm.risk.allocation.sampling.draws import check_draws, most_steps
from msrm.risk.allocation.sampling.saa_scenarios import solve_scenarios
from msrm.risk.allocation.sampling.sample_size import Rounds
from msrm.risk.allocation.sampling.scenario_draws import Resampled, iterate_on_scenarios
from msrm.risk.models.base import Simulated
from msrm.risk.models.scenarios import Scenarios

__all__ = ["check_budget", "solve_saa", "solve_stochastic_approximation"]


def solve_saa(problem: AllocationProblem, controls: AllocationOptions) -> Solution:
    """The exact optimum on scenarios, or the optimum on enough draws of any other model."""
    if isinstance(problem.model, Scenarios):
        return _as_asked(solve_scenarios(problem, problem.model, controls.confidence), controls)
    return _as_asked(Rounds(problem, _simulated(problem), controls, iterated=False).solve(), controls)


def solve_stochastic_approximation(problem: AllocationProblem, controls: AllocationOptions) -> Solution:
    """Projected Robbins-Monro with Polyak-Ruppert averaging."""
    if isinstance(problem.model, Scenarios):
        return _as_asked(iterate_on_scenarios(problem, problem.model, controls), controls)
    return _as_asked(Rounds(problem, _simulated(problem), controls, iterated=True).solve(), controls)


def check_budget(problem: AllocationProblem, controls: AllocationOptions, method: str) -> None:
    """Refuse, without drawing, a budget or a sequence that `method` cannot run."""
    if method == "stochastic_approximation":
        check_draws(problem, _simulated(problem), controls, most_steps(problem, controls))
    elif not isinstance(problem.model, Scenarios):
        check_draws(problem, _simulated(problem), controls, 0)


def _simulated(problem: AllocationProblem) -> Simulated:
    if isinstance(problem.model, Scenarios):
        return Resampled(problem.model)
    assert isinstance(problem.model, Simulated)
    return problem.model


def _as_asked(solution: Solution, controls: AllocationOptions) -> Solution:
    return solution if controls.sensitivities else replace(solution, exposure=None)
