"""The tails of a day's model, without their errors. That model is a mixture, or scenarios."""

import numpy as np

from msrm.risk.models.base import Model, Simulated
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.points import Stream, power_of_two
from msrm.risk.numerics.sample_statistics import var_cvar
from msrm.risk.types import Floats
from msrm.risk.var_cvar.marginals import marginal_quantiles, marginal_tails

# So many draws in the tail give VaR and CVaR to a per cent or two, far below what a window's length leaves uncertain.
TAIL_DRAWS = 200
# A day's draws are held at once, in at most 128 MB an array.
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_CELLS = 2**12, 2**18, 2**24


def draw_count(tail: float, width: int) -> int:
    """Of `width` numbers each: the power of two that puts `TAIL_DRAWS` in this tail, as far as memory allows."""
    wanted = max(power_of_two(2 * TAIL_DRAWS / tail), _FEWEST_DRAWS)
    return min(wanted, _MOST_DRAWS, power_of_two(_MOST_CELLS / width))


class Draws:
    """Model after model as scenarios, on the same Sobol points, so that chance does not move a figure between days."""

    def __init__(self, tail: float, seed: int) -> None:
        self._tail, self._seed, self._scores = tail, seed, np.empty((0, 0))

    def of(self, model: Model, members: int) -> Scenarios:
        """Scenarios stay as they are."""
        if isinstance(model, Scenarios):
            return model
        assert isinstance(model, Simulated)
        count = draw_count(self._tail, max(model.size, members))
        if self._scores.shape != (count, model.dimension):
            self._scores = Stream(model.dimension, "sobol", self._seed).scores(count)
        return Scenarios(model.sample(self._scores), np.full(count, 1 / count))


def exceedance(model: Model, points: Floats) -> Floats:
    """`P(X_i > v_i)` at (entries,) points."""
    if isinstance(model, Mixture):
        return marginal_tails(model, points).probability
    assert isinstance(model, Scenarios)
    return np.asarray(model.weights @ (model.data > points))


def tail_curve(model: Model, points: Floats) -> tuple[Floats, Floats]:
    """Of a model of one entry: `P(X > v)` and `E (X - v)+` at rising (points,)."""
    if isinstance(model, Mixture):
        found = marginal_tails(model.project(np.ones((len(points), 1))), points)
        return found.probability, found.excess
    assert isinstance(model, Scenarios)
    in_tail = model.data[:, 0] > points[0]
    weights, over = model.weights[in_tail], model.data[in_tail] - points
    return weights @ (over > 0), weights @ np.maximum(over, 0)


def var_and_cvar(model: Model, level: float) -> tuple[Floats, Floats]:
    """Of each entry."""
    if isinstance(model, Mixture):
        var, _, excess, _ = marginal_quantiles(model, 1 - level)
        return var, var + excess / (1 - level)
    assert isinstance(model, Scenarios)
    return var_cvar(model.data, model.weights, level)
