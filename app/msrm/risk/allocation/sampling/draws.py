"""Draws of a simulated model, and what a solve may spend on them."""

from collections.abc import Iterator

import numpy as np

from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem
from msrm.risk.allocation.sampling.sample import block_rows
from msrm.risk.importance.proposal import Proposal
from msrm.risk.models.base import Simulated
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.points import Sequence, Stream, power_of_two
from msrm.risk.numerics.work import BUDGET, work
from msrm.risk.types import Floats, IllPosedError

# With 16, the skewness of a Sobol mean cost several points of coverage. More would shorten each sequence.
REPLICATIONS = 32
# A Sobol mean's error comes from its most extreme draw, so it stays skewed however many points there are, and the
# replications that would show this are the ones that are missing. At least this skewness is assumed.
_SKEW_OF_KINKS, _SKEW_OF_EXPONENTIALS = 0.75, 2.5
# The calls that scramble one dimension of a Sobol sequence, and those of one step of the solver.
_SCRAMBLE_CALLS, _STEP_CALLS = 20, 150
# The most oblique hinges, which are the pairs of 316 members, and the most of them times scenarios. An exact solve
# keeps about 50 groups of scenarios a hinge, so the first bounds its memory, and the second its time.
_MAX_HINGES, _MAX_HINGE_CELLS = 50_000, 10**9
# More steps of smaller batches would scatter the iterates more, and their scatter biases the average.
_STEPS = 32
# The steps of this many stages must fit in the budget.
_MOST_STAGES = 8
# A budget that leaves a replication fewer points than this is refused.
_LEAST_POINTS = 8


class Replication:
    """One replication. Those that differ in `key` are independent."""

    def __init__(self, model: Simulated, options: AllocationOptions, proposal: Proposal, *key: int) -> None:
        self._model, self._proposal, self._rows = model, proposal, block_rows(max(model.size, model.dimension))
        sequence: Sequence = "random" if options.sequence == "random" else "sobol"
        self._stream = Stream(proposal.uniforms, sequence, options.seed, *key, extra=proposal.extra)

    def take(self, count: int) -> Iterator[tuple[Floats, Floats]]:
        """The next `count` draws and their likelihood ratios, in blocks whose lengths are powers of two."""
        while count:
            rows = min(self._rows, power_of_two(count))
            scores, ratios = self._proposal.move(self._stream.draw(rows))
            yield self._model.sample(scores), ratios
            count -= rows


def replications(options: AllocationOptions) -> int:
    """How many independent sequences a stage draws."""
    return options.shifts or REPLICATIONS


def assumed_skewness(problem: AllocationProblem, options: AllocationOptions) -> float:
    """Of one replication's error."""
    if options.sequence == "random":
        return 0.0
    return _SKEW_OF_EXPONENTIALS if problem.loss.exponentials else _SKEW_OF_KINKS


def most_steps(problem: AllocationProblem, options: AllocationOptions) -> int:
    """Of one run of stochastic approximation."""
    return int(np.clip(BUDGET / _MOST_STAGES / (replications(options) * _step_cost(problem)), 2, _STEPS))


def _step_cost(problem: AllocationProblem) -> float:
    """A projection on bounds factors the Hessian a few times."""
    size, bounded = problem.loss.size, bool(np.isfinite([problem.lower, problem.upper]).any())
    return work(calls=_STEP_CALLS, functions=size**2, products=bounded * size**3)


class SamplingBudget:
    """What is left to spend, where a stage has `steps` steps a replication."""

    def __init__(self, problem: AllocationProblem, model: Simulated, options: AllocationOptions, steps: int) -> None:
        size, dimension, loss = model.size, model.dimension, problem.loss
        coupled = loss.coupling > 0 or (loss.exponentials is not None and loss.exponentials.power == 2)
        shifts, hinges = replications(options), _oblique_count(problem)
        residual = work(values=dimension + size, steps=hinges, products=coupled * size * size / 2)
        self._per_point = shifts * (model.cost + residual)
        self._per_stored_point = self._per_point + shifts * work(values=2 * hinges)
        calls = _STEP_CALLS + _SCRAMBLE_CALLS * dimension * (options.sequence == "sobol")
        self._per_stage = shifts * (work(calls=calls) + steps * _step_cost(problem))
        self._left = BUDGET

    @property
    def points(self) -> int:
        """The most that each replication of one more stage can have."""
        return max(int((self._left - self._per_stage) / self._per_point), 0)

    @property
    def stored_points(self) -> int:
        """The same, of a stage that is solved exactly."""
        return int(self.points * self._per_point / self._per_stored_point)

    def spend(self, points: int, stored: bool) -> None:
        self._left -= self._per_stage + points * (self._per_stored_point if stored else self._per_point)


def _oblique_count(problem: AllocationProblem) -> int:
    return len(hinges.weights) if (hinges := problem.loss.oblique_hinges) else 0


def check_hinges(problem: AllocationProblem) -> None:
    """Refuse more oblique hinges than an exact solve can take."""
    hinges, rows = _oblique_count(problem), len(problem.model.data) if isinstance(problem.model, Scenarios) else 1
    if hinges > _MAX_HINGES:
        message = (
            f"This loss has {hinges:,} terms in several members, and the sampling methods take {_MAX_HINGES:,}. "
            "Group members, use the piecewise_linear loss, or fit a model that fourier_rqmc takes."
        )
        raise IllPosedError("<<loss>>", "too_large", message)
    if hinges * rows > _MAX_HINGE_CELLS:
        message = (
            f"This loss has {hinges:,} terms in several members, and with so many the limit is "
            f"{_MAX_HINGE_CELLS // hinges:,} scenarios, not {rows:,}. Send fewer, group members, or fit a model."
        )
        raise IllPosedError("<<loss>>", "too_large", message)


def check_draws(problem: AllocationProblem, model: Simulated, options: AllocationOptions, steps: int) -> None:
    """Refuse a fixed budget that cannot be run."""
    shifts, points = replications(options), options.points or _LEAST_POINTS
    if points > (limit := SamplingBudget(problem, model, options, steps).points):
        raise IllPosedError(
            "<<points>>" if options.points and limit else "<<shifts>>",
            "too_large",
            f"With {shifts:,} shifts, this problem's limit is {limit:,} points a shift, and {points:,} are needed. "
            + ("Lower <<points>> or <<shifts>>." if limit else "Lower <<shifts>>, or use the random sequence."),
        )


def stacked(model: Simulated, options: AllocationOptions, proposal: Proposal, points: int, key: int) -> Scenarios:
    """`points` draws of each replication, one replication after another."""
    streams = (Replication(model, options, proposal, key, shift) for shift in range(replications(options)))
    data, ratios = map(
        np.concatenate, zip(*(block for stream in streams for block in stream.take(points)), strict=True)
    )
    return Scenarios(data, ratios / ratios.sum())
