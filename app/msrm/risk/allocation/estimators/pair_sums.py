"""From the results of pairs to the sums for each member, and from their covariances to the outputs' variances."""

import math

import numpy as np

from msrm.risk.allocation import layout
from msrm.risk.allocation.estimators.base import ConstraintEstimate
from msrm.risk.compiled import compiled, vectorised
from msrm.risk.fourier.bivariate import JJ, JK, KK, VJ, VK, VV
from msrm.risk.fourier.quadrants import CURVE_JJ, CURVE_JK, CURVE_KK, PAIR_MASS, SLOPE_J, SLOPE_K, VALUE, Pairs
from msrm.risk.types import Floats, Ints

# The rounding of a sum grows with the root of its length, and passes that of its terms at about this length.
_LONG_SUM = 1000


def add_pairs(estimate: ConstraintEstimate, pairs: Pairs, results: Floats, coupling: float) -> None:
    """Add `coupling` times the (pairs, RESULTS) results to every replication."""
    residual = np.zeros(len(estimate.absolute_sum))
    _gather(pairs.members, results, coupling, pairs.standardised.sd, residual, estimate.absolute_sum, estimate.hessian)
    estimate.rows += residual


@compiled
def _gather(
    members: Ints, results: Floats, coupling: float, sd: Floats, residual: Floats, absolute_sum: Floats, hessian: Floats
) -> None:
    value = mass = 0.0
    for pair in range(len(results)):
        j, k, found = members[0, pair], members[1, pair], results[pair]
        value, mass = value + found[VALUE], mass + found[PAIR_MASS]
        for member, slope, curve in ((j, found[SLOPE_J], found[CURVE_JJ]), (k, found[SLOPE_K], found[CURVE_KK])):
            residual[member] += coupling * slope
            absolute_sum[member] += coupling * (abs(slope) + found[PAIR_MASS] / sd[member])
            hessian[member, member] += coupling * curve
        hessian[j, k] += coupling * found[CURVE_JK]
        hessian[k, j] += coupling * found[CURVE_JK]
    residual[layout.VALUE] += coupling * value
    absolute_sum[layout.VALUE] += coupling * mass * math.sqrt(1 + len(results) / _LONG_SUM)


@vectorised
def propagate(members: Ints, covariances: Floats, influence: Floats, moments: Floats, scores: Floats) -> None:
    """Carry each pair's covariance to the outputs: the sandwich of Ben Hammouda and Nguyen, Theorem 5.9.

    `influence` is (members + 2, outputs). Adds to `moments` (2, outputs) the sum over pairs of each output's variance,
    and of its square. A pair's score is the root of the sum over outputs of the squared variance, which is close to the
    largest.
    """
    value, variances, squares = influence[layout.VALUE], moments[0], moments[1]
    for pair in range(len(scores)):
        first, second = influence[members[0, pair]], influence[members[1, pair]]
        vv, vj, vk = covariances[pair, VV], 2 * covariances[pair, VJ], 2 * covariances[pair, VK]
        jj, jk, kk = covariances[pair, JJ], 2 * covariances[pair, JK], covariances[pair, KK]
        score = 0.0
        for i in range(len(value)):
            v, j, k = value[i], first[i], second[i]
            variance = abs(v * (vv * v + vj * j + vk * k) + j * (jj * j + jk * k) + k * (kk * k))
            variances[i] += variance
            squares[i] += variance * variance
            score += variance * variance
        scores[pair] = math.sqrt(score)
