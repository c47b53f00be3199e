"""Which quadrant of each pair is integrated: `E[a+ b+]` and its derivatives, with `a = +-x_j` and `b = +-x_k`.

Flipping signs changes `x_j+ x_k+` only by terms of one dimension, so the pair takes whichever quadrant is out of the
money. For a nearly collinear pair that is a thin wedge, `a + b` being small. Its transform would be singular, so it is
the difference of two wide quadrants, `{a > 0, a + b > 0}` less `{b < 0, a + b > 0}`. docs/method.md derives the
identities.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from msrm.risk.compiled import compiled, vectorised
from msrm.risk.fourier.standardised import (
    COVARIANCE,
    DRIFT,
    KAPPA,
    MGF_COLUMNS,
    MIXING,
    VARIANCE,
    Standardised,
    gaussian_first,
)
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats, Ints, Mask

# Beyond this correlation, two wide quadrants cost less than one thin one.
WEDGE = 0.75
# A wedge thinner than this, in standard deviations, holds nothing that a double can see.
CLOSED = 3e-8
# A pair keeps its quadrant until it is this many deviations in the money, and a wedge keeps its `a` until the two
# members' moneyness differs by the second. Without that margin Newton's method could cycle between two choices.
_QUADRANT_HYSTERESIS, _SWAP_HYSTERESIS = 0.2, 0.5

# An orientation has these bits: the first member is flipped, the second is, and the second is the wedge's `a`.
_FIRST, _SECOND, _SWAP = 1, 2, 4
# A quadrant's moments `F[p, q] = E[a+^p / p! * b+^q / q!]`, with N for the power -1, and the absolute mass of F11.
F20, F11, F10, F01, F00, FN1, F1N, MASS = range(8)
MOMENTS = 8
# The results for a pair: its value, derivatives in the two allocations, and the absolute mass of its integrand.
VALUE, SLOPE_J, SLOPE_K, CURVE_JJ, CURVE_JK, CURVE_KK, PAIR_MASS = range(7)
RESULTS = 7

# The members, correlation and differences of `Pairs`, and the variances, drifts and sd of its `Standardised`.
Geometry: TypeAlias = tuple[Ints, Floats, Floats, Floats, Floats, Floats]
# What `b` was divided by; 0 for a plain quadrant and +-1 for a wedge's pieces; whether `a` is the second member; and
# the signed standard deviations of the members in the roles of `a` and `b`.
Piece: TypeAlias = tuple[float, float, bool, float, float]


@dataclass(frozen=True)
class Pairs:
    """Some pairs `j < k`: `members` has shape (2, pairs).

    With the standardised `D = x_k - s x_j`, where `s` is the sign of a wedge's correlation and otherwise 0,
    `differences` is (pairs, parts, 2): the variance of `D`, and its covariance with `x_j`. They come from the roots,
    since a correlation near 1 has lost those digits.
    """

    standardised: Standardised
    members: Ints
    correlation: Floats
    differences: Floats

    @classmethod
    def of(cls, model: Mixture, standardised: Standardised, members: Ints) -> Self:
        parts, correlation = gaussian_first(model), model.correlation[members[0], members[1]]
        differences = np.zeros((len(correlation), len(parts), 2))
        for index, part in enumerate(parts):
            _differences(np.ascontiguousarray(part.root), model.sd, members, correlation, differences, index)
        return cls(standardised, members, correlation, differences)

    def __len__(self) -> int:
        return len(self.correlation)

    @property
    def geometry(self) -> Geometry:
        model = self.standardised
        return self.members, self.correlation, self.differences, model.variances, model.drifts, model.sd

    def new_mgf(self) -> Floats:
        """Parameters (parts, MGF_COLUMNS) for `describe` to fill."""
        mgf = np.zeros((len(self.standardised.mixing), MGF_COLUMNS))
        mgf[:, MIXING:] = self.standardised.mixing
        return mgf

    @cached_property
    def scale(self) -> Floats:
        """`sd_j sd_k`."""
        return np.asarray(self.standardised.sd[self.members].prod(axis=0))

    @cached_property
    def covariances(self) -> Floats:
        """Of `x_j` and `x_k`, pairs by parts, given that the part's mixing variable is 1."""
        sign = np.sign(self.correlation) * (np.abs(self.correlation) > WEDGE)
        standard = self.differences[:, :, 1] + sign[:, None] * self.standardised.variances[self.members[0]]
        return np.asarray(standard * self.scale[:, None])


@dataclass(frozen=True)
class QuadrantChoice:
    """An allocation, with the quadrant that each pair takes there."""

    pairs: Pairs
    located: Floats
    moneyness: Floats
    orientation: Ints

    @classmethod
    def at(cls, pairs: Pairs, allocation: Floats, near: "QuadrantChoice | None") -> Self:
        """Pairs keep the quadrant that they have in `near` while it is still a good one."""
        moneyness = pairs.standardised.moneyness(allocation)
        orientation = near.orientation.copy() if near and near.pairs is pairs else np.full(len(pairs), -1)
        _orient(pairs.members, moneyness, pairs.correlation, orientation)
        return cls(pairs, pairs.standardised.located(allocation), moneyness, orientation)

    @cached_property
    def flipped(self) -> Mask:
        """(2, pairs): whether each member enters its pair's quadrant with a minus sign."""
        return np.asarray(self.orientation & np.array([[_FIRST], [_SECOND]]) != 0)


@vectorised
def _differences(root: Floats, sd: Floats, members: Ints, correlation: Floats, differences: Floats, part: int) -> None:
    for pair in range(len(correlation)):
        j, k = members[0, pair], members[1, pair]
        first, second, unit_j, unit_k = root[j], root[k], 1 / sd[j], 1 / sd[k]
        removed = math.copysign(unit_j, correlation[pair]) * (abs(correlation[pair]) > WEDGE)
        variance = covariance = 0.0
        for i in range(len(first)):
            difference = unit_k * second[i] - removed * first[i]
            variance, covariance = variance + difference * difference, covariance + difference * first[i]
        differences[pair, part, 0], differences[pair, part, 1] = variance, covariance * unit_j


@compiled
def _orient(members: Ints, moneyness: Floats, correlation: Floats, orientation: Ints) -> None:
    for pair in range(len(correlation)):
        rho, old = correlation[pair], orientation[pair]
        hj, hk = moneyness[members[0, pair]], moneyness[members[1, pair]]
        sj, sk = (-1.0 if old & _FIRST else 1.0), (-1.0 if old & _SECOND else 1.0)
        swap = (old & _SWAP) != 0
        if abs(rho) > WEDGE:
            width = max(math.sqrt(max(2 - 2 * abs(rho), 0.0)) - 2 * CLOSED, 0.0)
            if old < 0 or sj * hj + sk * hk < -width / 2:
                sj = math.copysign(1, hj - math.copysign(1, rho) * hk)
                sk = -sj * math.copysign(1, rho)
            if old < 0 or abs(sk * hk - sj * hj) > _SWAP_HYSTERESIS:
                swap = sk * hk > sj * hj
        elif old < 0 or min(sj * (hj - rho * hk), sk * (hk - rho * hj)) < -_QUADRANT_HYSTERESIS:
            sj, sk = math.copysign(1, hj - rho * hk), math.copysign(1, hk - rho * hj)
        orientation[pair] = _FIRST * (sj < 0) + _SECOND * (sk < 0) + _SWAP * (swap and abs(rho) > WEDGE)


@compiled
def describe(mgf: Floats, geometry: Geometry, pair: int, orientation: int, piece: int, located: Floats) -> Piece:
    """Fill `mgf` with the two standardised variables of a pair's quadrant, or of piece 0 or 1 of its wedge.

    The second piece of a wedge is the first with the members exchanged and `a` negated.
    """
    members, correlation, differences, variances, drifts, sd = geometry
    j, k, wedge = members[0, pair], members[1, pair], abs(correlation[pair]) > WEDGE
    sj, sk = (-1.0 if orientation & _FIRST else 1.0), (-1.0 if orientation & _SECOND else 1.0)
    swapped = ((orientation & _SWAP) != 0) != (piece == 1)
    a, b, sa, sb = (k, j, sk, sj) if swapped else (j, k, sj, sk)
    turn, sign, variance = 1.0 - 2 * piece, math.copysign(1, correlation[pair]) * wedge, 0.0
    # The second variable is `sk D`, which is `a + b` in a wedge and `b` otherwise.
    for part in range(len(mgf)):
        mgf[part, DRIFT + 1] = sk * (drifts[k, part] - sign * drifts[j, part])
        variance += differences[pair, part, 0] + mgf[part, KAPPA] * mgf[part, DRIFT + 1] ** 2
    width = max(math.sqrt(variance), CLOSED / 2)
    mgf[0, DRIFT + 1] = sk * (located[k] - sign * located[j])
    for part in range(len(mgf)):
        own, with_first = differences[pair, part, 0], differences[pair, part, 1]
        mgf[part, VARIANCE], mgf[part, VARIANCE + 1] = variances[a, part], own / (width * width)
        mgf[part, COVARIANCE] = turn * sa * sk * (own + sign * with_first if swapped else with_first) / width
        mgf[part, DRIFT] = turn * sa * (drifts[a, part] if part else located[a])
        mgf[part, DRIFT + 1] /= width
    return width, turn * wedge, swapped, sa * sd[a], sb * sd[b]


@compiled
def collect(results: Floats, moments: Floats, weight: float, piece: Piece) -> None:
    """Add `weight` times a quadrant's (MOMENTS,) moments to its pair's (RESULTS,) results.

    In a wedge, with `c = (a + b) / width`, the value is `width E[a+ c+] - E[a+^2 1{c > 0}]`. The derivatives have
    identities of their own: differentiating `1{c > 0}` would only add terms that cancel.
    """
    width, turn, swapped, sa, sb = piece
    slope_a, slope_b, curve_a, curve_b = (SLOPE_J, SLOPE_K, CURVE_JJ, CURVE_KK)
    if swapped:
        slope_a, slope_b, curve_a, curve_b = slope_b, slope_a, curve_b, curve_a
    area = weight * abs(sa * sb)
    side, per_a, per_b = (-1.0 if turn < 0 else 1.0), 1 / sa, 1 / sb
    results[VALUE] += area * (width * moments[F11] - 2 * turn * moments[F20])
    results[slope_a] -= area * per_a * side * (width * moments[F01] - turn * moments[F10])
    results[slope_b] -= area * per_b * moments[F10]
    results[curve_a] += area * per_a * per_a * width * moments[FN1]
    results[curve_b] += area * per_b * per_b * (turn == 0) * moments[F1N]
    results[CURVE_JK] += area * per_a * per_b * side * moments[F00]
    results[PAIR_MASS] += abs(area) * moments[MASS]
