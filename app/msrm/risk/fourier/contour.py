"""Where to integrate: the damping, and the map from the unit square to the contour.

A `law` describes two variables `a` and `b` of unit variance, with one row for each independent part and the Gaussian
part first. With `q = y . drift + y' covariance y / 2` and `R = 1 - 2 kappa q`, a part adds `2 q / (1 + sqrt(R))` to the
log of the moment generating function `M`. The Gaussian part's drift is the location.

Each coordinate of the contour is `y = damping + bend(u) + i u`, with `u = width * sinh(span * edge(x))` for `x` in
(-1, 1). `edge` is close to the identity but reaches infinity, so nothing is truncated and the estimate has no bias.
"""

import math

from msrm.risk.compiled import compiled
from msrm.risk.numerics.elementary import sinh_like
from msrm.risk.types import Floats

# The columns of a law. Those of `b` follow those of `a`.
VARIANCE, COVARIANCE, DRIFT, KAPPA = 0, 2, 3, 5
LAW_COLUMNS = 6
# The columns of a path, which has one row for each coordinate.
DAMPING, WIDTH, SPAN, SLANT, KNEE, EDGE = range(6)
PATH_COLUMNS = 6
# The damping keeps this far from the edge of the strip, relative to how far it keeps from the poles at zero.
_BARRIER = 0.7
# The share that the slant takes of the angle which is free of branch cuts.
_SLANT = 0.72
# The variance of the mixing variable at which a contour is midway between the light and the heavy tuning.
_HEAVY = 0.2


@compiled
def choose_contour(law: Floats, points: float, tuning: Floats, floor: float, path: Floats) -> float:
    """Fill `path` for a rule with this many points in the square, and return the log of `M` at the damping.

    That bounds the probability of the quadrant. Where it is below `floor`, the path is left unfinished.
    """
    kappa = 0.0
    for part in range(1, len(law)):
        kappa += law[part, KAPPA] * max(law[part, VARIANCE], law[part, VARIANCE + 1]) ** 2
    heavy, grade = kappa / (kappa + _HEAVY), math.log(points / 64)
    order = min(_tuned(tuning, 0, heavy, grade), 4.0)
    peak = _damp(law, order, _BARRIER * order, floor, path)
    if peak >= floor:
        _stretch(law, min(_tuned(tuning, 1, heavy, grade), 36.0), path, min(_tuned(tuning, 2, heavy, grade), 3.0))
        path[0, EDGE] = path[1, EDGE] = _tuned(tuning, 3, heavy, grade)
    return peak


@compiled
def _tuned(tuning: Floats, row: int, heavy: float, grade: float) -> float:
    light_tails, heavy_tails = (tuning[row, 0] + tuning[row, 1] * grade), (tuning[row, 2] + tuning[row, 3] * grade)
    return math.exp(light_tails + heavy * (heavy_tails - light_tails))


@compiled
def _tilt(law: Floats, part: int, k0: float, k1: float) -> tuple[float, float, float]:
    """A part's `q` at the real point `(k0, k1)`, and its gradient."""
    g0 = law[part, DRIFT] + law[part, VARIANCE] * k0 + law[part, COVARIANCE] * k1
    g1 = law[part, DRIFT + 1] + law[part, COVARIANCE] * k0 + law[part, VARIANCE + 1] * k1
    return (k0 * (g0 + law[part, DRIFT]) + k1 * (g1 + law[part, DRIFT + 1])) / 2, g0, g1


@compiled
def _damp(law: Floats, order: float, barrier: float, floor: float, path: Floats) -> float:
    """Newton's method on `log M(K) - order * sum(log K) - barrier * sum(log R)`, which is convex.

    The first two terms are the integrand's peak. The third regularises: it keeps `K` away from the edge of the strip.
    """
    mean0 = mean1 = 0.0
    for part in range(len(law)):
        mean0 += law[part, DRIFT]
        mean1 += law[part, DRIFT + 1]
    k0 = k1 = 0.0
    step0 = (math.hypot(mean0, 2 * math.sqrt(order)) - mean0) / 2 + 1e-8
    step1 = (math.hypot(mean1, 2 * math.sqrt(order)) - mean1) / 2 + 1e-8
    peak, decrement = 0.0, 1.0
    for _ in range(60):
        fraction = _room(law, k0, k1, step0, step1)
        k0, k1 = k0 + fraction * step0, k1 + fraction * step1
        f0, f1 = -order / k0, -order / k1
        h00, h01, h11 = -f0 / k0, 0.0, -f1 / k1
        peak = 0.0
        for part in range(len(law)):
            kappa = law[part, KAPPA]
            q, g0, g1 = _tilt(law, part, k0, k1)
            root = math.sqrt(1 - 2 * kappa * q)
            peak += 2 * q / (1 + root)
            inverse = 1 / root
            push = 2 * kappa * inverse * inverse
            first, second = inverse + barrier * push, push * (inverse / 2 + barrier * push)
            f0, f1 = f0 + first * g0, f1 + first * g1
            h00 += first * law[part, VARIANCE] + second * g0 * g0
            h01 += first * law[part, COVARIANCE] + second * g0 * g1
            h11 += first * law[part, VARIANCE + 1] + second * g1 * g1
        if peak < floor or decrement < 1e-4:
            break
        determinant = max(h00 * h11 - h01 * h01, 1e-14 * h00 * h11)
        step0, step1 = (h01 * f1 - h11 * f0) / determinant, (h01 * f0 - h00 * f1) / determinant
        decrement = -(f0 * step0 + f1 * step1)
    path[0, DAMPING], path[1, DAMPING] = k0, k1
    return peak


@compiled
def _room(law: Floats, k0: float, k1: float, step0: float, step1: float) -> float:
    """The largest fraction of a step, up to 1, that leaves a quarter of each `K` and each `R`."""
    fraction = 1.0
    if step0 < -0.75 * k0:
        fraction = -0.75 * k0 / step0
    if fraction * step1 < -0.75 * k1:
        fraction = -0.75 * k1 / step1
    for part in range(1, len(law)):
        q, g0, g1 = _tilt(law, part, k0, k1)
        room = 0.75 * (0.5 / law[part, KAPPA] - q)
        slope = g0 * step0 + g1 * step1
        curve = law[part, VARIANCE] * step0**2 + 2 * law[part, COVARIANCE] * step0 * step1
        curve = max(curve + law[part, VARIANCE + 1] * step1**2, 0.0)
        fraction = min(fraction, 2 * room / (slope + math.sqrt(slope * slope + 2 * curve * room) + 1e-300))
    return fraction


@compiled
def _stretch(law: Floats, depth: float, path: Floats, widen: float) -> None:
    """Resolve the nearest singularity, and reach as far as `M` takes to fall by `exp(-depth)`.

    Heavy tails make `M` fall slowly while `exp(y * location)` oscillates. Slanting the contour against the location
    turns that oscillation into decay. The slant and its knee keep `Re R > 0`, so no branch cut is crossed.
    """
    k0, k1 = path[0, DAMPING], path[1, DAMPING]
    correlation = covariance = variance0 = variance1 = 0.0
    for part in range(len(law)):
        product = law[part, VARIANCE] * law[part, VARIANCE + 1]
        if product > 0:
            correlation = max(correlation, min(abs(law[part, COVARIANCE]) / math.sqrt(product), 1.0))
        variance0 += law[part, VARIANCE]
        variance1 += law[part, VARIANCE + 1]
        covariance += law[part, COVARIANCE]
    for j in range(2):
        distance, rate, knee = path[j, DAMPING], 0.0, 0.0
        for part in range(len(law)):
            kappa, variance = law[part, KAPPA], law[part, VARIANCE + j]
            if variance > 0 and kappa > 0:
                q, g0, g1 = _tilt(law, part, k0, k1)
                pull, room = abs(g1 if j else g0), 1 / kappa - 2 * q
                distance = min(distance, room / (pull + math.sqrt(pull * pull + variance * room)))
                rate += math.sqrt(variance / kappa)
                knee = max(knee, pull / variance)
        location = law[0, DRIFT + j]
        tangent = 0.0
        if rate > 0 and correlation < 0.95:
            rate += math.sqrt(law[0, VARIANCE + j] * depth)
            tangent = _SLANT * math.sqrt((1 - correlation) / (1 + correlation)) * abs(location) / (abs(location) + rate)
            knee *= tangent / ((1 - _SLANT**2) * (1 - correlation))
        path[j, WIDTH] = widen * distance
        path[j, SLANT] = -math.copysign(tangent, location)
        path[j, KNEE] = max(knee, path[j, WIDTH])
        other = -covariance / max(variance0 if j else variance1, 1e-300)
        reach = _reach(law, k0, k1, j, other, depth, tangent * abs(location), path[j, KNEE])
        path[j, SPAN] = _span(reach / path[j, WIDTH])


@compiled
def _reach(law: Floats, k0: float, k1: float, j: int, other: float, depth: float, slanted: float, knee: float) -> float:
    """How far coordinate `j` goes, along the ridge where the other is `other` times it, until `M` has decayed."""
    u = math.sqrt(2 * depth)
    for _ in range(4):
        radius = math.sqrt(knee * knee + u * u)
        decay, slope = slanted * (radius - knee), slanted * u / radius
        for part in range(len(law)):
            kappa = law[part, KAPPA]
            variance = law[part, VARIANCE + j] + other * (
                2 * law[part, COVARIANCE] + other * law[part, VARIANCE + 1 - j]
            )
            variance = max(variance, 1e-12)
            centre = 1 - 2 * kappa * _tilt(law, part, k0, k1)[0]
            root = math.sqrt(centre + kappa * variance * u * u)
            decay += variance * u * u / (root + math.sqrt(centre))
            slope += variance * u / root
        u -= (decay - depth) / slope
    return u


@compiled
def _span(ratio: float) -> float:
    span = math.asinh(ratio)
    for _ in range(2 * (span > 4)):
        value, slope = sinh_like(span)
        span += math.log(ratio / value) * value / slope
    return span
