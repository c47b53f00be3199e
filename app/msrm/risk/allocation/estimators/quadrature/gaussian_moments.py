"""The expectation of a loss's squares and coupled pairs under a Gaussian, in closed form.

Arrays have one row for each Gaussian, and `x = sd * (Z - h)` with `Z` standard normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.losses.base import Loss
from msrm.risk.types import TINY, Floats

NO_SD = TINY
# A moneyness whose square is still finite. Its reciprocal stands in for 0 where a formula divides by the moneyness.
_FAR = 1e100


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
        _add_pairs(moments, loss.coupling, mean, covariance, sd, h)
    return moments


def _add_pairs(
    moments: GaussianMoments, coupling: float, mean: Floats, covariance: Floats, sd: Floats, h: Floats
) -> None:
    """Entry `[a, b]` of each matrix belongs to the derivative in `a` of `x_a+ x_b+`."""
    size = mean.shape[1]
    j, k = np.triu_indices(size, 1)
    rho = np.clip(covariance / (sd[:, :, None] * sd[:, None]), -1, 1)
    both = np.zeros_like(rho)
    both[:, j, k] = both[:, k, j] = _bivariate(h[:, j], h[:, k], rho[:, j, k])
    # On the edge x_a = 0: the density there, times the chance and times the mean of x_b+.
    spread, gap = _spread(rho), _residual(h[:, None], h[:, :, None], rho)
    beyond, density = np.clip(gap / spread, -_FAR, _FAR), _density(h)[:, :, None] * (1 - np.eye(size))
    edge = density * special.ndtr(-beyond)
    shortfall = sd[:, None] * (spread * density * _density(beyond) - gap * edge)
    slope = sd[:, None] * (edge.transpose(0, 2, 1) + rho * edge) + mean[:, None] * both
    # Owen's formula is exact relative to the margins' smaller sides, not to the corner.
    rare = special.ndtr(-np.abs(h))
    mass = sd[:, None] * (edge.transpose(0, 2, 1) + edge)
    mass += np.abs(mean[:, None]) * (np.abs(both) + rare[:, None] + rare[:, :, None]) * (1 - np.eye(size))
    # Stein's identity gives the value from the derivatives. Each pair is in the sum twice.
    value = mean[:, :, None] * slope + covariance * both + sd[:, :, None] * shortfall
    moments.value += coupling / 2 * value.sum(axis=(1, 2))
    moments.absolute_value += coupling / 2 * ((np.abs(mean) + sd)[:, :, None] * mass).sum(axis=(1, 2))
    moments.slope += coupling * slope.sum(axis=2)
    moments.absolute_slope += coupling * mass.sum(axis=2)
    moments.hessian += coupling * (both + (shortfall.sum(axis=2) / sd)[:, :, None] * np.eye(size))


def _spread(rho: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum((1 - rho) * (1 + rho), _FAR**-2)))


def _density(z: Floats) -> Floats:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def _residual(k: Floats, h: Floats, rho: Floats) -> Floats:
    """`k - rho h`, without the rounding that a nearly collinear pair would magnify."""
    sign = np.copysign(1, rho)
    return np.asarray((k - sign * h) + (sign - rho) * h)


def _bivariate(h: Floats, k: Floats, rho: Floats) -> Floats:
    """`P(Z1 > h, Z2 > k)` by Owen's T function."""
    # The formula divides by both, and the nudge changes nothing that a double can see.
    h, k = np.where(h == 0, 1 / _FAR, h), np.where(k == 0, 1 / _FAR, k)
    spread = _spread(rho)
    with np.errstate(over="ignore"):
        wedges = special.owens_t(h, _residual(k, h, rho) / h / spread) + special.owens_t(
            k, _residual(h, k, rho) / k / spread
        )
    # Where the signs differ, the half that the formula subtracts is taken from the larger tail before it is rounded.
    tails = np.where(
        h * k > 0, special.ndtr(-h) + special.ndtr(-k), special.ndtr(-np.maximum(h, k)) - special.ndtr(np.minimum(h, k))
    )
    return np.asarray(tails / 2 - wedges)
