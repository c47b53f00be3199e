"""Books whose loss is a sum of functions of one normal score each, and a table of those functions to search in."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from msrm.risk.compiled import compiled, elementary
from msrm.risk.types import TINY, Floats, Ints
from msrm.risk.var_cvar.rqmc import OutputGroup

# The table's range in standard deviations, and its grid.
REACH, _CELLS_PER_UNIT = 10.0, 128
GRID = np.linspace(-REACH, REACH, int(2 * REACH * _CELLS_PER_UNIT) + 1)
# More crossings than this on one line are left inside a stratum, which costs variance and no bias.
_MOST_CROSSINGS = 12
# A crossing is looked for this long, or until it is known to this much of a standard deviation.
_ROOT_STEPS, _CLOSE = 32, 1e-5
# Or until the loss there is within this share of the band's width.
_BAND_SHARE = 1 / 16
# A step of the secant that leaves this share of the residual has stalled.
_STALLED = 0.9
_PEAK_STEPS = 10
# The rows of a line's nodes: the position, the table's loss there, and whether it is a kink.
_AT, _LOSS, _IS_KINK = range(3)


class Kinks(NamedTuple):
    """Score `indices[k]` has a corner or a sharp bend at `places[k]`, as at the strike of an expiring option."""

    indices: Ints
    places: Floats


NO_KINKS = Kinks(np.empty(0, dtype=np.int64), np.empty(0))


class SeparableBook(ABC):
    """The loss is `L = sum_i f_i(x_i)`, with `x = loadings @ z` for a standard normal `z`.

    `loadings` has shape (scores, rank), and each row has length 1.
    """

    loadings: Floats
    groups: dict[str, OutputGroup]
    cost: float
    """The work of evaluating one draw."""
    kinks: Kinks = NO_KINKS
    owners: Ints
    """By quantity: the one score that it depends on, or -1."""
    likelihood_ratio_columns: Ints
    """The quantities that `likelihood_ratio` gives a second form of."""

    @abstractmethod
    def curves(self) -> Floats:
        """Each `f_i` on the `GRID`."""

    @abstractmethod
    def evaluate(self, scores: Floats) -> tuple[Floats, Floats]:
        """From `x` with shape (draws, scores): the exact losses, and the quantities of `groups` by columns."""

    @abstractmethod
    def likelihood_ratio(self, scores: Floats, quantities: Floats) -> tuple[Floats, Floats, Floats]:
        """`direct`, `score` and `rise`, such that a quantity has the tail mean of `direct + (L - VaR) score`.

        All have shape (draws, likelihood_ratio_columns). They come from Gaussian integration by parts: for the
        correlation `C` of `x`, `E[g(x_i) dL/dx_i; L > v] = E[(L - v)+ (g(x_i) (C^-1 x)_i - g'(x_i))]`.
        `rise` is `f_i(x_i) - min f_i` for that `i`, or infinite for a quantity that has no single `i`.
        """


class LossTable:
    """A separable function, interpolated linearly. It guides the sampling, and no estimate is read from it."""

    def __init__(self, curves: Floats, kinks: Kinks = NO_KINKS) -> None:
        """`curves` has shape (scores, points), on the `GRID`."""
        self._curves, self.kinks = np.ascontiguousarray(curves), kinks
        bends = np.abs(np.diff(curves, 2))
        self.kinked = bool(np.abs(np.diff(curves, 4)).max() > bends.max() / 2)
        # A smooth bend counts by its density. The corner of a flat payoff may be the whole tail's edge, however rare.
        nodes = np.clip(GRID.searchsorted(kinks.places)[:, None] - [2, 1], 0, bends.shape[1] - 1).astype(np.int64)
        corners = bends[kinks.indices[:, None], nodes].sum(axis=1)
        self._error = float(np.max(corners, initial=(bends * np.exp(-np.square(GRID[1:-1]) / 2)).max())) / 4

    def values(self, scores: Floats) -> Floats:
        """`sum_i f_i(x_i)` for each row of `scores`."""
        return _values(self._curves, np.ascontiguousarray(scores))

    def shares(self, scores: Floats, chosen: Ints) -> Floats:
        """For each row of `scores`, the `chosen` one's share of the squares of `(f_i(x_i) - f_i(0))+`.

        The shares of all the scores add up to 1, and are equal where none loses.
        """
        return _shares(self._curves, scores, chosen)

    def slopes(self, scores: Floats) -> Floats:
        """Each `f_i'(x_i)`, in the shape of `scores`."""
        cells = np.clip((scores + REACH) * _CELLS_PER_UNIT, 0, len(GRID) - 2).astype(np.int64)
        rows = np.arange(len(self._curves))
        return np.asarray(self._curves[rows, cells + 1] - self._curves[rows, cells]) * _CELLS_PER_UNIT

    def curves_at(self, places: Floats) -> tuple[Floats, Floats]:
        """Each `f_i` at these places, with shape (scores, places), and its greatest value anywhere."""
        return np.array([np.interp(places, GRID, curve) for curve in self._curves]), self._curves.max(axis=1)

    def strata(self, bases: Floats, directions: Floats, nodes: Floats, low: float, high: float) -> tuple[Ints, Floats]:
        """Cuts each line `base + t * direction` where the loss crosses `low` or `high`, and at kinks above `low`.

        `bases` and `directions` have shape (lines, scores). Crossings are looked for between the kinks and the rising
        `nodes`. Returns the line of each stratum and its upper end in `t`, which is infinite for a line's last.
        """
        kinks = len(self.kinks.places)
        lines = np.empty(len(bases) * (_MOST_CROSSINGS + kinks + 1), dtype=np.int64)
        ends, work = np.empty(len(lines)), np.empty((3, len(nodes) + kinks))
        thresholds, within = [low], 0.0
        if high > low:
            # Widened by the table's error, so that no sliver of the wrong side hides in a large stratum. A flat payoff
            # makes the band itself large, and then the margin above it must be a stratum of its own.
            thresholds = [low - self._error, *([high] if self.kinked else []), high + self._error]
            within = (high - low + (0 if self.kinked else 2 * self._error)) * _BAND_SHARE
        levels = np.array(thresholds)
        count = _strata(self._curves, self.kinks, bases, directions, nodes, levels, within, lines, ends, work)
        return lines[:count], ends[:count]


@elementary
def _look_up(curves: Floats, i: int, score: float) -> float:
    place = (score + REACH) * _CELLS_PER_UNIT
    cell = np.uint32(min(max(place, 0.0), len(GRID) - 2.0))
    left: float = curves[i, cell]
    return float(left + (place - float(cell)) * (curves[i, cell + np.uint32(1)] - left))


@elementary
def _along(curves: Floats, bases: Floats, directions: Floats, line: int, t: float) -> float:
    total = 0.0
    for i in range(len(curves)):
        total += _look_up(curves, i, bases[line, i] + t * directions[line, i])
    return total


@compiled
def _shares(curves: Floats, scores: Floats, chosen: Ints) -> Floats:
    shares, squares = np.empty(len(scores)), np.empty(len(curves))
    for draw in range(len(scores)):
        for i in range(len(curves)):
            squares[i] = max(_look_up(curves, i, scores[draw, i]) - curves[i, curves.shape[1] // 2], TINY) ** 2
        shares[draw] = squares[chosen[draw]] / squares.sum()
    return shares


@compiled
def _values(curves: Floats, scores: Floats) -> Floats:
    values = np.empty(len(scores))
    for draw in range(len(scores)):
        values[draw] = _along(curves, scores, scores, draw, 0.0)
    return values


@compiled
def _strata(
    curves: Floats,
    kinks: Kinks,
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
        used = _merge_nodes(kinks.indices, kinks.places, bases, directions, line, nodes, work)
        for k in range(used):
            work[_LOSS, k] = _along(curves, bases, directions, line, work[_AT, k])
        for k in range(1, used - 1):
            if work[_LOSS, k - 1] < work[_LOSS, k] >= work[_LOSS, k + 1]:
                _climb(curves, bases, directions, line, work, k, thresholds[0], thresholds[-1])
        crossings, last = 0, -np.inf
        for k in range(used - 1):
            if work[_IS_KINK, k] and work[_LOSS, k] > thresholds[0]:
                last = max(work[_AT, k], last)
                lines[count], ends[count] = line, last
                count += 1
            rising = work[_LOSS, k + 1] > work[_LOSS, k]
            for turn in range(len(thresholds)):
                threshold = thresholds[turn if rising else -1 - turn]
                if (work[_LOSS, k] > threshold) != (work[_LOSS, k + 1] > threshold) and crossings < _MOST_CROSSINGS:
                    last = max(_root(curves, bases, directions, line, work, k, threshold, within), last)
                    lines[count], ends[count] = line, last
                    count, crossings = count + 1, crossings + 1
        lines[count], ends[count] = line, np.inf
        count += 1
    return count


@elementary
def _merge_nodes(
    indices: Ints, places: Floats, bases: Floats, directions: Floats, line: int, nodes: Floats, work: Floats
) -> int:
    """Writes the `nodes` and the kinks between them in order, and returns how many that is."""
    used = len(nodes)
    for k in range(used):
        work[_AT, k], work[_IS_KINK, k] = nodes[k], 0.0
    for kink in range(len(places)):
        at = (places[kink] - bases[line, indices[kink]]) / directions[line, indices[kink]]
        if nodes[0] < at < nodes[-1]:
            k = used
            while work[_AT, k - 1] > at:
                work[_AT, k], work[_IS_KINK, k] = work[_AT, k - 1], work[_IS_KINK, k - 1]
                k -= 1
            work[_AT, k], work[_IS_KINK, k] = at, 1.0
            used += 1
    return used


@elementary
def _climb(
    curves: Floats, bases: Floats, directions: Floats, line: int, work: Floats, k: int, low: float, high: float
) -> None:
    """Move node `k` up its peak, which may rise above the thresholds between two nodes, as a long straddle's does."""
    left, top, right = work[_LOSS, k - 1], work[_LOSS, k], work[_LOSS, k + 1]
    start, at, end = work[_AT, k - 1], work[_AT, k], work[_AT, k + 1]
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
    work[_AT, k], work[_LOSS, k] = at, top


@elementary
def _root(
    curves: Floats, bases: Floats, directions: Floats, line: int, work: Floats, k: int, threshold: float, within: float
) -> float:
    """Between nodes `k` and `k + 1`, by the Illinois rule, and by halving where that stalls on a flat payoff.

    It treats both ends alike, so mirrored lines agree.
    """
    start, end = work[_AT, k], work[_AT, k + 1]
    left, right = work[_LOSS, k] - threshold, work[_LOSS, k + 1] - threshold
    at, side, stalled = start, 0, False
    for _ in range(_ROOT_STEPS):
        at = start + (end - start) * (0.5 if stalled else left / (left - right))
        value = _along(curves, bases, directions, line, at) - threshold
        if abs(value) <= within or end - start < _CLOSE:
            break
        stalled = abs(value) > _STALLED * abs(left if (value > 0) == (left > 0) else right)
        if (value > 0) == (left > 0):
            start, left, right, side = at, value, right / 2 if side < 0 else right, -1
        else:
            end, right, left, side = at, value, left / 2 if side > 0 else left, 1
    return float(at)
