"""The generalised inverse Gaussian law (GIG), whose density is proportional to

    w ** (index - 1) * exp(-(chi / w + psi * w) / 2).

The inverse Gaussian, the gamma (`chi = 0`) and the inverse gamma (`psi = 0`) are all of this form, and so is each of
them given a scenario. That is why one EM fits their three mixtures.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.types import Floats

# From this `hypot(order, x)` on, the expansion of `K` below is right to 1e-9, and SciPy's `K` may overflow.
_ASYMPTOTIC = 50.0
# Debye's polynomials: `u_k(p) / p**k` in powers of `p**2`, for `k` from 4 down to 1.
_DEBYE = (
    np.array([185910725, -446185740, 349922430, -94121676, 4465125]) / 39813120,
    np.array([-425425, 765765, -369603, 30375]) / 414720,
    np.array([385, -462, 81]) / 1152,
    np.array([-5, 3]) / 24,
)
# Of the central difference in the index that gives `E log W`. Truncation and rounding are then both about 1e-8.
_INDEX_STEP = 1e-4


@dataclass(frozen=True)
class Gig:
    """One law for each entry of `chi`. Every moment is a ratio of two values of `log_integral`."""

    index: float
    chi: Floats
    psi: float

    def log_integral(self, power: float = 0) -> Floats:
        """The log of the integral over `w > 0` of `w ** power` times the unnormalised density.

        With `p = index + power`, that integral is `2 (chi / psi) ** (p / 2) K_p(sqrt(chi psi))`.
        """
        index = self.index + power
        if self.psi == 0:
            return np.asarray(math.lgamma(-index) + index * np.log(self.chi / 2))
        if not self.chi.any():
            return np.full_like(self.chi, math.lgamma(index) - index * math.log(self.psi / 2))
        bessel = log_bessel_k(index, np.sqrt(self.chi * self.psi))
        return np.asarray(math.log(2) + index / 2 * np.log(self.chi / self.psi) + bessel)

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """`log_integral()`, `E W` and `E 1/W`. Where `psi` is 0 the mean may not exist, and is given as 0."""
        log_mass = self.log_integral()
        if self.psi == 0:
            return log_mass, np.zeros_like(log_mass), -2 * self.index / self.chi
        # By parts, `psi E W - chi E 1/W = 2 index`. It is used in the direction in which nothing cancels.
        if self.index < 0:
            mean = np.exp(self.log_integral(1) - log_mass)
            return log_mass, mean, (self.psi * mean - 2 * self.index) / self.chi
        inverse = np.exp(self.log_integral(-1) - log_mass)
        return log_mass, (self.chi * inverse + 2 * self.index) / self.psi, inverse

    def mean_log(self) -> Floats:
        """`E log W`, the derivative of `log_integral` in the index."""
        if self.psi == 0:
            return np.asarray(np.log(self.chi / 2) - special.digamma(-self.index))
        step = _INDEX_STEP * max(abs(self.index), 1)
        return (self.log_integral(step) - self.log_integral(-step)) / (2 * step)


def log_bessel_k(order: float, x: Floats) -> Floats:
    """`log K_order(x)` for `x > 0`, also where `K` itself is beyond double precision."""
    order = abs(order)
    if order < _ASYMPTOTIC and (2 * order).is_integer():
        return _by_recurrence(order, x)
    radius = np.hypot(order, x)
    near = radius < _ASYMPTOTIC
    if near.all():
        return np.asarray(np.log(special.kve(order, x)) - x)
    radius[near] = _ASYMPTOTIC
    series, square = np.zeros_like(x), np.square(order / radius)
    for polynomial in _DEBYE:
        series = -(series + np.polyval(polynomial, square)) / radius
    found = np.log(np.pi / 2 / radius) / 2 - radius + order * np.log((order + radius) / x) + np.log1p(series)
    found[near] = np.log(special.kve(order, x[near])) - x[near]
    return np.asarray(found)


def _by_recurrence(order: float, x: Floats) -> Floats:
    """Upwards from order 0 or 1/2 by `K_(v+1) = K_(v-1) + 2 v K_v / x`, which is stable, and cheaper than `kve`."""
    if order.is_integer():
        first, scaled = 0.0, special.k0e(x)
        growth = scaled / special.k1e(x)
    else:
        first, scaled, growth = 0.5, np.sqrt(np.pi / 2 / x), np.ones_like(x)
    found = np.log(scaled) - x
    for below in np.arange(first, order):
        growth = 1 / growth + 2 * below / x
        found += np.log(growth)
    return np.asarray(found)
