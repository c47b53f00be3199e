"""Draws of a simulated model, and what a solve may spend on them."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

from app.risk.allocation.problem import Controls, Problem
from app.risk.allocation.sampling.sample import block_rows
from app.risk.models.base import Simulated
from app.risk.points import Stream
from app.risk.types import Floats, IllPosedError

# With 16, the skewness of a Sobol mean cost several points of coverage. More would shorten each sequence.
REPLICATIONS = 32
# A Sobol mean's error comes from its most extreme draw, so it stays skewed however many points there are, and the
# replications that would show this are the ones that are missing. At least this skewness is assumed.
_SKEW_OF_KINKS, _SKEW_OF_EXPONENTIALS = 1.0, 2.0
# What a solve may spend, in nanoseconds of a reference core. It is counted, never timed, so results do not vary.
_BUDGET = 25e9
# Measured costs in those units: of a uniform turned into a factor, of a member's residual, and of one product.
_PER_UNIFORM, _PER_MEMBER, _PER_PRODUCT = 40.0, 25.0, 0.08
# Of scrambling one dimension of a Sobol sequence, and of a replication's fixed work.
_PER_SCRAMBLE, _PER_REPLICATION = 40e3, 1e6


class Draws:
    """One replication. Those that differ in `key` are independent."""

    def __init__(self, model: Simulated, controls: Controls, *key: int) -> None:
        self._model, self._rows = model, block_rows(max(model.size, model.dimension))
        self._stream = Stream(
            model.dimension, "random" if controls.sequence == "random" else "sobol", controls.seed, *key
        )

    def take(self, count: int) -> Iterator[Floats]:
        """The next `count` draws, in blocks whose lengths are powers of two."""
        while count:
            rows = min(self._rows, 1 << count.bit_length() - 1)
            yield self._model.sample(self._stream.draw(rows))
            count -= rows


def replications(controls: Controls) -> int:
    return controls.shifts or REPLICATIONS


def assumed_skewness(problem: Problem, controls: Controls) -> float:
    """Of one replication's error."""
    if controls.sequence == "random":
        return 0.0
    return _SKEW_OF_EXPONENTIALS if problem.loss.exponentials else _SKEW_OF_KINKS


def affordable_draws(problem: Problem, model: Simulated, shifts: int, overhead: int = 1) -> int:
    """How many draws the budget holds, after the fixed work of `overhead` passes over the replications."""
    size, dimension, loss = model.size, model.dimension, problem.loss
    coupled = loss.coupling > 0 or (loss.exponentials is not None and loss.exponentials.power == 2)
    products = dimension * (dimension + size) + coupled * size * size / 2
    fixed = shifts * (_PER_SCRAMBLE * dimension + _PER_REPLICATION * overhead)
    return max(
        int((_BUDGET - fixed) / (_PER_UNIFORM * (dimension + 1) + _PER_MEMBER * size + _PER_PRODUCT * products)), 0
    )


def check_draws(problem: Problem, model: Simulated, controls: Controls, overhead: int) -> None:
    """Refuse a sequence or a fixed budget that cannot be run."""
    if controls.sequence == "sobol" and model.dimension > qmc.Sobol.MAXDIM:
        raise IllPosedError(
            "solver/sequence",
            "too_large",
            f"A draw takes {model.dimension:,} uniforms, and Sobol points have at most {qmc.Sobol.MAXDIM:,}. "
            "Set solver.sequence to random.",
        )
    shifts, points = replications(controls), controls.points or 1
    if points * shifts > (limit := affordable_draws(problem, model, shifts, overhead)):
        raise IllPosedError(
            "solver/points" if controls.points else "solver/shifts",
            "too_large",
            f"{points:,} points times {shifts:,} shifts are {points * shifts:,} draws, and the limit for this problem "
            f"with as many shifts is {limit:,}. Lower solver.points or solver.shifts, or leave them out.",
        )


def stacked(model: Simulated, controls: Controls, points: int, key: int) -> Floats:
    """`points` draws of each replication, one replication after another."""
    parts = [
        block for shift in range(replications(controls)) for block in Draws(model, controls, key, shift).take(points)
    ]
    return np.concatenate(parts)
