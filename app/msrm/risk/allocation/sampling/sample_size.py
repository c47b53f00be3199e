"""The stages of a sampling method: a pilot, then ever larger samples until the tolerance or the budget is met.

Each stage has fresh draws, and only the last is reported. Its size was fixed before it was drawn, so stopping has
little chance to pick a narrow interval by luck.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msrm.risk.allocation.feasibility import check_attainable_by_sampling
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Cost, Method, Solution
from msrm.risk.allocation.quadratic_model import LEAST_SLOPE
from msrm.risk.allocation.sampling.draws import SamplingBudget, most_steps, replications
from msrm.risk.allocation.sampling.inference.heavy_tails import draws_needed, heavy_tails
from msrm.risk.allocation.sampling.inference.intervals import FEW_DRAWS, NO_INTERVAL, nearer_the_body
from msrm.risk.allocation.sampling.saa import ROUNDING, Stage, stored_stage, streamed_stage
from msrm.risk.allocation.sampling.stochastic_approximation import robbins_monro_stage
from msrm.risk.importance.shared_draws import SLACK
from msrm.risk.models.base import Simulated
from msrm.risk.numerics.points import power_of_two
from msrm.risk.runtime import report
from msrm.risk.types import Floats, Mask, Note

_PILOT_DRAWS = 4096
# The most draws times members that are solved exactly: 32 MB, and a few seconds for the quadratic loss.
_STORED_CELLS = 2**22
# A stage is at most this much larger than the last, so that one Newton step can bridge them. Far in the tail the
# curvature changes faster, and a stage that cannot be the last takes a shorter step.
_MAX_GROWTH, _GROWTH_IN_THE_TAIL = 16, 4
# Aims a little below the tolerance, since a near miss costs a whole further stage.
_MARGIN = 1.3
# The share of the tolerance within which a pilot is the answer.
_PILOT_GOAL = 0.3
# How fast the error is expected to fall with the points. Kinks keep Sobol points well below a rate of 1.
_RATES = {"random": 0.5, "sobol": 0.6}
# A fixed budget too large to store is streamed at most this often, each time from the answer of the last.
_MAX_PASSES = 3
# Importance sampling begins where less than this share of the draws is a shortfall. Above it there is little to gain.
_FAR_TAIL = 0.02
# A proposal is fitted again, at the pilot that it gave, while that pilot still has too few shortfalls.
_MAX_PROPOSALS = 3
# Keeps a proposal's pilots apart from the stages' draws.
_PROPOSAL_KEY = 2**20

Refine = Callable[[AllocationProblem, Simulated, AllocationOptions, int, int, Stage], Stage]


class SampleSizeControl:
    """Runs the stages of `saa` or of `stochastic_approximation` on a simulated model."""

    def __init__(
        self, problem: AllocationProblem, model: Simulated, options: AllocationOptions, method: Method
    ) -> None:
        self.problem, self.model, self.options, self.iterated = problem, model, options, method != "saa"
        self.refine: Refine = robbins_monro_stage if self.iterated else streamed_stage
        self.shifts = replications(options)
        self.budget = SamplingBudget(problem, model, options, most_steps(problem, options) if self.iterated else 0)
        self.stored_points = max(min(_STORED_CELLS // (model.size * self.shifts), self.budget.stored_points // 4), 1)
        self.least, self.reliable = (draws / self.shifts for draws in draws_needed(problem, model))
        self.proposal = options.draws.unmoved(model, options.seed)
        self.number = self.iterations = self.evaluations = 0

    def solve(self) -> Solution:
        check_attainable_by_sampling(self.problem)
        last = self._fixed(self.options.points) if self.options.points else self._adaptive()
        solution, draws = last.estimate.solution, last.points * self.shifts
        met = (
            self._error(last) <= self.options.draws.allowed(last.points, self.options.seed)
            and last.estimate.effective_tail_count >= FEW_DRAWS
            and not solution.undetermined.any()
        )
        # A few draws of very unequal weights can agree by chance.
        too_far = len(self.proposal.shares) and last.estimate.effective_tail_count < FEW_DRAWS
        if last.points < self.least or too_far:
            unknown = np.where(self.problem.lower < self.problem.upper, np.inf, 0)
            solution = replace(solution, allocation_error=unknown, multiplier_error=math.inf)
            if self.problem.total is None:
                solution = replace(solution, total_error=math.inf)
            else:
                solution = replace(solution, expected_loss_error=math.inf)
        return replace(
            solution,
            converged=met and last.points >= self.least,
            work=Cost(self.iterations, last.points, self.shifts, self.evaluations),
            notes=heavy_tails(self.problem, self.model, draws) + _warnings(self.problem, last, draws),
        )

    def _run(self, points: int, last: Stage | None = None) -> Stage:
        """One stage on fresh draws, or on the same ones for a fixed budget of sample averages."""
        self.number += 1
        key = 0 if self.options.points and not self.iterated else self.number
        given = self.problem, self.model, self.options, points, key
        result = stored_stage(*given, self.proposal) if last is None else self.refine(*given, last)
        self.iterations += max(result.optimum.iterations, 1)
        self.evaluations += points * self.shifts
        self.budget.spend(points, stored=last is None)
        error = self._error(result)
        report("sampling", self.number, error if math.isfinite(error) else None)
        return result

    def _pilot(self, least: int = 1) -> Stage:
        """A sample solved exactly. While it cannot place every member, it is reweighted or grown."""
        largest = power_of_two(self.stored_points)
        last = self._run(min(power_of_two(max(_PILOT_DRAWS // self.shifts, least)), largest))
        for fit in range(_MAX_PROPOSALS):
            enough = FEW_DRAWS if fit else _FAR_TAIL * last.points * self.shifts
            if not self._may_reweight or last.estimate.effective_tail_count >= enough:
                break
            if (members := last.kkt.free & (self.model.sd > 0)).any():
                self._aim(members, last.optimum.allocation[members], fit)
                last = self._run(last.points)
        while last.points < largest and (last.estimate.effective_tail_count < FEW_DRAWS or self._unseen(last)):
            last = self._run(min(last.points * _MAX_GROWTH, largest))
        return last

    def _aim(self, members: Mask, capital: Floats, fit: int) -> None:
        """At the events in which each of these members loses more than its capital."""
        key = self.options.seed, _PROPOSAL_KEY, fit
        pilot = self.options.draws.aim(self.model, lambda losses: losses[:, members], lambda *_: capital, *key)
        self.proposal = pilot.proposal

    @property
    def _may_reweight(self) -> bool:
        """Under a threshold the scale keeps the optimum near the body, but a given total may be anywhere."""
        return self.problem.total is not None and self.problem.loss.has_kinks

    def _unseen(self, last: Stage) -> bool:
        """Whether a split that is open on this sample might be settled by rarer draws."""
        return self.problem.loss.has_kinks and bool((last.estimate.solution.undetermined & (self.model.sd > 0)).any())

    def _fixed(self, points: int) -> Stage:
        if not self.iterated and points <= self.stored_points:
            if self._may_reweight:
                self._pilot()
            return self._run(points)
        last = self._pilot(points // _MAX_GROWTH)
        if self._is_certain(last) and self._error(last) < _PILOT_GOAL:
            return last
        for _ in range(_MAX_PASSES):
            last = self._run(points, last)
            if last.settled or points > self.budget.points:
                break
        return last

    def _adaptive(self) -> Stage:
        last = self._pilot()
        wanted = max(points for points in (0, self.least, self.reliable) if points <= self.budget.points / 4)
        # A pilot that meets the tolerance narrowly is likely to lack the large draws, so it only sizes the next stage.
        goal = 0 if self.iterated and not self._is_certain(last) else _PILOT_GOAL
        draws, seed = self.options.draws, self.options.seed
        for points, number in draws.stages(seed):
            if last.points < points <= SLACK * self.budget.points and last.estimate.effective_tail_count >= NO_INTERVAL:
                self.number = number - 1
                last, goal = self._run(points, last), draws.allowed(points, seed)
        while last.estimate.effective_tail_count >= NO_INTERVAL and self.least <= self.budget.points + last.points:
            error = self._error(last)
            if error < goal and wanted <= last.points and last.estimate.effective_tail_count >= FEW_DRAWS:
                break
            points = self._next_points(last, wanted)
            if points <= last.points:
                break
            last, goal = self._run(points, last), 1
            draws.drew(points, self.number, seed)
        return last

    def _next_points(self, last: Stage, wanted: float) -> int:
        """A power of two, which makes a Sobol net. Under a proposal that gains little, so any multiple will do."""
        least = max(wanted / last.points, 2)
        if not len(self.proposal.shares):
            growth = min(_MARGIN * self._error(last), _MAX_GROWTH) ** (1 / _RATES[self.options.sequence])
            doublings = math.ceil(math.log2(min(max(growth, least), _MAX_GROWTH)))
            return min(last.points << doublings, power_of_two(self.budget.points))
        growth = max(min(_MARGIN * self._error(last, last.remainder), _MAX_GROWTH) ** 2, least)
        growth = math.ceil(growth) if growth <= _MAX_GROWTH else _GROWTH_IN_THE_TAIL
        return last.points * min(growth, self.budget.points // last.points)

    def _error(self, last: Stage, left_out: Floats | float = 0.0) -> float:
        """The largest half-width as a multiple of its tolerance. Members whose share is open do not count.

        Nor does the multiplier at a given total, where it sets no capital.
        """
        solution, sizes = last.estimate.solution, last.kkt.length
        errors = [(np.where(solution.undetermined, 0, solution.allocation_error - left_out) / sizes).max()]
        if self.problem.total is None:
            errors.append(solution.total_error / sizes.sum())
            if not self._is_certain(last):
                errors.append(min(solution.multiplier_error / (solution.multiplier or LEAST_SLOPE), 1 / LEAST_SLOPE))
        return float(max(errors)) / self.options.rtol

    def _is_certain(self, last: Stage) -> bool:
        """Whether the minimum is free of chance. If it then sits on a kink, no draws can narrow its multipliers."""
        solution, rounding = last.estimate.solution, ROUNDING * last.kkt.length.sum()
        if self.problem.total is not None:
            return bool(solution.expected_loss_error <= rounding * last.kkt.marginal)
        return bool(not last.optimum.excess and solution.total_error <= rounding)


def _warnings(problem: AllocationProblem, last: Stage, draws: int) -> tuple[Note, ...]:
    if last.optimum.excess > 0:
        message = (
            f"With every member at its upper bound, {draws:,} draws cannot tell whether the expected loss is within "
            "its limit. The problem may be infeasible: raise <<upper>> or <<threshold>>."
        )
        return (Note("maybe_infeasible", message),)
    if (effective_tail_count := last.estimate.effective_tail_count) >= FEW_DRAWS:
        return ()
    message = (
        f"Part of the result rests on the {effective_tail_count:.3g} worst of {draws:,} draws, too few for a reliable "
        f"interval. Raise <<points>>, {nearer_the_body(problem)}, or use the fourier_rqmc method if it takes the model."
    )
    return (Note("few_scenarios", message),)
