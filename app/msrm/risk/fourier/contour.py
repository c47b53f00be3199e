"""The contour of integration, and the map to it from the unit square. docs/method.md derives it.

Each coordinate is `y = damping + slant (sqrt(knee^2 + u^2) - knee) + i u`, with `u = width * sinh(span * edge(x))` for
`x` in (-1, 1). `edge` is close to the identity but reaches infinity, so nothing is truncated and the estimate has no
bias.
"""

import math

from msrm.risk.compiled import compiled
from msrm.risk.fourier.damping import exponent_at, optimal_damping
from msrm.risk.fourier.standardised import CODE, COVARIANCE, DECAY_RATE, DRIFT, KAPPA, Q_LIMIT, VARIANCE
from msrm.risk.fourier.tuning import tuned
from msrm.risk.models.mixing.dispatch import real_cumulants
from msrm.risk.numerics.elementary import sinh_like
from msrm.risk.types import LEAST, Floats

# The columns of a contour, which has one row for each coordinate.
DAMPING, WIDTH, SPAN, SLANT, KNEE, EDGE = range(6)
CONTOUR_COLUMNS = 6
# The share that the slant takes of the angle which is free of branch cuts. Any share below 1 gives the same mean.
_SLANT = 0.72
# Beyond this correlation within a part, that angle is too small to be worth taking.
_MAX_SLANTED_CORRELATION = 0.95
# The truncation radius is sought to this share of its decay, which the variance hardly notices.
_RADIUS_TOLERANCE, _RADIUS_STEPS = 0.03, 8
# A part with no variance along a ridge is given this much, so that the radius is finite.
_LEAST_VARIANCE = 1e-12
# Up to this argument the polynomial `sinh_like` is sinh to 1 %.
_SINH_AGREES = 4


@compiled
def choose_contour(mgf: Floats, points: float, tuning: Floats, floor: float, contour: Floats) -> float:
    """Fill `contour` (2, CONTOUR_COLUMNS) for a rule with this many points in the square. Returns `log M(K)`.

    That bounds the probability of the quadrant (Chernoff). Where it is below `floor`, the contour is left unfinished.
    """
    heaviness = 0.0
    for part in range(1, len(mgf)):
        heaviness += mgf[part, KAPPA] * max(mgf[part, VARIANCE], mgf[part, VARIANCE + 1]) ** 2
    order, depth, width_factor, edge = tuned(tuning, heaviness, points)
    contour[0, DAMPING], contour[1, DAMPING], peak = optimal_damping(mgf, order, floor)
    if peak >= floor:
        _fit_sinh_map(mgf, depth, contour, width_factor)
        contour[0, EDGE] = contour[1, EDGE] = edge
    return peak


@compiled
def _fit_sinh_map(mgf: Floats, depth: float, contour: Floats, width_factor: float) -> None:
    """Resolve the nearest singularity, and reach as far as `M` takes to fall by `exp(-depth)`.

    Heavy tails make `M` fall slowly while `exp(y * location)` oscillates. Slanting the contour against the location
    turns that oscillation into decay. The slant and its knee keep `Re q < q_limit`, so no branch cut is crossed.
    """
    k0, k1 = contour[0, DAMPING], contour[1, DAMPING]
    correlation = covariance = variance0 = variance1 = 0.0
    for part in range(len(mgf)):
        product = mgf[part, VARIANCE] * mgf[part, VARIANCE + 1]
        if product > 0:
            correlation = max(correlation, min(abs(mgf[part, COVARIANCE]) / math.sqrt(product), 1.0))
        variance0 += mgf[part, VARIANCE]
        variance1 += mgf[part, VARIANCE + 1]
        covariance += mgf[part, COVARIANCE]
    for j in range(2):
        distance, rate, knee = contour[j, DAMPING], 0.0, 0.0
        for part in range(1, len(mgf)):
            variance = mgf[part, VARIANCE + j]
            if variance > 0:
                q, g0, g1 = exponent_at(mgf, part, k0, k1)
                pull, room = abs(g1 if j else g0), 2 * (mgf[part, Q_LIMIT] - q)
                distance = min(distance, room / (pull + math.sqrt(pull * pull + variance * room)))
                rate += math.sqrt(variance) * mgf[part, DECAY_RATE]
                knee = max(knee, pull / variance)
        location = mgf[0, DRIFT + j]
        tangent = 0.0
        if rate > 0 and correlation < _MAX_SLANTED_CORRELATION:
            rate += math.sqrt(mgf[0, VARIANCE + j] * depth)
            tangent = _SLANT * math.sqrt((1 - correlation) / (1 + correlation)) * abs(location) / (abs(location) + rate)
            knee *= tangent / ((1 - _SLANT**2) * (1 - correlation))
        contour[j, WIDTH] = width_factor * distance
        contour[j, SLANT] = -math.copysign(tangent, location)
        contour[j, KNEE] = max(knee, contour[j, WIDTH])
        other = -covariance / max(variance0 if j else variance1, LEAST)
        radius = _truncation_radius(mgf, k0, k1, j, other, depth, tangent * abs(location), contour[j, KNEE])
        contour[j, SPAN] = _span(radius / contour[j, WIDTH])


@compiled
def _truncation_radius(
    mgf: Floats, k0: float, k1: float, j: int, other: float, depth: float, slanted: float, knee: float
) -> float:
    """How far coordinate `j` goes, along the ridge where the other is `other` times it, until `M` has decayed.

    It is Newton's method on the log of the decay in the log of the radius, which suits a power as it does a Gaussian.
    """
    u = math.sqrt(2 * depth)
    for _ in range(_RADIUS_STEPS):
        bend = math.sqrt(knee * knee + u * u)
        decay, slope = slanted * (bend - knee), slanted * u / bend
        for part in range(len(mgf)):
            ridge = 2 * mgf[part, COVARIANCE] + other * mgf[part, VARIANCE + 1 - j]
            variance = max(mgf[part, VARIANCE + j] + other * ridge, _LEAST_VARIANCE)
            fall, rate = variance * u * u / 2, 1.0
            if part:
                q, code, kappa = exponent_at(mgf, part, k0, k1)[0], mgf[part, CODE], mgf[part, KAPPA]
                far, rate, _ = real_cumulants(code, q - fall, kappa)
                fall = max(real_cumulants(code, q, kappa)[0] - far, rate * fall)
            decay, slope = decay + fall, slope + rate * variance * u
        if len(mgf) == 1:
            return u * math.sqrt(depth / decay)
        if abs(decay - depth) < _RADIUS_TOLERANCE * depth:
            break
        u *= (depth / decay) ** (decay / (u * slope))
    return u


@compiled
def _span(ratio: float) -> float:
    """The `s` with `sinh_like(s) = ratio`, nearly."""
    span = math.asinh(ratio)
    for _ in range(2 * (span > _SINH_AGREES)):
        value, slope = sinh_like(span)
        span += math.log(ratio / value) * value / slope
    return span
