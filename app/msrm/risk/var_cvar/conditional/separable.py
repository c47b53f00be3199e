"""Books whose loss is a sum of functions of one normal score each, and a table of those functions to search in."""

from abc import ABC, abstractmethod

import numpy as np

from msrm.risk.compiled import compiled, elementary
from msrm.risk.types import Floats, Ints
from msrm.risk.var_cvar.rqmc import OutputGroup

_REACH = 10.0
_STEP = 1 / 128
GRID = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
# More crossings than this on one line are left inside a stratum, which costs variance and no bias.
_MOST_CUTS = 12
# A cut is looked for this long, or until it is known to this much of a standard deviation.
_ROOT_STEPS, _CLOSE = 32, 1e-5
_PEAK_STEPS = 10


class SeparableBook(ABC):
    """The loss is the sum of `f_i(x_i)`, with `x = loadings @ z` for a standard normal `z`. Each row has length 1."""

    loadings: Floats
    groups: dict[str, OutputGroup]
    cost: float
    """The work of evaluating one draw."""

    @abstractmethod
    def curves(self) -> tuple[Floats, Floats | None]:
        """Each `f_i` on `GRID`, and the same for a sensitivity that is such a sum and should be integrated well."""

    @abstractmethod
    def evaluate(self, scores: Floats) -> tuple[Floats, Floats]:
        """Draws by `x` to the exact losses, and draws by the quantities of `groups`."""


class LossTable:
    """A separable function, interpolated linearly. It guides the sampling, and no estimate is read from it."""

    def __init__(self, curves: Floats) -> None:
        self._curves = np.ascontiguousarray(curves)
        bends = np.abs(np.diff(curves, 2)) * np.exp(-np.square(GRID[1:-1]) / 2)
        self._error = float(bends.max()) / 4
        self.kinked = bool(np.abs(np.diff(curves, 4)).max() > np.abs(np.diff(curves, 2)).max() / 2)

    def values(self, scores: Floats) -> Floats:
        return _values(self._curves, np.ascontiguousarray(scores))

    def slopes(self, scores: Floats) -> Floats:
        cells = np.clip((scores + _REACH) / _STEP, 0, len(GRID) - 2).astype(np.int64)
        rows = np.arange(len(self._curves))
        return np.asarray(self._curves[rows, cells + 1] - self._curves[rows, cells]) / _STEP

    def strata(self, bases: Floats, directions: Floats, nodes: Floats, low: float, high: float) -> tuple[Ints, Floats]:
        """Cut each line `base + t * direction` where it crosses `low` or `high`, looking first at the `nodes`.

        Returns the line of each stratum and its upper end in `t`, which is infinite for a line's last.
        """
        lines = np.empty(len(bases) * (_MOST_CUTS + 1), dtype=np.int64)
        ends, work = np.empty(len(lines)), np.empty((2, len(nodes)))
        thresholds, within = [low], 0.0
        if high > low:
            # Widened by the table's error, so that no sliver of the wrong side hides in a large stratum. A flat payoff
            # makes the band itself large, and then the margin above it must be a stratum of its own.
            thresholds = [low - self._error, *([high] if self.kinked else []), high + self._error]
            within = (high - low + (0 if self.kinked else 2 * self._error)) / 16
        count = _strata(self._curves, bases, directions, nodes, np.array(thresholds), within, lines, ends, work)
        return lines[:count], ends[:count]


@elementary
def _along(curves: Floats, bases: Floats, directions: Floats, line: int, t: float) -> float:
    total, last = 0.0, curves.shape[1] - 2.0
    for i in range(len(curves)):
        place = (bases[line, i] + t * directions[line, i] + _REACH) * (1 / _STEP)
        cell = np.uint32(min(max(place, 0.0), last))
        left = curves[i, cell]
        total += left + (place - float(cell)) * (curves[i, cell + np.uint32(1)] - left)
    return total


@compiled
def _values(curves: Floats, scores: Floats) -> Floats:
    values = np.empty(len(scores))
    for draw in range(len(scores)):
        values[draw] = _along(curves, scores, scores, draw, 0.0)
    return values


@compiled
def _strata(
    curves: Floats,
    bases: Floats,
    directions: Floats,
    nodes: Floats,
    thresholds: Floats,
    within: float,
    lines: Ints,
    ends: Floats,
    work: Floats,
) -> int:
    count = 0
    for line in range(len(bases)):
        for k in range(len(nodes)):
            work[0, k], work[1, k] = nodes[k], _along(curves, bases, directions, line, nodes[k])
        for k in range(1, len(nodes) - 1):
            if work[1, k - 1] < work[1, k] >= work[1, k + 1]:
                _climb(curves, bases, directions, line, work, k, thresholds[0], thresholds[-1])
        first = count
        for k in range(len(nodes) - 1):
            rising = work[1, k + 1] > work[1, k]
            for turn in range(len(thresholds)):
                threshold = thresholds[turn if rising else -1 - turn]
                if (work[1, k] > threshold) != (work[1, k + 1] > threshold) and count - first < _MOST_CUTS:
                    root = _root(curves, bases, directions, line, work, k, threshold, within)
                    lines[count], ends[count] = line, max(root, ends[count - 1]) if count > first else root
                    count += 1
        lines[count], ends[count] = line, np.inf
        count += 1
    return count


@elementary
def _climb(
    curves: Floats, bases: Floats, directions: Floats, line: int, work: Floats, k: int, low: float, high: float
) -> None:
    """Move node `k` up its peak, which may rise above the thresholds between two nodes, as a long straddle's does."""
    left, top, right = work[1, k - 1], work[1, k], work[1, k + 1]
    start, at, end = work[0, k - 1], work[0, k], work[0, k + 1]
    for _ in range(_PEAK_STEPS):
        if top > high or 3 * top - left - right < low:
            break
        before, after = (start + at) / 2, (at + end) / 2
        early, late = _along(curves, bases, directions, line, before), _along(curves, bases, directions, line, after)
        if early > max(top, late):
            at, top, end, right = before, early, at, top
        elif late > top:
            at, top, start, left = after, late, at, top
        else:
            start, left, end, right = before, early, after, late
    work[0, k], work[1, k] = at, top


@elementary
def _root(
    curves: Floats, bases: Floats, directions: Floats, line: int, work: Floats, k: int, threshold: float, within: float
) -> float:
    """Between nodes `k` and `k + 1`, by the Illinois rule, and by halving where that stalls on a flat payoff.

    It treats both ends alike, so mirrored lines agree.
    """
    start, end, left, right = work[0, k], work[0, k + 1], work[1, k] - threshold, work[1, k + 1] - threshold
    at, side, stalled = start, 0, False
    for _ in range(_ROOT_STEPS):
        at = start + (end - start) * (0.5 if stalled else left / (left - right))
        value = _along(curves, bases, directions, line, at) - threshold
        if abs(value) <= within or end - start < _CLOSE:
            break
        stalled = abs(value) > 0.9 * abs(left if (value > 0) == (left > 0) else right)
        if (value > 0) == (left > 0):
            start, left, right, side = at, value, right / 2 if side < 0 else right, -1
        else:
            end, right, left, side = at, value, left / 2 if side > 0 else left, 1
    return float(at)
