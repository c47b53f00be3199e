"""The indicator of a loss above the threshold, as a Fourier integral that is cut off smoothly.

`1{x > 0} = 1/2 + integral of sin(u x) / (pi u) du` over `u > 0`: Wan, (16). The paper cuts it off sharply, in (17).
Under the window `(1 + u^2 / 2) exp(-u^2 / 2)` it is `N(x) + x n(x) / 2`, for the normal distribution `N` and density
`n`. That is bounded whatever the loss, and has a bias of fourth order in the bandwidth, which is the unit of `x`.
Every sample is read at all `BANDWIDTHS`, each half the last, of which the final one is the sharp step. So the
bandwidth is chosen afterwards, from what the cut-off is seen to remove.
"""

import numpy as np
from scipy import special

from msrm.risk.compiled import compiled
from msrm.risk.types import LEAST, Floats

# From four times the loss's spread down to a few millionths of it.
BANDWIDTHS = 22
SHARP = BANDWIDTHS - 1
# The smoothed step, an even wavelet that only an atom or a spike at the threshold excites, and a density's kernel.
KERNELS = 3
STEP, SPIKE, DENSITY = range(KERNELS)
# The kernels are tabulated up to this many bandwidths, where they differ from the sharp step by under 1e-7.
_REACH = 7.0
_CELLS_PER_UNIT = 128
# A bandwidth's bias is what all the finer ones would still change. Each changes a sixteenth as much as the last where
# the density is smooth, but 0.71 as much at a straddle's peak. The first is not relied on.
_DECAY_RANGE = (0.25, 0.75)
# Standard errors taken off each change. Noise that passed for bias would drive the choice to the sharp step.
_NOISE = 1.0
# A finer bandwidth overrules that estimate where it differs by this many standard errors.
_SIGNIFICANT = 3.0


def _table() -> Floats:
    x = np.arange(_REACH * _CELLS_PER_UNIT + 2) / _CELLS_PER_UNIT
    bell = np.exp(-x * x / 2)
    density = bell / np.sqrt(2 * np.pi)
    return np.column_stack([x * density / 2 - special.ndtr(-x), (1 - 2 * x**2 + x**4 / 3) * bell, density])


_TABLE = _table()


def bandwidths(spread: float) -> Floats:
    """`4 spread / 2^k` for each index `k`."""
    return 4 * spread * 0.5 ** np.arange(BANDWIDTHS)


def add_terms(sums: Floats, squares: Floats, excesses: Floats, signs: Floats, spread: float) -> None:
    """Adds each scenario's term `sum_e signs_e kernel(excess_e / bandwidth)` to `sums`, and the step's square too.

    `excesses` are estimates of the loss less the threshold, with shape (replications, scenarios, estimates). `sums`
    has shape (replications, kernels, bandwidths), and `squares` (bandwidths,).
    """
    _add_terms(sums, squares, excesses / bandwidths(spread)[0], signs, _TABLE)


def truncation_biases(levels: list[Floats]) -> Floats:
    """An estimate of each bandwidth's bias, from each level's means by (replications, kernels, bandwidths).

    If the last halving changed the probability by `c`, and changes fall by the factor `q`, the rest add up to
    `c q / (1 - q)`. The two widest have nothing to go by. This is an extrapolation, derived here, and no bound.
    """
    steps = _beyond([np.diff(level[:, STEP]) for level in levels], _NOISE)
    changes = np.hypot(steps, _beyond([level[:, SPIKE, 1:] for level in levels], _NOISE) / 2)
    decay = np.clip(changes[1:] / np.maximum(changes[:-1], LEAST), *_DECAY_RANGE)
    biases = np.concatenate([[np.inf, np.inf], changes[1:] * decay / (1 - decay)])
    gaps = _beyond([level[:, STEP, None, :] - level[:, STEP, :, None] for level in levels], _SIGNIFICANT)
    atoms = _beyond([level[:, SPIKE] for level in levels], _SIGNIFICANT) / 2
    biases = np.maximum(biases, np.triu(np.maximum(gaps, atoms), 1).max(axis=1))
    biases[SHARP] = 0
    return np.asarray(biases)


def _beyond(levels: list[Floats], errors: float) -> Floats:
    """What is left of the size of a sum over levels, after this many of its standard errors."""
    error = np.sqrt(sum(level.var(axis=0, ddof=1) / len(level) for level in levels))
    return np.asarray(np.maximum(np.abs(sum(level.mean(axis=0) for level in levels)) - errors * error, 0))


@compiled
def _add_terms(sums: Floats, squares: Floats, excesses: Floats, signs: Floats, table: Floats) -> None:
    # Most bandwidths see the sharp step, so it is summed once, and each adds only how it differs.
    differs = np.zeros(BANDWIDTHS)
    for replication in range(len(excesses)):
        sharp_sum, sharp_squares = 0.0, 0.0
        for scenario in range(excesses.shape[1]):
            sharp, depth = 0.0, 0
            for estimate in range(len(signs)):
                x, sign = excesses[replication, scenario, estimate], signs[estimate]
                sharp += sign * (x > 0)
                side, place, index = sign if x > 0 else -sign, abs(x) * _CELLS_PER_UNIT, 0
                while index < SHARP and place < _REACH * _CELLS_PER_UNIT:
                    cell = int(place)
                    right = place - cell
                    left = 1 - right
                    differs[index] += side * (left * table[cell, STEP] + right * table[cell + 1, STEP])
                    for kernel in range(SPIKE, DENSITY + 1):
                        height = left * table[cell, kernel] + right * table[cell + 1, kernel]
                        sums[replication, kernel, index] += sign * height
                    place, index = 2 * place, index + 1
                depth = max(depth, index)
            sharp_sum += sharp
            sharp_squares += sharp * sharp
            for index in range(depth):
                sums[replication, STEP, index] += differs[index]
                squares[index] += differs[index] * (differs[index] + 2 * sharp)
                differs[index] = 0.0
        for index in range(BANDWIDTHS):
            sums[replication, STEP, index] += sharp_sum
            squares[index] += sharp_squares
