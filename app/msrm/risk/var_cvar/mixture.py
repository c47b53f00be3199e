"""VaR, CVaR and contributions of a linear book on a mixture, without simulation."""

from dataclasses import replace

import numpy as np
from scipy import special

from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.numerics.intervals import Interval
from msrm.risk.types import EPSILON
from msrm.risk.var_cvar.inversion import by_inversion
from msrm.risk.var_cvar.quadrature import by_quadrature
from msrm.risk.var_cvar.result import (
    CONTRIBUTIONS,
    RISKLESS,
    EstimateVector,
    Method,
    TailOptions,
    TailRisk,
    not_converged,
)
from msrm.risk.var_cvar.tail_integrals import quantiles

# The roundings between a request's matrix and a variance: an eigendecomposition and a few products.
_ROUNDING = 64 * EPSILON
# Keeps VaR's error finite where the density has underflowed.
_LEAST_DENSITY = 1e-30


def mixture_tail(model: Mixture, options: TailOptions) -> TailRisk:
    """For `S = sum(X)`: VaR `v` solves `P(S > v) = 1 - level`, and CVaR is `v + E (S - v)+ / (1 - level)`.

    The (members,) contributions are `E[X_j | S > v]`. The Gaussian has closed forms.
    """
    total = model.project(np.ones((1, model.size)))
    sd, gross = float(total.sd[0]), float(model.sd.sum())
    rounding = _ROUNDING * (float(np.abs(model.location).sum() + np.abs(model.mean).sum()) + gross)
    if sd == 0:
        certain = Interval.around(total.mean[0], rounding)
        parts = EstimateVector(model.mean, np.full(model.size, rounding), 2 * rounding)
        return TailRisk(certain, certain, {CONTRIBUTIONS: parts}, 0.0, "closed_form", notes=(RISKLESS,))

    covariances = np.array([p.root @ s.root[0] for p, s in zip(model.parts, total.parts, strict=True)]) / sd
    method: Method
    if not model.mixed_parts:
        score = float(special.ndtri(options.level))
        factor = float(np.exp(-score * score / 2) / np.sqrt(2 * np.pi) / options.tail)
        var, cvar = total.mean[0] + sd * score, total.mean[0] + sd * factor
        contributions = model.mean + factor * covariances.sum(axis=0)
        method, evaluations, error, var_error = "closed_form", 0, 0.0, 0.0
    else:
        method, integrate = ("fourier", by_inversion) if model.has_transform else ("quadrature", by_quadrature)
        standard = replace(total.scaled(1 / sd), location=np.zeros(1))
        (score,), found, evaluations = quantiles(standard, options.tail, integrate)
        probability = float(found.probability[0])
        factor = score + found.excess[0] / probability
        var, cvar = total.location[0] + sd * score, total.location[0] + sd * factor
        moved = found.of_drift[0] @ [part.drift for part in model.parts] + found.of_covariance[0] @ covariances
        contributions = model.location + moved / probability
        error = float(found.error[0]) + abs(probability / options.tail - 1)
        var_error = sd * error * options.tail / max(found.density[0], _LEAST_DENSITY)

    # A hedged book's variance is a small difference of large ones. And `level` itself is only known to rounding.
    relative = error + min(_ROUNDING * (gross / sd) ** 2, 1.0) + EPSILON / min(options.tail, options.level)
    relative *= 1 + abs(factor) + abs(score)
    result = TailRisk(
        Interval.around(var, rounding + relative * sd + var_error),
        Interval.around(cvar, rounding + relative * sd),
        {CONTRIBUTIONS: EstimateVector(contributions, rounding + relative * model.sd, 2 * rounding)},
        sd,
        method,
        evaluations=evaluations,
    )
    worst, name = result.worst_error(options.rtol)
    return result if worst <= 1 else replace(result, converged=False, notes=(not_converged(worst, name),))
