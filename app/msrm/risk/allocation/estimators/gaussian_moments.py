"""The expectation of a loss's kinked terms under a Gaussian, in closed form.

Arrays have one row for each Gaussian. The entries are the members and then their total, and `x = sd * (Z - h)` with `Z`
standard normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.losses.base import Loss
from msrm.risk.types import Floats

_NO_SD, _FAR = 1e-150, 1e100


@dataclass
class Moments:
    """The value and its derivatives in `x`. A mass is the sum of the absolute values of what was added."""

    value: Floats
    value_mass: Floats
    slope: Floats
    slope_mass: Floats
    hessian: Floats


def kinked_moments(loss: Loss, mean: Floats, covariance: Floats) -> Moments:
    sd = np.maximum(np.sqrt(covariance.diagonal(axis1=1, axis2=2)), _NO_SD)
    h = np.clip(-mean / sd, -_FAR, _FAR)
    tail, density = special.ndtr(-h), _density(h)
    first, first_mass = mean * tail + sd * density, np.abs(mean) * tail + sd * density
    second, second_mass = (mean * first + sd * sd * tail) / 2, (np.abs(mean) * first_mass + sd * sd * tail) / 2
    hinges, squares = np.append(loss.member_hinges, loss.pooled_hinge), np.append(np.full(loss.size, loss.square), 0)
    # A total with no variance has a kink, which is no curvature to steer by.
    curve = np.where(sd > _NO_SD, density / sd, 0) * hinges + tail * squares
    moments = Moments(
        value=first @ hinges + second @ squares,
        value_mass=first_mass @ hinges + second_mass @ squares,
        slope=tail * hinges + first * squares,
        slope_mass=tail * hinges + first_mass * squares,
        hessian=curve[:, :, None] * np.eye(loss.size + 1),
    )
    if loss.coupling and loss.size > 1:
        _add_pairs(moments, loss.coupling, mean[:, :-1], covariance[:, :-1, :-1], sd[:, :-1], h[:, :-1])
    return moments


def _add_pairs(moments: Moments, coupling: float, mean: Floats, covariance: Floats, sd: Floats, h: Floats) -> None:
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
    moments.value_mass += coupling / 2 * ((np.abs(mean) + sd)[:, :, None] * mass).sum(axis=(1, 2))
    moments.slope[:, :-1] += coupling * slope.sum(axis=2)
    moments.slope_mass[:, :-1] += coupling * mass.sum(axis=2)
    moments.hessian[:, :-1, :-1] += coupling * (both + (shortfall.sum(axis=2) / sd)[:, :, None] * np.eye(size))


def _spread(rho: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum((1 - rho) * (1 + rho), 1e-200)))


def _density(z: Floats) -> Floats:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def _residual(k: Floats, h: Floats, rho: Floats) -> Floats:
    """`k - rho h`, without the rounding that a nearly collinear pair would magnify."""
    sign = np.copysign(1, rho)
    return np.asarray((k - sign * h) + (sign - rho) * h)


def _bivariate(h: Floats, k: Floats, rho: Floats) -> Floats:
    """`P(Z1 > h, Z2 > k)` by Owen's T function."""
    # The formula divides by both, and the nudge changes nothing that a double can see.
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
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
