"""Stochastic approximation on scenarios, by drawing them at random."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Solution
from msrm.risk.allocation.sampling.saa_scenarios import solve_scenarios
from msrm.risk.allocation.sampling.sample_size import SampleSizeControl
from msrm.risk.models.base import Simulated
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import Floats, IllPosedError, Mask


@dataclass(frozen=True)
class ResampledScenarios(Simulated):
    """Draws a row, with its weight as its probability."""

    scenarios: Scenarios

    @property
    def mean(self) -> Floats:
        return self.scenarios.mean

    @property
    def sd(self) -> Floats:
        return self.scenarios.sd

    def project(self, matrix: Floats) -> Self:
        return type(self)(self.scenarios.project(matrix))

    @property
    def dimension(self) -> int:
        return 1

    def has_exponential_moment(self, directions: Floats) -> Mask:
        return np.ones(len(directions), dtype=bool)

    @cached_property
    def _edges(self) -> Floats:
        return np.cumsum(self.scenarios.weights)[:-1]

    def sample(self, scores: Floats) -> Floats:
        return np.asarray(self.scenarios.data[self._edges.searchsorted(special.ndtr(scores[:, 0]))])


def iterate_on_scenarios(problem: AllocationProblem, scenarios: Scenarios, options: AllocationOptions) -> Solution:
    """The intervals are the data's sampling error, widened by the runs' distance from the exact optimum."""
    exact = solve_scenarios(problem, scenarios, options)
    model = ResampledScenarios(scenarios)
    try:
        found = SampleSizeControl(replace(problem, model=model), model, options, "stochastic_approximation").solve()
    except IllPosedError as error:
        message = "These scenarios only just meet the constraint, which random draws of them cannot show. Use saa."
        raise IllPosedError("<<method>>", "method_unsuited", message) from error
    gaps = np.abs(found.allocation - exact.allocation)
    multiplier_gap = abs(found.multiplier - exact.multiplier) if found.multiplier != exact.multiplier else 0.0
    sizes = problem.sizes(exact.allocation)
    close = (gaps <= options.rtol * sizes) | exact.undetermined
    # Averaging rounds off the kinks at the scenarios, which the scatter of the runs does not show.
    resolution = np.append(max(options.rtol, 1 / scenarios.effective_count) * sizes, 0)
    return replace(
        found,
        allocation_error=exact.allocation_error + gaps,
        total_error=exact.total_error + abs(found.total - exact.total),
        multiplier_error=exact.multiplier_error + multiplier_gap,
        converged=bool(
            close.all() and (problem.total is not None or multiplier_gap <= options.rtol * exact.multiplier)
        ),
        expected_loss_error=exact.expected_loss_error + abs(found.expected_loss - exact.expected_loss),
        undetermined=exact.undetermined,
        interval="sampling",
        notes=exact.notes,
        numerical_errors=np.maximum(found.errors, resolution),
    )
