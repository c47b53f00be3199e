"""The sampling methods: sample-average approximation and stochastic approximation."""

from dataclasses import replace

from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Solution
from msrm.risk.allocation.sampling.draws import check_draws, check_hinges, most_steps
from msrm.risk.allocation.sampling.exact.dispatch import solver_for
from msrm.risk.allocation.sampling.saa_scenarios import solve_scenarios
from msrm.risk.allocation.sampling.sample_size import SampleSizeControl
from msrm.risk.allocation.sampling.scenario_draws import ResampledScenarios, iterate_on_scenarios
from msrm.risk.losses.base import Loss
from msrm.risk.models.base import Simulated
from msrm.risk.models.scenarios import Scenarios

__all__ = ["accepts", "check_budget", "solve_saa", "solve_stochastic_approximation"]


def accepts(loss: Loss) -> bool:
    """Whether the sampling methods solve this loss. Both begin with an exact solve, so the exact solvers decide."""
    return solver_for(loss) is not None


def solve_saa(problem: AllocationProblem, options: AllocationOptions) -> Solution:
    """The exact optimum on scenarios, or the optimum on enough draws of any other model."""
    if isinstance(problem.model, Scenarios):
        return _as_asked(solve_scenarios(problem, problem.model, options), options)
    return _as_asked(SampleSizeControl(problem, _simulated(problem), options, "saa").solve(), options)


def solve_stochastic_approximation(problem: AllocationProblem, options: AllocationOptions) -> Solution:
    """Projected Robbins-Monro with Polyak-Ruppert averaging."""
    if isinstance(problem.model, Scenarios):
        return _as_asked(iterate_on_scenarios(problem, problem.model, options), options)
    return _as_asked(
        SampleSizeControl(problem, _simulated(problem), options, "stochastic_approximation").solve(), options
    )


def check_budget(problem: AllocationProblem, options: AllocationOptions, method: str) -> None:
    """Refuse, without drawing, a budget or a sequence that `method` cannot run."""
    check_hinges(problem)
    if method == "stochastic_approximation":
        check_draws(problem, _simulated(problem), options, most_steps(problem, options))
    elif not isinstance(problem.model, Scenarios):
        check_draws(problem, _simulated(problem), options, 0)


def _simulated(problem: AllocationProblem) -> Simulated:
    if isinstance(problem.model, Scenarios):
        return ResampledScenarios(problem.model)
    assert isinstance(problem.model, Simulated)
    return problem.model


def _as_asked(solution: Solution, options: AllocationOptions) -> Solution:
    return solution if options.sensitivities else replace(solution, scale_derivative=None)
