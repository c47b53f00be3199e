"""The tail of each entry of a mixture by itself, for any number of entries, with or without risk."""

from dataclasses import fields, replace

import numpy as np

from msrm.risk.models.base import CANCELLATION
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import TINY, Floats
from msrm.risk.var_cvar.inversion import by_inversion
from msrm.risk.var_cvar.quadrature import by_quadrature
from msrm.risk.var_cvar.tail_integrals import TailIntegrals, quantiles

# Quadrature takes all entries at once, so it comes first. It is rougher than this only where a drift all but hides the
# normal part.
_ROUGH = 1e-9
_ARRAYS = [field.name for field in fields(TailIntegrals) if field.name != "nodes"]


def _integrate(model: Mixture, points: Floats) -> TailIntegrals:
    if len(model.mixed_parts) > 1:
        return by_inversion(model, points)
    found = by_quadrature(model, points)
    if model.has_transform and (rough := (found.error > _ROUGH) & (found.probability > TINY)).any():
        better = by_inversion(model.chosen(rough), points[rough])
        for name in _ARRAYS:
            getattr(found, name)[rough] = getattr(better, name)
    return found


def marginal_tails(model: Mixture, points: Floats) -> TailIntegrals:
    """`P(X_i > v_i)`, the density and `E (X_i - v_i)+` at (entries,) points."""
    risky, over, by_part = model.sd > 0, np.maximum(model.mean - points, 0), (model.size, len(model.parts))
    if risky.all():
        return _integrate(model, points)
    zeros = np.zeros(model.size)
    tails = TailIntegrals(np.sign(over), zeros.copy(), over, np.zeros(by_part), np.zeros(by_part), zeros, 0)
    if risky.any():
        found = _integrate(model.chosen(risky), points[risky])
        for name in _ARRAYS:
            getattr(tails, name)[risky] = getattr(found, name)
    return tails


def marginal_quantiles(model: Mixture, tail: float) -> tuple[Floats, Floats, Floats, Floats]:
    """For each entry: the `v` with `P(X > v) = tail`, its error, `E (X - v)+`, and the error of that. All
    (entries,)."""
    risky, rounding = model.sd > 0, CANCELLATION * (np.abs(model.location) + np.abs(model.mean) + model.sd)
    var, var_error, excess, excess_error = model.mean.copy(), rounding.copy(), np.zeros(model.size), tail * rounding
    if risky.any():
        # Without its location, an entry's quantile has the digits of its own deviation.
        centred = replace(model.chosen(risky), location=np.zeros(risky.sum()))
        points, found, _ = quantiles(centred, tail, _integrate)
        relative = found.error + np.abs(found.probability / tail - 1)
        var[risky], excess[risky] = model.location[risky] + points, found.excess
        var_error[risky] += relative * tail / np.maximum(found.density, TINY)
        excess_error[risky] += relative * found.excess
    return var, var_error, excess, excess_error
