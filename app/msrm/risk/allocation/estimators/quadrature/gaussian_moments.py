"""The expectation of a loss's squares and coupled pairs under a Gaussian, in closed form.

Arrays have one row for each Gaussian, and `x = sd * (Z - h)` with `Z` standard normal.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.compiled import compiled, elementary, vectorised
from msrm.risk.losses.base import Loss
from msrm.risk.numerics.elementary import exp, normal_density, prefer_wide_vectors
from msrm.risk.types import TINY, Floats

NO_SD = TINY
# A moneyness whose square is still finite. Its reciprocal stands in for 0 where a formula divides by the moneyness.
_FAR = 1e100
# The normal density beyond this adds nothing to a double. Half a Gauss-Legendre rule integrates an even function to it.
_REACH = 8.6
_NODES, _WEIGHTS = (np.array(each[24:]) for each in np.polynomial.legendre.leggauss(48))


@dataclass
class GaussianMoments:
    """The value (rows,), its slope in `x` (rows, members), their terms' absolute sums, and the Hessians."""

    value: Floats
    absolute_value: Floats
    slope: Floats
    absolute_slope: Floats
    hessian: Floats


def normal_tail(mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For a normal `x`, entry by entry: `sd`, `h = -mean / sd`, `P(x > 0) = N(-h)` and `phi(h)`."""
    sd = np.maximum(np.sqrt(variance), NO_SD)
    h = np.clip(-mean / sd, -_FAR, _FAR)
    return sd, h, special.ndtr(-h), _density(h)


def quadratic_moments(loss: Loss, mean: Floats, covariance: Floats) -> GaussianMoments:
    """Of `square / 2 * sum(x+^2) + coupling * sum over j < k of x_j+ x_k+`.

    `mean` is (rows, members) and `covariance` (rows, members, members). `E x+ = mean N(-h) + sd phi(h)`, and the rest
    follows from Stein's identity, with the probability of a quadrant by Owen's T function.
    """
    sd, h, tail, density = normal_tail(mean, covariance.diagonal(axis1=1, axis2=2))
    first, absolute_first = mean * tail + sd * density, np.abs(mean) * tail + sd * density
    second, absolute_second = (mean * first + sd * sd * tail) / 2, (np.abs(mean) * absolute_first + sd * sd * tail) / 2
    moments = GaussianMoments(
        value=loss.square * second.sum(axis=1),
        absolute_value=loss.square * absolute_second.sum(axis=1),
        slope=loss.square * first,
        absolute_slope=loss.square * absolute_first,
        hessian=loss.square * tail[:, :, None] * np.eye(loss.size),
    )
    if loss.coupling and loss.size > 1:
        # The formula of a quadrant divides by the moneyness, and the nudge changes nothing that a double can see.
        members = np.stack([mean, sd, np.where(h == 0, 1 / _FAR, h), density, special.ndtr(-np.abs(h))], axis=-1)
        value, slope, mass, hessian = (
            loss.coupling * each for each in _pairs(members, np.ascontiguousarray(covariance))
        )
        moments.value += value
        moments.absolute_value += ((np.abs(mean) + sd) * mass).sum(axis=1) / 2
        moments.slope += slope
        moments.absolute_slope += mass
        moments.hessian += hessian
    return moments


def _density(z: Floats) -> Floats:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


@compiled
def _pairs(members: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Of `sum over j < k of x_j+ x_k+`: the values, the slopes, their terms' absolute sums, and the Hessians.

    `members` is (rows, members, 5): the mean, `sd`, `h`, `phi(h)` and `N(-|h|)`.
    """
    rows, size, _ = members.shape
    value, slope, mass, hessian = (
        np.zeros(rows),
        np.zeros((rows, size)),
        np.zeros((rows, size)),
        np.zeros_like(covariance),
    )
    for row in range(rows):
        for j in range(size):
            mean_j, sd_j, h_j, density_j, rare_j = members[row, j]
            total = 0.0
            for k in range(j):
                mean_k, sd_k, h_k, density_k, rare_k = members[row, k]
                rho = min(max(covariance[row, j, k] / (sd_j * sd_k), -1.0), 1.0)
                edge_j, short_j, owen_j = _edge(h_j, density_j, rare_j, h_k, rho)
                edge_k, short_k, owen_k = _edge(h_k, density_k, rare_k, h_j, rho)
                # Owen's formula for `P(x_j > 0, x_k > 0)`, with no tail taken from 1 that need not be.
                halves = (math.copysign(rare_j, h_j) + math.copysign(rare_k, h_k)) / 2 + (h_j < 0 and h_k < 0)
                both = halves - owen_j - owen_k
                slope_j = sd_k * (edge_k + rho * edge_j) + mean_k * both
                slope_k = sd_j * (edge_j + rho * edge_k) + mean_j * both
                slope[row, j] += slope_j
                slope[row, k] += slope_k
                # That formula is exact relative to the margins' smaller sides, not to the corner.
                mass[row, j] += sd_k * (edge_j + edge_k) + abs(mean_k) * (abs(both) + rare_j + rare_k)
                mass[row, k] += sd_j * (edge_j + edge_k) + abs(mean_j) * (abs(both) + rare_j + rare_k)
                hessian[row, j, k] = hessian[row, k, j] = both
                hessian[row, j, j] += sd_k * short_j / sd_j
                hessian[row, k, k] += sd_j * short_k / sd_k
                # Stein's identity gives the value from the derivatives, in either member.
                total += (mean_j * slope_j + mean_k * slope_k + sd_j * sd_k * (short_j + short_k)) / 2
                total += covariance[row, j, k] * both
            value[row] += total
    return value, slope, mass, hessian


@elementary
def _edge(h: float, density: float, rare: float, k: float, rho: float) -> tuple[float, float, float]:
    """On the edge `Z1 = h`: the density there times the chance of `Z2 > k`, and times the mean of `(Z2 - k)+`.

    Also Owen's `T(h, y / h)`, where `y` is `k` in standard deviations of `Z2` on the edge.
    """
    spread, sign = math.sqrt(max((1 - rho) * (1 + rho), _FAR**-2)), math.copysign(1.0, rho)
    # `k - rho h`, without the rounding that a nearly collinear pair would magnify.
    gap = (k - sign * h) + (sign - rho) * h
    x, y = abs(h), min(abs(gap) / spread, _FAR)
    rare_y, density_y = math.erfc(y / math.sqrt(2)) / 2, normal_density(y)
    edge = density * (rare_y if gap > 0 else 1 - rare_y)
    owen = density * _wedge(x, y) if y <= x else (rare + rare_y) / 2 - rare * rare_y - density_y * _wedge(y, x)
    return edge, spread * density * density_y - gap * edge, owen * math.copysign(1.0, gap) * math.copysign(1.0, h)


@vectorised
def _wedge(x: float, y: float) -> float:
    """`T(x, y / x) / phi(x)` for `0 <= y <= x`: the integral of `phi(t) x / (x^2 + t^2)` from 0 to `y`."""
    prefer_wide_vectors()
    end, total = min(y, _REACH), 0.0
    for node in range(len(_NODES)):
        square = (end * _NODES[node]) ** 2
        total += _WEIGHTS[node] * exp(-square / 2) / (x * x + square)
    return total * end * x / math.sqrt(2 * math.pi)
