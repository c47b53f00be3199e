"""The indicator of a loss above the threshold, as a Fourier integral that is cut off smoothly.

`1{x > 0} = 1/2 + integral of sin(u x) / (pi u) du`. Under the window `(1 + u^2 / 2) exp(-u^2 / 2)` that is
`N(x) + x n(x) / 2`, for the normal distribution `N` and its density `n`: bounded whatever the loss, and with a bias of
fourth order in the bandwidth. Every sample is read at a whole ladder of bandwidths, each half the last, and the
final rung is the sharp step. So the bandwidth is chosen afterwards, from what the cut-off is seen to remove.
"""

import numpy as np
from scipy import special

from msrm.risk.compiled import compiled
from msrm.risk.types import Floats

# From four times the loss's spread down to a few millionths of it.
BANDWIDTHS = 22
SHARP = BANDWIDTHS - 1
# The smoothed step, an even wavelet that only an atom or a spike at the threshold excites, and a density's kernel.
STEP, SPIKE, DENSITY = range(3)
_REACH = 7.0
_CELLS_PER_UNIT = 128
# A rung's bias is what all the finer rungs would still change. Each changes a sixteenth as much as the last where
# the density is smooth, but 0.71 as much at a straddle's peak. The first is not relied on.
_DECAY_RANGE = (0.25, 0.75)
# Standard errors taken off each change. Noise that passed for bias would drive the choice to the sharp step.
_NOISE = 1.0
# A finer rung overrules that estimate where it differs by this many standard errors.
_SIGNIFICANT = 3.0


def _table() -> Floats:
    x = np.arange(_REACH * _CELLS_PER_UNIT + 2) / _CELLS_PER_UNIT
    bell = np.exp(-x * x / 2)
    density = bell / np.sqrt(2 * np.pi)
    return np.column_stack([x * density / 2 - special.ndtr(-x), (1 - 2 * x**2 + x**4 / 3) * bell, density])


_TABLE = _table()


def bandwidths(spread: float) -> Floats:
    return 4 * spread * 0.5 ** np.arange(BANDWIDTHS)


def add_terms(sums: Floats, squares: Floats, excesses: Floats, signs: Floats, spread: float) -> None:
    """`excesses` is replications by scenarios by estimates of the loss less the threshold. A scenario's term is the
    sum of `signs` times a kernel. `sums` is replications by kernels by rungs, and `squares` is for the step."""
    _add_terms(sums, squares, excesses / bandwidths(spread)[0], signs, _TABLE)


def truncation_biases(levels: list[Floats]) -> Floats:
    """For each rung, from each level's replications by kernels by rungs. The two widest have nothing to go by."""
    steps = _beyond([np.diff(level[:, STEP]) for level in levels], _NOISE)
    changes = np.hypot(steps, _beyond([level[:, SPIKE, 1:] for level in levels], _NOISE) / 2)
    decay = np.clip(changes[1:] / np.maximum(changes[:-1], 1e-300), *_DECAY_RANGE)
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
    # Most rungs see the sharp step, so it is summed once, and each rung adds only how it differs.
    differs = np.zeros(BANDWIDTHS)
    for replication in range(len(excesses)):
        sharp_sum, sharp_squares = 0.0, 0.0
        for scenario in range(excesses.shape[1]):
            sharp, depth = 0.0, 0
            for estimate in range(len(signs)):
                x, sign = excesses[replication, scenario, estimate], signs[estimate]
                sharp += sign * (x > 0)
                side, place, bandwidth_index = sign if x > 0 else -sign, abs(x) * _CELLS_PER_UNIT, 0
                while bandwidth_index < SHARP and place < _REACH * _CELLS_PER_UNIT:
                    cell = int(place)
                    right = place - cell
                    left = 1 - right
                    differs[bandwidth_index] += side * (left * table[cell, STEP] + right * table[cell + 1, STEP])
                    for kernel in range(SPIKE, DENSITY + 1):
                        height = left * table[cell, kernel] + right * table[cell + 1, kernel]
                        sums[replication, kernel, bandwidth_index] += sign * height
                    place, bandwidth_index = 2 * place, bandwidth_index + 1
                depth = max(depth, bandwidth_index)
            sharp_sum += sharp
            sharp_squares += sharp * sharp
            for bandwidth_index in range(depth):
                sums[replication, STEP, bandwidth_index] += differs[bandwidth_index]
                squares[bandwidth_index] += differs[bandwidth_index] * (differs[bandwidth_index] + 2 * sharp)
                differs[bandwidth_index] = 0.0
        for bandwidth_index in range(BANDWIDTHS):
            sums[replication, STEP, bandwidth_index] += sharp_sum
            squares[bandwidth_index] += sharp_squares
