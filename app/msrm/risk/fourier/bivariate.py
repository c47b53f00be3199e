"""Two-dimensional integrals: for each pair, `E[a+ b+]` and its derivatives, with `a = +-x_j` and `b = +-x_k`.

Flipping signs changes `x_j+ x_k+` only by terms of one dimension, so the pair takes whichever quadrant is out of the
money. For a nearly collinear pair that is a thin wedge, `a + b` being small. Its transform would be singular, so it is
the difference of two wide quadrants, `{a > 0, a + b > 0}` less `{b < 0, a + b > 0}`. They share their points, so their
errors cancel as the wedge closes.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from msrm.risk import runtime
from msrm.risk.compiled import compiled, vectorised
from msrm.risk.fourier.contour import COVARIANCE, DRIFT, KAPPA, LAW_COLUMNS, PATH_COLUMNS, VARIANCE, choose_contour
from msrm.risk.fourier.kernels import (
    BLOCK,
    F00,
    F01,
    F1N,
    F10,
    F11,
    F20,
    FN1,
    MASS,
    log_mgf,
    map_to_contour,
    new_block,
    quadrant,
    random_shift,
)
from msrm.risk.fourier.point_sets import Randomisation
from msrm.risk.fourier.standardised import Standardised
from msrm.risk.types import Floats, Ints

# Beyond this correlation, two wide quadrants cost less than one thin one.
_WEDGE = 0.75
# A wedge thinner than this, in standard deviations, holds nothing that a double can see.
_CLOSED = 3e-8
# Starting a thread pays from about this many evaluations, a few milliseconds.
_WORTH_A_THREAD = 500_000

# An orientation has these bits: the first member is flipped, the second is, and the second is the wedge's `a`.
_FIRST, _SECOND, _SWAP = 1, 2, 4
# The results for a pair: its value, derivatives in the two allocations, and the absolute mass of its integrand.
VALUE, SLOPE_J, SLOPE_K, CURVE_JJ, CURVE_JK, CURVE_KK, PAIR_MASS = range(7)

# The roots, columns, drifts, kappas, sd and correlation of a `Standardised`.
_Model: TypeAlias = tuple[Floats, Ints, Floats, Floats, Floats, Floats]


@dataclass(frozen=True)
class QuadrantChoice:
    """An allocation, with the quadrant that each pair takes there. Pairs are in the order of `np.triu_indices`."""

    located: Floats
    moneyness: Floats
    orientation: Ints
    flips: Floats
    """`flips[j, k]` is 1 where `k` is flipped in its pair with `j`."""

    @classmethod
    def at(cls, book: Standardised, allocation: Floats, near: "QuadrantChoice | None") -> "QuadrantChoice":
        """Pairs keep the quadrant that they have in `near` while it is still a good one."""
        size, moneyness = len(allocation), book.moneyness(allocation)
        orientation = np.full(size * (size - 1) // 2, -1) if near is None else near.orientation.copy()
        flips = np.zeros((size, size))
        _orient(moneyness, book.correlation, orientation, flips)
        return cls(book.located(allocation), moneyness, orientation, flips)


def integrate_pairs(
    book: Standardised,
    members: Ints,
    here: QuadrantChoice,
    less: QuadrantChoice | None,
    sizes: Ints,
    draw: Randomisation,
) -> tuple[Floats, Floats]:
    """The results of each pair at `here`, or their difference from those at `less` on the same points.

    Also, for each pair, the upper triangle of the covariance of the estimates of its value and two slopes.
    """
    positions = [here] if less is None else [here, less]
    where = np.array([[p.located, p.moneyness] for p in positions])
    orientations = np.array([p.orientation for p in positions])
    table, starts = draw.rule.tables(sizes)
    means, covariances = np.zeros((len(sizes), 7)), np.zeros((len(sizes), 6))
    model = book.roots, book.columns, book.drifts, book.kappas, book.sd, book.correlation
    rule = table, starts, sizes, draw.rule.digital, draw.rule.tuning, draw.shifts, draw.key

    def work(first: int, last: int) -> None:
        _integrate(first, last, members, model, where, orientations, rule, means, covariances)

    threads = min(runtime.cores(), int(sizes.sum()) * draw.shifts // _WORTH_A_THREAD, len(sizes))
    if threads < 2:
        work(0, len(sizes))
    else:
        cuts = np.linspace(0, len(sizes), 4 * threads + 1).astype(int).tolist()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, cuts[:-1], cuts[1:]))
    return means, covariances


@compiled
def _orient(moneyness: Floats, correlation: Floats, orientation: Ints, flips: Floats) -> None:
    pair = 0
    for j in range(len(moneyness)):
        for k in range(j + 1, len(moneyness)):
            rho, hj, hk, old = correlation[j, k], moneyness[j], moneyness[k], orientation[pair]
            sj, sk = (-1.0 if old & _FIRST else 1.0), (-1.0 if old & _SECOND else 1.0)
            swap = (old & _SWAP) != 0
            if abs(rho) > _WEDGE:
                width = max(math.sqrt(max(2 - 2 * abs(rho), 0.0)) - 2 * _CLOSED, 0.0)
                if old < 0 or sj * hj + sk * hk < -width / 2:
                    sj = math.copysign(1, hj - math.copysign(1, rho) * hk)
                    sk = -sj * math.copysign(1, rho)
                if old < 0 or abs(sk * hk - sj * hj) > 0.5:
                    swap = sk * hk > sj * hj
            elif old < 0 or min(sj * (hj - rho * hk), sk * (hk - rho * hj)) < -0.2:
                sj, sk = math.copysign(1, hj - rho * hk), math.copysign(1, hk - rho * hj)
            orientation[pair] = _FIRST * (sj < 0) + _SECOND * (sk < 0) + _SWAP * (swap and abs(rho) > _WEDGE)
            flips[k, j], flips[j, k] = sj < 0, sk < 0
            pair += 1


@vectorised
def _describe(law: Floats, model: _Model, a: int, b: int, signs: tuple[float, float, float]) -> float:
    """The law of `s0 x_a` and `s1 x_a + s2 x_b`, the second standardised. Returns what it was divided by."""
    roots, columns, drifts, kappas = model[:4]
    s0, s1, s2 = signs
    total = 0.0
    for part in range(len(kappas)):
        first, second = roots[a, columns[part] : columns[part + 1]], roots[b, columns[part] : columns[part + 1]]
        own = cross = other = 0.0
        for i in range(len(first)):
            combined = s1 * first[i] + s2 * second[i]
            own, cross, other = own + first[i] ** 2, cross + first[i] * combined, other + combined**2
        drift = s1 * drifts[a, part] + s2 * drifts[b, part]
        law[part, VARIANCE], law[part, COVARIANCE], law[part, VARIANCE + 1] = own, s0 * cross, other
        law[part, DRIFT], law[part, DRIFT + 1], law[part, KAPPA] = s0 * drifts[a, part], drift, kappas[part]
        total += other + kappas[part] * drift**2
    sd = max(math.sqrt(total), _CLOSED / 2)
    for part in range(len(kappas)):
        law[part, COVARIANCE] /= sd
        law[part, VARIANCE + 1] /= sd * sd
        law[part, DRIFT + 1] /= sd
    return sd


@compiled
def _integrate(
    first: int,
    last: int,
    members: Ints,
    model: _Model,
    where: Floats,
    orientations: Ints,
    rule: tuple[Ints, Ints, Ints, bool, Floats, int, int],
    means: Floats,
    covariances: Floats,
) -> None:
    table, starts, sizes, digital, tuning, shifts, key = rule
    sd, correlation = model[4], model[5]
    block, path, law = new_block(), np.zeros((2, PATH_COLUMNS)), np.zeros((len(model[3]), LAW_COLUMNS))
    samples, sums = np.zeros((shifts, 7)), np.zeros(8)
    for pair in range(first, last):
        j, k, points = members[0, pair], members[1, pair], sizes[pair]
        wedge = abs(correlation[j, k]) > _WEDGE
        samples[:] = 0
        for position in range(len(where)):
            located, moneyness, code = where[position, 0], where[position, 1], orientations[position, pair]
            # What is far below the rarer member's own tail cannot matter to either.
            floor = -min(45 + max(moneyness[j] ** 2, moneyness[k] ** 2) / 2, 700.0)
            for piece in range(1 + wedge):
                # The second piece of a wedge is the first with the members exchanged and `a` negated.
                swapped = ((code & _SWAP) != 0) != (piece == 1)
                sj, sk = (-1.0 if code & _FIRST else 1.0), (-1.0 if code & _SECOND else 1.0)
                a, b, sa, sb = (k, j, sk, sj) if swapped else (j, k, sj, sk)
                turn = 1.0 - 2 * piece
                width = _describe(law, model, a, b, (turn * sa, sa * wedge, sb))
                law[0, DRIFT] = turn * sa * located[a]
                law[0, DRIFT + 1] = (sa * wedge * located[a] + sb * located[b]) / width
                peak = choose_contour(law, float(points), tuning, floor, path) if width > _CLOSED else -math.inf
                if peak < floor:
                    continue
                weight = (1 - 2 * position) * math.exp(peak) / (math.pi**2 * points)
                for shift in range(shifts):
                    sums[:] = 0
                    for start in range(starts[pair], starts[pair] + points, BLOCK):
                        stop = min(start + BLOCK, starts[pair] + points)
                        for axis in range(2):
                            offset = random_shift(key, pair, 2 * shift + axis)
                            map_to_contour(block, table[axis, start:stop], offset, digital, path, axis)
                        log_mgf(block, stop - start, law, peak)
                        quadrant(block, stop - start, sums)
                    _collect(samples[shift], sums, weight, width, turn * wedge, swapped, sa * sd[a], sb * sd[b])
        _summarise(samples, means[pair], covariances[pair])


@compiled
def _collect(
    sample: Floats, sums: Floats, weight: float, width: float, turn: float, swapped: bool, sa: float, sb: float
) -> None:
    """Add a quadrant's moments to a pair's results. `turn` is 0 for a plain quadrant, and +-1 for a wedge's pieces.

    In a wedge, the derivatives have identities of their own: differentiating `1{a + b > 0}` would only add terms that
    cancel. `sa` and `sb` are the members' signed standard deviations.
    """
    slope_a, slope_b, curve_a, curve_b = (SLOPE_J, SLOPE_K, CURVE_JJ, CURVE_KK)
    if swapped:
        slope_a, slope_b, curve_a, curve_b = slope_b, slope_a, curve_b, curve_a
    area = weight * abs(sa * sb)
    side = -1.0 if turn < 0 else 1.0
    sample[VALUE] += area * (width * sums[F11] - 2 * turn * sums[F20])
    sample[slope_a] -= area / sa * side * (width * sums[F01] - turn * sums[F10])
    sample[slope_b] -= area / sb * sums[F10]
    sample[curve_a] += area / (sa * sa) * width * sums[FN1]
    sample[curve_b] += area / (sb * sb) * (turn == 0) * sums[F1N]
    sample[CURVE_JK] += area / (sa * sb) * side * sums[F00]
    sample[PAIR_MASS] += abs(area) * sums[MASS]


@compiled
def _summarise(samples: Floats, mean: Floats, covariance: Floats) -> None:
    shifts = len(samples)
    for shift in range(shifts):
        for column in range(7):
            mean[column] += samples[shift, column] / shifts
    entry = 0
    for row in range(3):
        for column in range(row, 3):
            for shift in range(shifts):
                covariance[entry] += (samples[shift, row] - mean[row]) * (samples[shift, column] - mean[column])
            covariance[entry] /= shifts * (shifts - 1)
            entry += 1


@compiled
def gather(members: Ints, results: Floats, sd: Floats, totals: Floats, masses: Floats, hessian: Floats) -> None:
    """Add up the pairs' results by member. The last entry of `totals` and of `masses` is the value's."""
    value = mass = 0.0
    for pair in range(len(results)):
        j, k, found = members[0, pair], members[1, pair], results[pair]
        value, mass = value + found[VALUE], mass + found[PAIR_MASS]
        for member, slope, curve in ((j, found[SLOPE_J], found[CURVE_JJ]), (k, found[SLOPE_K], found[CURVE_KK])):
            totals[member] += slope
            masses[member] += abs(slope) + found[PAIR_MASS] / sd[member]
            hessian[member, member] += curve
        hessian[j, k] += found[CURVE_JK]
        hessian[k, j] += found[CURVE_JK]
    totals[-1] += value
    # The rounding of a long sum grows with the root of its length.
    masses[-1] += mass * math.sqrt(1 + len(results) / 1000)


@vectorised
def propagate(members: Ints, covariances: Floats, influence: Floats, moments: Floats, scores: Floats) -> None:
    """Carry each pair's covariance to the outputs. `influence` has a row for each slope, and the value's row last.

    Adds to `moments` the sum over pairs of each output's variance, and of its square. A pair's score is the root of the
    sum over outputs of the squared variance, which is close to the largest.
    """
    value, variances, squares = influence[-1], moments[0], moments[1]
    for pair in range(len(scores)):
        first, second = influence[members[0, pair]], influence[members[1, pair]]
        vv, vj, vk = covariances[pair, 0], 2 * covariances[pair, 1], 2 * covariances[pair, 2]
        jj, jk, kk = covariances[pair, 3], 2 * covariances[pair, 4], covariances[pair, 5]
        score = 0.0
        for i in range(len(value)):
            v, j, k = value[i], first[i], second[i]
            variance = abs(v * (vv * v + vj * j + vk * k) + j * (jj * j + jk * k) + k * (kk * k))
            variances[i] += variance
            squares[i] += variance * variance
            score += variance * variance
        scores[pair] = math.sqrt(score)
