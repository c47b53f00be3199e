"""The damping `K`: where a contour crosses the real axis. `mgf` is as `standardised.py` describes it."""

import math

from msrm.risk.compiled import compiled
from msrm.risk.fourier.standardised import CODE, COVARIANCE, DRIFT, KAPPA, Q_LIMIT, VARIANCE
from msrm.risk.models.mixing.dispatch import real_cumulants
from msrm.risk.types import LEAST, Floats

# The damping keeps this far from the edge of the strip, relative to how far it keeps from the poles at zero.
_BARRIER = 0.7
# A step may use up this share of the room to a pole or to the edge of the strip.
_MAX_SHARE = 0.75
# The peak is then within 0.005 % of its least, and any damping gives the same mean.
_DECREMENT, _MAX_STEPS = 1e-4, 60
# Keeps the first guess positive where it would round to 0, and a determinant positive for collinear variables.
_LEAST_DAMPING, _SINGULAR = 1e-8, 1e-14


@compiled
def exponent_at(mgf: Floats, part: int, k0: float, k1: float) -> tuple[float, float, float]:
    """A part's `q` at the real point `(k0, k1)`, and its gradient."""
    g0 = mgf[part, DRIFT] + mgf[part, VARIANCE] * k0 + mgf[part, COVARIANCE] * k1
    g1 = mgf[part, DRIFT + 1] + mgf[part, COVARIANCE] * k0 + mgf[part, VARIANCE + 1] * k1
    return (k0 * (g0 + mgf[part, DRIFT]) + k1 * (g1 + mgf[part, DRIFT + 1])) / 2, g0, g1


@compiled
def optimal_damping(mgf: Floats, order: float, floor: float) -> tuple[float, float, float]:
    """The two dampings at which the integrand's peak is least, and `log M` there: Ben Hammouda and Nguyen, (3.5).

    Newton's method minimises the convex `log M(K) - order * sum(log K) - barrier * sum(log(q_limit - q))`. The barrier
    keeps `K` inside the strip where they add the Tikhonov term of (3.7), since it needs no weight for each model. It
    stops early once `log M` is below `floor`. `mgf` has shape (parts, MGF_COLUMNS).
    """
    barrier, mean0, mean1 = _BARRIER * order, 0.0, 0.0
    for part in range(len(mgf)):
        mean0 += mgf[part, DRIFT]
        mean1 += mgf[part, DRIFT + 1]
    k0 = k1 = 0.0
    # The optimum for independent normal variables.
    step0 = (math.sqrt(mean0 * mean0 + 4 * order) - mean0) / 2 + _LEAST_DAMPING
    step1 = (math.sqrt(mean1 * mean1 + 4 * order) - mean1) / 2 + _LEAST_DAMPING
    peak, decrement = 0.0, 1.0
    for _ in range(_MAX_STEPS):
        fraction = _max_step(mgf, k0, k1, step0, step1)
        k0, k1 = k0 + fraction * step0, k1 + fraction * step1
        f0, f1 = -order / k0, -order / k1
        h00, h01, h11 = -f0 / k0, 0.0, -f1 / k1
        peak = 0.0
        for part in range(len(mgf)):
            q, g0, g1 = exponent_at(mgf, part, k0, k1)
            value, slope, curvature = real_cumulants(mgf[part, CODE], q, mgf[part, KAPPA])
            peak += value
            push = 1 / (mgf[part, Q_LIMIT] - q)
            first, second = slope + barrier * push, curvature + barrier * push * push
            f0, f1 = f0 + first * g0, f1 + first * g1
            h00 += first * mgf[part, VARIANCE] + second * g0 * g0
            h01 += first * mgf[part, COVARIANCE] + second * g0 * g1
            h11 += first * mgf[part, VARIANCE + 1] + second * g1 * g1
        if peak < floor or decrement < _DECREMENT:
            break
        determinant = max(h00 * h11 - h01 * h01, _SINGULAR * h00 * h11)
        step0, step1 = (h01 * f1 - h11 * f0) / determinant, (h01 * f0 - h00 * f1) / determinant
        decrement = -(f0 * step0 + f1 * step1)
    return k0, k1, peak


@compiled
def _max_step(mgf: Floats, k0: float, k1: float, step0: float, step1: float) -> float:
    """The largest fraction of a step, up to 1, that leaves a quarter of each `K` and of each `q_limit - q`."""
    fraction = 1.0
    if step0 < -_MAX_SHARE * k0:
        fraction = -_MAX_SHARE * k0 / step0
    if fraction * step1 < -_MAX_SHARE * k1:
        fraction = -_MAX_SHARE * k1 / step1
    for part in range(1, len(mgf)):
        q, g0, g1 = exponent_at(mgf, part, k0, k1)
        room = _MAX_SHARE * (mgf[part, Q_LIMIT] - q)
        slope = g0 * step0 + g1 * step1
        curve = mgf[part, VARIANCE] * step0**2 + 2 * mgf[part, COVARIANCE] * step0 * step1
        curve = max(curve + mgf[part, VARIANCE + 1] * step1**2, 0.0)
        fraction = min(fraction, 2 * room / (slope + math.sqrt(slope * slope + 2 * curve * room) + LEAST))
    return fraction
