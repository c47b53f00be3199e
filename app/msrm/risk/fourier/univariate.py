"""One-dimensional integrals, each taken on the side that is out of the money."""

import math
from dataclasses import dataclass

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.fourier.contour import DAMPING, PATH_COLUMNS, choose_contour
from msrm.risk.fourier.kernels import BLOCK, half_line, log_mgf, map_to_contour, new_block, random_shift
from msrm.risk.fourier.point_sets import LATTICE, Randomisation
from msrm.risk.fourier.standardised import Standardised, univariate_parameters
from msrm.risk.types import Floats, Ints, Mask

# A variable changes sides only when it is this many deviations on the wrong one, so that Newton's method cannot cycle.
_HYSTERESIS = 0.25


def choose_sides(moneyness: Floats, flipped: Mask | None) -> Mask:
    """True where the variable is in the money, so that its negative part is the smaller one."""
    return np.asarray(moneyness < (0 if flipped is None else np.where(flipped, _HYSTERESIS, -_HYSTERESIS)))


@dataclass(frozen=True)
class PartialMoments:
    """For each `x = X - allocation`, expectations against `J = 1{x > 0} - flipped`. The rest of `1{x > 0}` is exact.

    `weighted[p + 2]` is `E[W x^p / p! J]`, variables by shifts by parts, where `W` is the part's mixing variable and
    negative powers are derivatives of `J`.
    """

    weighted: Floats

    @classmethod
    def integrate(
        cls, book: Standardised, allocation: Floats, flipped: Mask, points: int, draw: Randomisation
    ) -> "PartialMoments":
        sign = np.where(flipped, -1.0, 1.0)
        laws = univariate_parameters(
            sign * book.located(allocation), book.variances, sign[:, None] * book.drifts, book.kappas
        )
        units = sign * (sign * book.sd) ** np.arange(-2, 3)[:, None]
        return cls(positive_moments(laws, points, draw).transpose(3, 0, 1, 2) * units[:, :, None, None])

    def power(self, p: int) -> Floats:
        """`E[x^p / p! J]`, variables by shifts."""
        return self.weighted[p + 2, :, :, 0]

    def times(self, location: Floats, drifts: Floats, covariances: Floats) -> Floats:
        """`E[b x^p / p! J]` for `p` from -1 to 1, with one partner `b` a variable.

        The partner's drifts, and its covariances with `x`, are by part.
        """
        mixed = self.weighted[1:4] * drifts[:, None] + self.weighted[:3] * covariances[:, None]
        return np.asarray(location[:, None] * self.weighted[1:4, :, :, 0] + mixed.sum(axis=-1))


def positive_moments(laws: Floats, points: int, draw: Randomisation) -> Floats:
    """`E[W a+^p / p!]`: laws by shifts by parts by `p + 2`."""
    moments = np.zeros((len(laws), draw.shifts, laws.shape[1], 5))
    table = draw.rule.table(points)[0]
    # In one dimension a digitally shifted Sobol net is a shifted lattice too.
    _integrate(laws, table, draw.rule.digital, LATTICE.tuning, draw.key, moments)
    return moments


@compiled
def _integrate(laws: Floats, table: Ints, digital: bool, tuning: Floats, key: int, moments: Floats) -> None:
    block, path, points = new_block(), np.zeros((2, PATH_COLUMNS)), len(table)
    # A literal 0 is a type of its own to Numba, which would compile `map_to_contour` a second time.
    floor, axis = -700.0, points - points
    for term in range(len(laws)):
        law = laws[term]
        peak = choose_contour(law, 0.6 * points * points, tuning, floor, path)
        if peak < floor:
            continue
        peak -= path[1, DAMPING] ** 2 / 2
        for shift in range(moments.shape[1]):
            sums = moments[term, shift]
            for start in range(0, points, BLOCK):
                chunk = table[start : start + BLOCK]
                map_to_contour(block, chunk, random_shift(key, term, shift), digital, path, axis)
                log_mgf(block, len(chunk), law, peak)
                half_line(block, len(chunk), law, sums)
            for part in range(len(law)):
                for p in range(5):
                    sums[part, p] *= math.exp(peak) / (math.pi * points)


def two_contours(
    location: Floats, variances: Floats, drifts: Floats, kappas: Floats, points: int, draw: Randomisation
) -> Floats:
    """An exponential term as published, over its closed form: shifts by terms, and 1 up to the error of the rule.

    The term is cut at zero, and its halves are integrals of `M(y) / (y - 1)` on contours either side of 1. Around
    `y = 1` they are the two tails of the tilted distribution, whose parameters these are. A cut far in one tail would
    pin the other contour to the pole, so it moves to within three deviations of the mean.
    """
    if kappas[:, 0].any():
        variances, drifts, kappas = (np.pad(array, ((0, 0), (1, 0))) for array in (variances, drifts, kappas))
    sd = np.sqrt((variances + kappas * drifts**2).sum(axis=1, keepdims=True))
    risky = sd[:, 0] > 0
    variances, drifts, kappas, sd = (
        variances[risky] / sd[risky] ** 2,
        drifts[risky] / sd[risky],
        kappas[risky],
        sd[risky],
    )
    centre = -drifts.sum(axis=1)
    location = np.clip(location[risky] / sd[:, 0], centre - 3, centre + 3)
    laws = np.concatenate(
        [univariate_parameters(sign * location, variances, sign * drifts, kappas) for sign in (1, -1)]
    )
    factors = np.ones((draw.shifts, len(risky)))
    factors[:, risky] = positive_moments(laws, points, draw)[:, :, 0, 2].reshape(2, -1, draw.shifts).sum(axis=0).T
    return factors
