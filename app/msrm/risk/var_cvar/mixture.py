"""VaR, CVaR and contributions of a linear book on a Gaussian or NIG model, without simulation."""

from dataclasses import replace

import numpy as np
from scipy import special

from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.numerics.intervals import Interval
from msrm.risk.types import EPSILON
from msrm.risk.var_cvar.inversion import MixtureSum
from msrm.risk.var_cvar.result import (
    CONTRIBUTIONS,
    RISKLESS,
    EstimateVector,
    Method,
    TailOptions,
    TailRisk,
    not_converged,
)

# The roundings between a request's matrix and a variance: an eigendecomposition and a few products.
_ROUNDING = 64 * EPSILON


def mixture_tail(model: Mixture, goal: TailOptions) -> TailRisk:
    total = model.project(np.ones((1, model.size)))
    sd, gross = float(total.sd[0]), float(model.sd.sum())
    rounding = _ROUNDING * (float(np.abs(model.location).sum() + np.abs(model.mean).sum()) + gross)
    if sd == 0:
        certain = Interval.around(total.mean[0], rounding)
        parts = EstimateVector(model.mean, np.full(model.size, rounding), 2 * rounding)
        return TailRisk(certain, certain, {CONTRIBUTIONS: parts}, 0.0, "closed_form", notes=(RISKLESS,))

    covariances = np.array([p.root @ s.root[0] for p, s in zip(model.parts, total.parts, strict=True)]) / sd
    method: Method
    if all(part.kappa == 0 for part in model.parts):
        score = float(special.ndtri(goal.level))
        factor = float(np.exp(-score * score / 2) / np.sqrt(2 * np.pi) / goal.tail)
        var, cvar = total.mean[0] + sd * score, total.mean[0] + sd * factor
        contributions = model.mean + factor * covariances.sum(axis=0)
        method, evaluations, error, var_error = "closed_form", 0, 0.0, 0.0
    else:
        standard = MixtureSum(
            np.array([part.drift[0] for part in total.parts]) / sd,
            np.array([np.square(part.root / sd).sum() for part in total.parts]),
            np.array([part.kappa for part in total.parts]),
        )
        score, found, evaluations = standard.quantile(goal.tail)
        factor = score + found.excess / found.probability
        var, cvar = total.location[0] + sd * score, total.location[0] + sd * factor
        moved = found.of_drift @ np.array([part.drift for part in model.parts]) + found.of_covariance @ covariances
        contributions = model.location + moved / found.probability
        method, error = "fourier", found.error + abs(found.probability / goal.tail - 1)
        var_error = sd * error * goal.tail / max(found.density, 1e-30)

    # A hedged book's variance is a small difference of large ones. And `level` itself is only known to rounding.
    relative = error + min(_ROUNDING * (gross / sd) ** 2, 1.0) + EPSILON / min(goal.tail, goal.level)
    relative *= 1 + abs(factor) + abs(score)
    result = TailRisk(
        Interval.around(var, rounding + relative * sd + var_error),
        Interval.around(cvar, rounding + relative * sd),
        {CONTRIBUTIONS: EstimateVector(contributions, rounding + relative * model.sd, 2 * rounding)},
        sd,
        method,
        evaluations=evaluations,
    )
    worst, name = result.worst_error(goal.rtol)
    return result if worst <= 1 else replace(result, converged=False, notes=(not_converged(worst, name),))
