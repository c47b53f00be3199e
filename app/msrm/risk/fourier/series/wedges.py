"""The series for the quadrants of highly correlated pairs. The two pieces of a wedge have a low correlation."""

import math

import numpy as np

from msrm.risk.compiled import compiled, vectorised
from msrm.risk.fourier.quadrants import (
    CLOSED,
    F00,
    F01,
    F1N,
    F10,
    F11,
    F20,
    FN1,
    MASS,
    MOMENTS,
    RESULTS,
    SLOPE_J,
    SLOPE_K,
    VALUE,
    WEDGE,
    Geometry,
    QuadrantChoice,
    collect,
    describe,
)
from msrm.risk.fourier.series.hermite import ROUNDING, first_moments
from msrm.risk.fourier.standardised import COVARIANCE, DRIFT, VARIANCE
from msrm.risk.numerics.elementary import prefer_wide_vectors
from msrm.risk.types import TINY, Floats, Ints

MAX_NODES = 256
# The work area has one column a node. Its rows are the seven moments and their mass, the moneyness of `a` and `b`, the
# last four `A_p` of `a` and three of `b`, and the product of the envelopes.
_ROW = MAX_NODES + 8
_HA, _HB, _A2, _A1, _A0, _AN, _B1, _B0, _BN, _ENVELOPES = (_ROW * row for row in range(MOMENTS, MOMENTS + 10))
# Orders are summed this many at a time, which keeps the recurrences in registers.
_UNROLLED = 4
# Enough for a correlation of 0.7. Only a drift can leave a piece with more, and then its bound sends it to RQMC.
_MAX_ORDERS = 64


def wedge_series(
    choice: QuadrantChoice, part: int, nodes: Floats, weights: Floats, accuracy: float
) -> tuple[Floats, Floats]:
    """The (pairs, RESULTS) results, where all the members' risk is in this part and `weights` is (2, nodes).

    The second array, (pairs,), times `sd_j sd_k` bounds the error of the value, and times the other member's `sd` that
    of a slope. It holds the remainder, the rounding, and the gap between the two rules.
    """
    pairs = choice.pairs
    results, bounds = np.zeros((len(pairs), RESULTS)), np.zeros(len(pairs))
    rule = nodes, np.sqrt(nodes), weights[0], weights[0] - weights[1]
    _sum_pairs(
        pairs.geometry, pairs.new_mgf(), choice.located, choice.orientation, part, rule, accuracy, results, bounds
    )
    return results, bounds


@compiled
def _sum_pairs(
    geometry: Geometry,
    mgf: Floats,
    located: Floats,
    orientation: Ints,
    part: int,
    rule: tuple[Floats, Floats, Floats, Floats],
    accuracy: float,
    results: Floats,
    bounds: Floats,
) -> None:
    members, correlation, sd = geometry[0], geometry[1], geometry[5]
    nodes, roots, weights, gaps = rule
    work, moments, gap = np.zeros(_ENVELOPES + _ROW), np.zeros(MOMENTS), np.zeros(RESULTS)
    for pair in range(len(correlation)):
        gap[:] = 0
        for index in range(1 + (abs(correlation[pair]) > WEDGE)):
            piece = describe(mgf, geometry, pair, orientation[pair], index, located)
            if piece[0] <= CLOSED:
                break
            sa, sb = math.sqrt(mgf[part, VARIANCE]), max(math.sqrt(mgf[part, VARIANCE + 1]), CLOSED)
            rho = mgf[part, COVARIANCE] / (sa * sb)
            size = min(max(abs(rho), TINY), 1 - CLOSED)
            orders = min(math.ceil(math.log(accuracy) / math.log(size) / _UNROLLED) * _UNROLLED, _MAX_ORDERS)
            drift_a, drift_b = (mgf[part, DRIFT], mgf[part, DRIFT + 1]) if part else (0.0, 0.0)
            _start(work, nodes, roots, mgf[0, DRIFT] / sa, drift_a / sa, mgf[0, DRIFT + 1] / sb, drift_b / sb)
            _sum_orders(work, len(nodes), rho, orders)
            envelopes, mass = _weigh(work, nodes, roots, weights, sa, sb, moments)
            collect(results[pair], moments, 1.0, piece)
            # From order n on, each moment's terms are below `|rho|^n E_a E_b / n`, and a result has three at most.
            bounds[pair] += 3 * envelopes * size**orders / ((1 - size) * orders) + 2 * ROUNDING * mass
            if len(nodes) > 1:
                _weigh(work, nodes, roots, gaps, sa, sb, moments)
                collect(gap, moments, 1.0, piece)
        sd_j, sd_k = sd[members[0, pair]], sd[members[1, pair]]
        bounds[pair] += max(abs(gap[VALUE]) / (sd_j * sd_k), abs(gap[SLOPE_J]) / sd_k, abs(gap[SLOPE_K]) / sd_j)


@vectorised
def _start(
    work: Floats, nodes: Floats, roots: Floats, location_a: float, drift_a: float, location_b: float, drift_b: float
) -> None:
    prefer_wide_vectors()
    for w in range(len(nodes)):
        inverse = -1 / roots[w]
        ha, hb = (location_a + drift_a * nodes[w]) * inverse, (location_b + drift_b * nodes[w]) * inverse
        a1, a0, an, envelope_a = first_moments(ha)
        b1, b0, bn, envelope_b = first_moments(hb)
        work[_HA + w], work[_HB + w], work[_ENVELOPES + w] = ha, hb, envelope_a * envelope_b
        work[_A2 + w], work[_A1 + w], work[_A0 + w], work[_AN + w] = (a0 - ha * a1) / 2, a1, a0, an
        work[_B1 + w], work[_B0 + w], work[_BN + w] = b1, b0, bn
        for moment in range(MOMENTS):
            work[moment * _ROW + w] = 0


@vectorised
def _sum_orders(work: Floats, count: int, rho: float, orders: int) -> None:
    prefer_wide_vectors()
    last = 1.0
    for first in range(0, orders, _UNROLLED):
        second = last * rho / (first + 1)
        third = second * rho / (first + 2)
        factors = (last, second, third, third * rho / (first + 3))
        last = factors[-1] * rho / (first + _UNROLLED)
        for w in range(count):
            ha, a2, a1, a0, an = work[_HA + w], work[_A2 + w], work[_A1 + w], work[_A0 + w], work[_AN + w]
            hb, b1, b0, bn = work[_HB + w], work[_B1 + w], work[_B0 + w], work[_BN + w]
            f20 = f11 = f10 = f01 = f00 = fn1 = f1n = mass = 0.0
            for step in range(_UNROLLED):
                c1, c0, n = factors[step] * b1, factors[step] * b0, first + step
                f20, f11, f10, f01, f00 = f20 + a2 * c0, f11 + a1 * c1, f10 + a1 * c0, f01 + a0 * c1, f00 + a0 * c0
                fn1, f1n = fn1 + an * c1, f1n + a1 * factors[step] * bn
                mass += (abs(a2) + abs(a1) + abs(a0)) * (abs(c1) + abs(c0))
                a2, a1, a0, an = a1, a0, an, ha * an - n * a0
                b1, b0, bn = b0, bn, hb * bn - n * b0
            work[_A2 + w], work[_A1 + w], work[_A0 + w], work[_AN + w] = a2, a1, a0, an
            work[_B1 + w], work[_B0 + w], work[_BN + w] = b1, b0, bn
            work[F20 * _ROW + w] += f20
            work[F11 * _ROW + w] += f11
            work[F10 * _ROW + w] += f10
            work[F01 * _ROW + w] += f01
            work[F00 * _ROW + w] += f00
            work[FN1 * _ROW + w] += fn1
            work[F1N * _ROW + w] += f1n
            work[MASS * _ROW + w] += mass


@vectorised
def _weigh(
    work: Floats, nodes: Floats, roots: Floats, weights: Floats, sa: float, sb: float, moments: Floats
) -> tuple[float, float]:
    """Fill `moments` with their means over the nodes. Returns those of the envelopes and of the terms' absolute sum."""
    prefer_wide_vectors()
    f20 = f11 = f10 = f01 = f00 = fn1 = f1n = envelopes = mass = 0.0
    for w in range(len(nodes)):
        none, one, two = weights[w], weights[w] * roots[w], weights[w] * nodes[w]
        f20, f11 = f20 + two * work[F20 * _ROW + w], f11 + two * work[F11 * _ROW + w]
        f10, f01 = f10 + one * work[F10 * _ROW + w], f01 + one * work[F01 * _ROW + w]
        f00, fn1 = f00 + none * work[F00 * _ROW + w], fn1 + none * work[FN1 * _ROW + w]
        f1n, envelopes = f1n + none * work[F1N * _ROW + w], envelopes + max(one, two) * work[_ENVELOPES + w]
        mass += max(one, two) * work[MASS * _ROW + w]
    moments[F20], moments[F11], moments[F10], moments[F01] = f20 * sa * sa, f11 * sa * sb, f10 * sa, f01 * sb
    moments[F00], moments[FN1], moments[F1N] = f00, fn1 * sb / sa, f1n * sa / sb
    moments[MASS] = abs(moments[F11]) + abs(moments[F20])
    return envelopes, mass
