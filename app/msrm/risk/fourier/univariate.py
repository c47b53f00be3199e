"""One-dimensional integrals, each taken on the side that is out of the money."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.fourier.contour import CONTOUR_COLUMNS, DAMPING, choose_contour
from msrm.risk.fourier.kernels import LEAST_LOG, POWERS, half_line, log_mgf, map_to_contour, random_shift
from msrm.risk.fourier.point_sets import Randomisation
from msrm.risk.fourier.standardised import Standardised, univariate_parameters
from msrm.risk.fourier.tuning import LATTICE_TUNING
from msrm.risk.models.mixing.dispatch import KAPPA
from msrm.risk.numerics.blocks import BLOCK, new_block
from msrm.risk.types import Floats, Ints, Mask

# A variable changes sides only when it is this many deviations on the wrong one, so that Newton's method cannot cycle.
_HYSTERESIS = 0.25
# The tuning is for the square, where a good lattice of this many times `n^2` points resolves as much as `n` on a line.
_POINTS_IN_THE_SQUARE = 0.6
# An exponential term is cut no further than this many deviations from its tilted mean.
_FURTHEST_CUT = 3
_EXPONENTS = np.array(POWERS)[:, None]


def choose_sides(moneyness: Floats, flipped: Mask | None) -> Mask:
    """True where the variable is in the money, so that its negative part is the smaller one."""
    return np.asarray(moneyness < (0 if flipped is None else np.where(flipped, _HYSTERESIS, -_HYSTERESIS)))


@dataclass(frozen=True)
class PartialMoments:
    """For each `x = X - allocation`, expectations against `J = 1{x > 0} - flipped`. The rest of `1{x > 0}` is exact.

    Negative powers are derivatives of `J`: the power -1 is the point mass at `x = 0`.
    """

    _moments: Floats

    @classmethod
    def integrate(
        cls, model: Standardised, allocation: Floats, flipped: Mask, points: int, draw: Randomisation
    ) -> Self:
        """Each variable takes `points` points a shift. `allocation` and `flipped` have one entry a variable."""
        sign = np.where(flipped, -1.0, 1.0)
        location, drifts = sign * model.located(allocation), sign[:, None] * model.drifts
        moments = positive_moments(univariate_parameters(location, model.variances, drifts, model.mixing), points, draw)
        units = sign * (sign * model.sd) ** _EXPONENTS
        return cls(moments.transpose(3, 0, 1, 2) * units[:, :, None, None])

    def weighted(self, p: int) -> Floats:
        """`E[W x^p / p! J]`, variables by shifts by parts, where `W` is the part's mixing variable."""
        return np.asarray(self._moments[POWERS.index(p)])

    def mean(self, p: int) -> Floats:
        """`power(p)` over all the shifts."""
        return np.asarray(np.add.reduce(self.power(p), axis=1) / self._moments.shape[2])

    def power(self, p: int) -> Floats:
        """`E[x^p / p! J]`, variables by shifts."""
        return self.weighted(p)[:, :, 0]

    def times(self, location: Floats, drifts: Floats, covariances: Floats) -> Floats:
        """`E[b x^p / p! J]` for `p` of -1, 0 and 1, each variables by shifts, with one partner `b` a variable.

        By Stein's identity it is `location E[f] + drift E[W f] + covariance E[W f']`, summed over parts. The partner's
        drifts, and its covariances with `x`, are variables by parts.
        """
        at = POWERS.index(-1)
        mixed = self._moments[at : at + 3] * drifts[:, None] + self._moments[at - 1 : at + 2] * covariances[:, None]
        return np.asarray(location[:, None] * self._moments[at : at + 3, :, :, 0] + mixed.sum(axis=-1))


def positive_moments(mgfs: Floats, points: int, draw: Randomisation) -> Floats:
    """`E[W a+^p / p!]`: (variables, parts, MGF_COLUMNS) parameters to (variables, shifts, parts, POWERS)."""
    moments = np.zeros((len(mgfs), draw.shifts, mgfs.shape[1], len(POWERS)))
    table = draw.point_set.table(points)[0]
    # In one dimension a digitally shifted Sobol net is a shifted lattice too.
    _integrate(mgfs, table, draw.point_set.digital, LATTICE_TUNING, draw.key, moments)
    return moments


@compiled
def _integrate(mgfs: Floats, table: Ints, digital: bool, tuning: Floats, key: int, moments: Floats) -> None:
    block, contour, points = new_block(), np.zeros((2, CONTOUR_COLUMNS)), len(table)
    # A literal 0 is a type of its own to Numba, which would compile `map_to_contour` a second time.
    axis = points - points
    for term in range(len(mgfs)):
        mgf = mgfs[term]
        peak = choose_contour(mgf, _POINTS_IN_THE_SQUARE * points * points, tuning, LEAST_LOG, contour)
        if peak < LEAST_LOG:
            continue
        peak -= contour[1, DAMPING] ** 2 / 2
        weight = math.exp(peak) / (math.pi * points)
        for shift in range(moments.shape[1]):
            sums = moments[term, shift]
            for start in range(0, points, BLOCK):
                chunk = table[start : start + BLOCK]
                map_to_contour(block, chunk, random_shift(key, term, shift), digital, contour, axis)
                log_mgf(block, len(chunk), mgf, peak)
                half_line(block, len(chunk), mgf, sums)
            for part in range(len(mgf)):
                for p in range(len(POWERS)):
                    sums[part, p] *= weight


def two_contours(
    location: Floats, variances: Floats, drifts: Floats, mixing: Floats, points: int, draw: Randomisation
) -> Floats:
    """An exponential term as Ben Hammouda and Nguyen integrate it, over its closed form: shifts by terms, and about 1.

    The term is cut at zero, and its halves are integrals of `M(y) / (y - 1)` on contours either side of 1. Around
    `y = 1` they are the two tails of the tilted distribution, whose parameters these are, terms by parts. A cut far in
    one tail would pin the other contour to the pole, so it moves nearer to the mean.
    """
    sd = np.sqrt((variances + mixing[:, :, KAPPA] * drifts**2).sum(axis=1, keepdims=True))
    risky = sd[:, 0] > 0
    variances, drifts = variances[risky] / sd[risky] ** 2, drifts[risky] / sd[risky]
    centre = -drifts.sum(axis=1)
    location = np.clip(location[risky] / sd[risky, 0], centre - _FURTHEST_CUT, centre + _FURTHEST_CUT)
    mgfs = [univariate_parameters(sign * location, variances, sign * drifts, mixing[risky]) for sign in (1, -1)]
    probabilities = positive_moments(np.concatenate(mgfs), points, draw)[:, :, 0, POWERS.index(0)]
    factors = np.ones((draw.shifts, len(risky)))
    factors[:, risky] = probabilities.reshape(2, -1, draw.shifts).sum(axis=0).T
    return factors
