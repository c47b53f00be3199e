"""The tails of a day's model, without their errors."""

import numpy as np

from msrm.risk.models.base import Model, Simulated
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.points import Stream
from msrm.risk.numerics.sample_statistics import var_cvar
from msrm.risk.types import Floats
from msrm.risk.var_cvar.marginals import marginal_quantiles, marginal_tails

_DRAWS = 2**14


def _rows(model: Model) -> Scenarios:
    if isinstance(model, Scenarios):
        return model
    assert isinstance(model, Simulated)
    return Scenarios(model.sample(Stream(model.dimension, "sobol", 0).scores(_DRAWS)), np.full(_DRAWS, 1 / _DRAWS))


def exceedance(model: Model, points: Floats) -> Floats:
    """`P(X_i > v_i)` at (entries,) points."""
    if isinstance(model, Mixture):
        return marginal_tails(model, points).probability
    rows = _rows(model)
    return np.asarray(rows.weights @ (rows.data > points))


def var_and_cvar(model: Model, level: float) -> tuple[float, float]:
    """Of a model of one entry."""
    if isinstance(model, Mixture):
        (var,), _, (excess,), _ = marginal_quantiles(model, 1 - level)
        return var, var + excess / (1 - level)
    rows = _rows(model)
    (var,), (cvar,) = var_cvar(rows.data, rows.weights, level)
    return var, cvar
