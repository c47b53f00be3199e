"""The pairs' quadrants by RQMC: the two-dimensional integrals of Ben Hammouda and Nguyen, Algorithms 3 and 4."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from msrm.risk import runtime
from msrm.risk.compiled import compiled
from msrm.risk.fourier.contour import CONTOUR_COLUMNS, choose_contour
from msrm.risk.fourier.kernels import LEAST_LOG, log_mgf, map_to_contour, quadrant, random_shift
from msrm.risk.fourier.point_sets import Randomisation
from msrm.risk.fourier.quadrants import CLOSED, MOMENTS, RESULTS, WEDGE, Geometry, QuadrantChoice, collect, describe
from msrm.risk.numerics.blocks import BLOCK, new_block
from msrm.risk.types import Floats, Ints

# The upper triangle of the covariance of a pair's estimated value (V) and its two slopes (J, K).
VV, VJ, VK, JJ, JK, KK = range(6)
COVARIANCES = 6
# Starting a thread pays from about this many evaluations, a few milliseconds. Each takes a few slices, to even out.
_WORTH_A_THREAD, _SLICES = 500_000, 4
# A quadrant this far below the rarer member's own tail, in logs, cannot matter to either.
_NEGLIGIBLE = 45


def integrate_pairs(
    here: QuadrantChoice, less: QuadrantChoice | None, sizes: Ints, draw: Randomisation
) -> tuple[Floats, Floats]:
    """The (pairs, RESULTS) results at `here`, or their difference from those at `less` on the same points.

    Pair `i` takes `sizes[i]` points a shift. The second array is (pairs, COVARIANCES), from the scatter of the shifts.
    A wedge's two pieces share their points, so their errors cancel as it closes.
    """
    choices = [here] if less is None else [here, less]
    where = np.array([[choice.located, choice.moneyness] for choice in choices])
    orientations = np.array([choice.orientation for choice in choices])
    table, starts = draw.point_set.tables(sizes)
    means, covariances = np.zeros((len(sizes), RESULTS)), np.zeros((len(sizes), COVARIANCES))
    rule = table, starts, sizes, draw.point_set.digital, draw.point_set.tuning, draw.shifts, draw.key

    def work(first: int, last: int) -> None:
        _integrate(
            first, last, here.pairs.geometry, here.pairs.new_mgf(), where, orientations, rule, means, covariances
        )

    threads = min(runtime.cores(), int(sizes.sum()) * draw.shifts // _WORTH_A_THREAD, len(sizes))
    if threads < 2:
        work(0, len(sizes))
    else:
        cuts = np.linspace(0, len(sizes), _SLICES * threads + 1).astype(int).tolist()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, cuts[:-1], cuts[1:]))
    return means, covariances


@compiled
def _integrate(
    first: int,
    last: int,
    geometry: Geometry,
    mgf: Floats,
    where: Floats,
    orientations: Ints,
    rule: tuple[Ints, Ints, Ints, bool, Floats, int, int],
    means: Floats,
    covariances: Floats,
) -> None:
    table, starts, sizes, digital, tuning, shifts, key = rule
    members, correlation = geometry[:2]
    block, contour = new_block(), np.zeros((2, CONTOUR_COLUMNS))
    samples, moments = np.zeros((shifts, RESULTS)), np.zeros(MOMENTS)
    for pair in range(first, last):
        j, k, points = members[0, pair], members[1, pair], sizes[pair]
        samples[:] = 0
        for choice in range(len(where)):
            located, moneyness = where[choice, 0], where[choice, 1]
            floor = max(-_NEGLIGIBLE - max(moneyness[j] ** 2, moneyness[k] ** 2) / 2, LEAST_LOG)
            for index in range(1 + (abs(correlation[pair]) > WEDGE)):
                piece = describe(mgf, geometry, pair, orientations[choice, pair], index, located)
                peak = choose_contour(mgf, float(points), tuning, floor, contour) if piece[0] > CLOSED else -math.inf
                if peak < floor:
                    continue
                weight = (1 - 2 * choice) * math.exp(peak) / (math.pi**2 * points)
                for shift in range(shifts):
                    moments[:] = 0
                    for start in range(starts[pair], starts[pair] + points, BLOCK):
                        stop = min(start + BLOCK, starts[pair] + points)
                        for axis in range(2):
                            offset = random_shift(key, pair, 2 * shift + axis)
                            map_to_contour(block, table[axis, start:stop], offset, digital, contour, axis)
                        log_mgf(block, stop - start, mgf, peak)
                        quadrant(block, stop - start, moments)
                    collect(samples[shift], moments, weight, piece)
        _summarise(samples, means[pair], covariances[pair])


@compiled
def _summarise(samples: Floats, mean: Floats, covariance: Floats) -> None:
    shifts = len(samples)
    for shift in range(shifts):
        for column in range(RESULTS):
            mean[column] += samples[shift, column] / shifts
    entry = 0
    for row in range(3):
        for column in range(row, 3):
            for shift in range(shifts):
                covariance[entry] += (samples[shift, row] - mean[row]) * (samples[shift, column] - mean[column])
            covariance[entry] /= shifts * (shifts - 1)
            entry += 1
