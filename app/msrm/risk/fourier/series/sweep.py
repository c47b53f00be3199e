"""`E[x_j+ x_k+]` summed over all the pairs of moderate correlation, in one sweep over the powers of the matrix."""

import math

import numpy as np

from msrm.risk.compiled import vectorised
from msrm.risk.fourier.quadrants import WEDGE
from msrm.risk.fourier.series.hermite import ROUNDING, first_moments
from msrm.risk.numerics.elementary import prefer_wide_vectors
from msrm.risk.types import Floats, Mask

# The columns of the sums for each member: its slope, and half of the value of each of its pairs.
SLOPE, HALF_VALUE = range(2)
# Orders are summed this many at a time, which saves loads and stores.
_UNROLLED = 4


def sweep(
    correlation: Floats, chosen: Mask, sd: Floats, moneyness: Floats, nodes: Floats, weights: Floats, accuracy: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Given the mixing variable `nodes[w]`, member `j` is `sd[j] sqrt(nodes[w]) (Z_j - moneyness[w, j])`.

    `chosen` marks the pairs, both ways round, and their `correlation` is at most WEDGE in size. Each member's series
    stops once its remainder is below `accuracy` times the product of the envelopes. Returns the sums at each node
    (nodes, members, 2), and with `weights` applied: their absolute mass (members, 2), a bound on their remainder and
    rounding (members, 2), and the Hessian in the allocations.
    """
    orders = _UNROLLED * math.ceil(math.log(accuracy) / math.log(WEDGE) / _UNROLLED)
    table, envelope = np.empty((orders + 2, *moneyness.shape)), np.empty(moneyness.shape)
    _tabulate(moneyness.reshape(-1), table.reshape(orders + 2, -1), envelope.reshape(-1))
    # By Cauchy and Schwarz, one envelope a member serves for all the nodes.
    envelope = np.sqrt(weights * np.maximum(nodes, np.sqrt(nodes)) @ np.square(envelope))
    size = len(sd)
    sums, mass, bound = np.zeros((len(nodes), size, 2)), np.zeros((size, 2)), np.zeros((size, 2))
    hessian = np.zeros((size, size))
    _sweep(correlation, chosen, sd, table, envelope, nodes, weights, accuracy, sums, mass, bound, hessian)
    return sums, mass, bound, hessian


@vectorised
def _tabulate(h: Floats, table: Floats, envelope: Floats) -> None:
    """`table[n] = A_(1-n)(h) / sqrt(n!)`, which is below the envelope from `n = 2` on."""
    for i in range(len(h)):
        table[0, i], table[1, i], density, envelope[i] = first_moments(h[i])
        table[2, i] = density / math.sqrt(2)
    for n in range(3, len(table)):
        last, before = 1 / math.sqrt(n), (n - 3) / math.sqrt(n * (n - 1))
        for i in range(len(h)):
            table[n, i] = last * h[i] * table[n - 1, i] - before * table[n - 2, i]


@vectorised
def _sweep(
    correlation: Floats,
    chosen: Mask,
    sd: Floats,
    table: Floats,
    envelope: Floats,
    nodes: Floats,
    weights: Floats,
    accuracy: float,
    sums: Floats,
    mass: Floats,
    bound: Floats,
    hessian: Floats,
) -> None:
    prefer_wide_vectors()
    size, roots, per_sd = len(sd), np.sqrt(nodes), 1 / sd
    # `powers[k]` is `sd_k rho_jk^n`.
    powers, steps = np.empty(size), np.sqrt(np.arange(1.0, len(table) + 1))
    for j in range(size):
        rho, row, whole = correlation[j], hessian[j], 0.0
        for k in range(size):
            powers[k] = sd[k] * chosen[j, k]
            whole += powers[k] * envelope[k]
        n, left, curve = 0, whole, 0.0
        while n == 0 or (left > accuracy * whole and n + _UNROLLED + 2 <= len(table)):
            for w in range(len(nodes)):
                weight = weights[w]
                c0, c1 = weight * (n + 1) * table[n + 1, w, j], weight * (n + 2) * table[n + 2, w, j]
                c2, c3 = weight * (n + 3) * table[n + 3, w, j], weight * (n + 4) * table[n + 4, w, j]
                g0 = g1 = g2 = g3 = 0.0
                for k in range(size):
                    p0 = powers[k]
                    p1 = p0 * rho[k]
                    p2 = p1 * rho[k]
                    p3 = p2 * rho[k]
                    t1, t2, t3 = table[n + 1, w, k], table[n + 2, w, k], table[n + 3, w, k]
                    g0, g1, g2, g3 = g0 + p0 * table[n, w, k], g1 + p1 * t1, g2 + p2 * t2, g3 + p3 * t3
                    row[k] += c0 * p0 * t1 + c1 * p1 * t2 + c2 * p2 * t3 + c3 * p3 * table[n + 4, w, k]
                for step, partners in enumerate((g0, g1, g2, g3)):
                    order = n + step
                    slope = roots[w] * steps[order] * table[order + 1, w, j] * partners
                    value = nodes[w] * sd[j] * table[order, w, j] * partners / 2
                    sums[w, j, SLOPE] -= slope
                    sums[w, j, HALF_VALUE] += value
                    mass[j, SLOPE] += weight * abs(slope)
                    mass[j, HALF_VALUE] += weight * abs(value)
                    curve += weight * steps[order] * steps[order + 1] * table[order + 2, w, j] * partners
            n, left = n + _UNROLLED, 0.0
            for k in range(size):
                square = rho[k] * rho[k]
                powers[k] *= square * square
                left += abs(powers[k]) * envelope[k]
        for k in range(size):
            row[k] *= per_sd[k]
        row[j] = curve * per_sd[j]
        # From order n on, a slope's terms are below `|rho|^n E_j E_k / (n sqrt(n - 1))`, and the value's are smaller.
        remainder = envelope[j] * (left / ((1 - WEDGE) * n * math.sqrt(n - 1)) + ROUNDING * whole)
        bound[j, SLOPE], bound[j, HALF_VALUE] = remainder, sd[j] * remainder / 2
