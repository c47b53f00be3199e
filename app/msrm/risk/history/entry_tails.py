"""The tail of each entry of a day's or a resample's model: values only, to the few digits that the data support."""

import numpy as np
from scipy import special

from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.mixing.trapezoid import trapezoid
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.sample_statistics import var_cvar
from msrm.risk.types import Floats
from msrm.risk.var_cvar.marginals import marginal_quantiles, marginal_tails

# Of a probability, relative. Where one rule over the mixing variable cannot vouch for this, the full methods take over.
_TOLERANCE = 1e-5
# The gap to the rule with every other node that vouches for it, since halving the step squares the error.
_GAP = 1e-3
# A probability this small decides no breach at any level that is allowed, and adds nothing to an expected count.
_NEGLIGIBLE = 1e-12
# In logs: what the rule leaves out is then below that.
_DEPTH = 28.0
# From the normal quantile, Newton's method takes three or four.
_NEWTON_STEPS = 8


class EntryTails:
    """Of scenarios, or of a mixture of one part. Given `W` an entry is normal, so one rule over `W` serves."""

    def __init__(self, model: Scenarios | Mixture) -> None:
        self._model = model
        if isinstance(model, Mixture):
            (part,) = model.parts
            nodes, self._weights = trapezoid(part.mixing, power=0.5, depth=_DEPTH)
            self._mean = model.location + np.outer(nodes, part.drift)
            self._sd = np.sqrt(np.outer(nodes, part.conditional_variance))

    @np.errstate(all="ignore")
    def above(self, points: Floats) -> Floats:
        """`P(X_i > v_i)` at (entries,) points."""
        if isinstance(model := self._model, Scenarios):
            return np.asarray(model.weights @ (model.data > points))
        fine, coarse = self._weights @ special.ndtr((self._mean - points) / self._sd)
        if (np.abs(fine - coarse) <= _GAP * fine + _NEGLIGIBLE).all():
            return np.asarray(fine)
        return marginal_tails(model, points).probability

    @np.errstate(all="ignore")
    def var_cvar(self, entry: int, level: float) -> tuple[float, float]:
        """Newton's method on `log P(X > v)`. CVaR is `v + E (X - v)+ / (1 - level)`."""
        model, tail = self._model, 1 - level
        if isinstance(model, Scenarios):
            var, cvar = var_cvar(model.data[:, [entry]], model.weights, level)
            return float(var[0]), float(cvar[0])
        mean, sd, weights = self._mean[:, entry], self._sd[:, entry], self._weights[0]
        point = model.mean[entry] + model.sd[entry] * special.ndtri(level)
        for _ in range(_NEWTON_STEPS if sd.all() else 0):
            z = (point - mean) / sd
            beyond, height = special.ndtr(-z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
            chance, coarse = self._weights @ beyond
            miss = np.log(chance / tail)
            after = point + miss * chance / (weights @ (height / sd))
            # CVaR is least at VaR, so the last step does not move it.
            if abs(miss) <= _TOLERANCE and abs(chance - coarse) <= _GAP * chance:
                return float(after), float(point + weights @ (sd * (height - z * beyond)) / tail)
            point = after
        var, _, excess, _ = marginal_quantiles(model.chosen(np.arange(model.size) == entry % model.size), tail)
        return float(var[0]), float(var[0] + excess[0] / tail)
