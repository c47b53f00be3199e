"""The optimum of hinges along any directions on scenarios, by smoothing. The method is derived here.

Each `x+` is replaced by `(x + r) / 2`, with `r = sqrt(x^2 + s^2)`, and Newton's method follows the optimum while the
width `s` shrinks to rounding. The slope `x / r` of each kink is kept as a dual variable `w`, and the curvature is
`(1 - w x / r) / (2 r)`. With that, a step lands on a kink where the plain Newton step would overshoot it. Scenarios far
from a kink are taken in groups, which are split as the kink comes near.
"""

import numpy as np
import scipy
from scipy import linalg

from msrm.risk.allocation.box import clip_to_box
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.allocation.sampling.directions import gram
from msrm.risk.allocation.sampling.exact import piecewise_linear
from msrm.risk.allocation.sampling.exact.optimum import ExactSolver, ObliqueTies, SampleOptimum, SampleProblem
from msrm.risk.allocation.sampling.exact.scenario_groups import ScenarioGroups
from msrm.risk.allocation.sqp.subproblem import sqp_step
from msrm.risk.losses.base import Term, sparse_rows
from msrm.risk.runtime import report
from msrm.risk.types import EPSILON, LEAST, Floats, Mask

# Widths are relative to each hinge's length. The last leaves four digits of `x / r` above rounding.
_FIRST_WIDTH, _LAST_WIDTH = 0.3, 1e-12
# The width is divided by this each time that Newton's method has caught up, and by its square if that took two steps.
_SHRINKING = 5.0
# It has caught up when a step moves no `x` by more than this share of its `r`. The second is for the last width.
_CAUGHT_UP, _SETTLED = 0.5, 0.02
# Several times the most that random books have needed, and for one step's line search enough to reach rounding.
_MAX_STEPS, _HALVINGS = 1000, 50
# No step moves a member by more than this many of the largest length. It keeps steps along flat directions finite.
_MAX_MOVE = 10.0
# A dual variable goes at most this share of the way to -1 or 1, where its kink would lose its curvature.
_DUAL_STEP = 0.99
# A scenario this near a kink, relative to the hinge's length, is on it. It is well above what the last width leaves.
_ON_KINK = 1e-9


def solve_oblique(posed: SampleProblem) -> SampleOptimum:
    """20 to 60 Newton steps on the groups, and about 10 passes over the scenarios for each hinge. No start is used."""
    path, steps, taken = _SmoothingPath(posed), 0, 0
    path.split_groups()
    if path.allows_no_shortfall:
        path.cover_every_scenario()
        return path.optimum(steps)
    while steps < _MAX_STEPS:
        report("solving the sample", steps)
        steps, taken, last = steps + 1, taken + 1, path.width == _LAST_WIDTH
        if path.step() > (_SETTLED if last else _CAUGHT_UP):
            continue
        path.shrink(_SHRINKING**2 if taken <= 2 else _SHRINKING)
        if not path.split_groups() and last:
            break
        taken = 0
    return path.optimum(steps)


SOLVER = ExactSolver(solve_oblique, frozenset({Term.OBLIQUE_HINGE}), piecewise_linear.SOLVER.optional)


class _SmoothingPath:
    """`point` and the bounds are capital less the mean loss, so that a large mean costs no digits."""

    def __init__(self, posed: SampleProblem) -> None:
        problem, loss, mean, sd = posed.problem, posed.problem.loss, posed.sample.mean, posed.sample.sd
        assert loss.hinges is not None
        self.posed, self.hinges, self.directions = posed, loss.hinges, loss.hinges.directions
        self.rows, self.transposed = sparse_rows(self.directions), self.directions.T.tocsr()
        self.groups, self.duals = ScenarioGroups(self.hinges, posed.sample), np.zeros(len(self.hinges.weights))
        self.point, self.lower, self.upper = posed.feasible(mean) - mean, problem.lower - mean, problem.upper - mean
        self.total = None if problem.total is None else problem.total - mean.sum()
        self.slopes = loss.slopes + loss.pooled_slope + problem.risk_tolerance
        self.constant = loss.constant - problem.threshold - problem.risk_tolerance * mean.sum()
        self.least_lengths = np.where(sd > 0, sd, sd[sd > 0].min() if sd.any() else np.abs(mean).max() or 1.0)
        self.width, self.lengths = _FIRST_WIDTH, self.least_lengths + np.abs(self.point)
        # What smoothing added to the expected loss where this width began. Without it a tight limit can be met.
        self.added: float | None = None

    def shrink(self, factor: float) -> None:
        self.width, self.added = max(self.width / factor, _LAST_WIDTH), None
        self.lengths = self.least_lengths + np.abs(self.point)

    @property
    def allows_no_shortfall(self) -> bool:
        """Whether the limit is 0, with no credit for a surplus. Then nothing pulls a smooth path back to the kinks."""
        resolution = _LAST_WIDTH * self.hinges.weights @ (self.directions @ self.lengths)
        return bool(self.total is None and not self.slopes.any() and self.constant > -resolution)

    def cover_every_scenario(self) -> None:
        """The least total at which each hinge covers its worst scenario: a linear program with one row a hinge."""
        worst, unit = np.full(len(self.hinges.weights), -np.inf), self.lengths.max()
        np.maximum.at(worst, self.groups.hinge, self.groups.high)
        bounds = np.column_stack([self.lower, self.upper]) / unit
        found = scipy.optimize.linprog(np.ones(len(bounds)), -self.directions, -worst / unit, bounds=bounds)
        if not found.success:
            raise FloatingPointError(found.message)
        self.point, self.width = np.clip(found.x * unit, self.lower, self.upper), _LAST_WIDTH
        self.split_groups()
        self.duals[:] = 1

    def _by_group(self, members: Floats) -> Floats:
        return np.asarray(self.directions @ members)[self.groups.hinge]

    def _by_hinge(self, values: Floats) -> Floats:
        """The sum of `weight * values` over each hinge's groups."""
        return np.asarray(np.bincount(self.groups.hinge, self.groups.weight * values, len(self.hinges.weights)), float)

    def _gradient(self, shares: Floats) -> Floats:
        """Of the constraint, where this share of each group falls short."""
        return np.asarray(-(self.transposed @ (self.hinges.weights * self._by_hinge(shares))) - self.slopes)

    def split_groups(self) -> bool:
        """Until those near a kink are narrower than the smoothing. Whether any had to be split."""
        groups, kinks, widths = self.groups, self.directions @ self.point, self.width * (self.directions @ self.lengths)
        count = len(groups.hinge)
        while True:
            spread, kink = groups.high - groups.low, kinks[groups.hinge]
            near = (groups.low - spread / 2 < kink) & (kink < groups.high + spread / 2)
            if not (chosen := near & (spread > widths[groups.hinge])).any():
                return len(groups.hinge) > count
            groups.split(chosen)
            new = slice(len(chosen) - int(chosen.sum()), None)
            x = groups.mean[new] - kinks[groups.hinge[new]]
            self.duals = np.append(self.duals[~chosen], x / np.hypot(x, widths[groups.hinge[new]]))

    def step(self) -> float:
        """One damped Newton step. Returns how far from the path it began: the largest `|change in x| / r` that the
        whole step asked for, or the constraint's value over the summed widths.
        """
        point, weights = self.point, self.hinges.weights
        lengths = np.maximum(self.lengths, np.abs(point) * _LAST_WIDTH / self.width)
        spans = self.width * (self.directions @ lengths)
        x, squares = self.groups.mean - self._by_group(point), np.square(spans)[self.groups.hinge]
        r = np.sqrt(x * x + squares)
        # `(r - |x|) / 2` and what follows from it are written so that nothing cancels far from the kink.
        rounded = squares / (2 * (r + np.abs(x)))
        smoothed = np.maximum(x, 0) + rounded
        curvature = (squares / r + np.abs(x) * (np.abs(x) / r - self.duals * np.sign(x)).clip(0)) / (2 * r * r)
        if self.added is None:
            self.added = float(weights @ self._by_hinge(rounded))
        value = weights @ self._by_hinge(smoothed) - self.added
        model = QuadraticModel(
            float(value - self.slopes @ point + self.constant),
            self._gradient(smoothed / r),
            gram(self.rows, weights * self._by_hinge(curvature), len(point)),
            unplaced=None if self.total is None else self.total - point.sum(),
        )
        reach = _MAX_MOVE * (lengths + np.abs(point)).max()
        low, high = np.maximum(self.lower, point - reach), np.minimum(self.upper, point + reach)
        step = sqp_step(model, low - point, high - point, lengths, 64 * EPSILON * np.abs(model.gradient))
        change, share = -self._by_group(step.move), 1.0
        size = float(np.abs(change / r).max())
        # The step must lower the Lagrangian. Its mean slope along the step tells that where its values could not.
        for _ in range(_HALVINGS if size > _CAUGHT_UP else 0):
            moved = x + share * change
            after = np.sqrt(moved * moved + squares)
            secant = (smoothed + np.maximum(moved, 0) + squares / (2 * (after + np.abs(moved)))) / (r + after)
            if (self._gradient(secant) + step.price) @ step.move <= 0 or share * size <= _CAUGHT_UP:
                break
            share /= 2
        wanted = x / r + 2 * curvature * share * change
        self.duals = np.clip(
            wanted, self.duals - _DUAL_STEP * (1 + self.duals), self.duals + _DUAL_STEP * (1 - self.duals)
        )
        self.point = clip_to_box(point, share * step.move, low, high)
        return max(size, abs(model.value) / (weights @ spans)) if self.total is None else size

    def optimum(self, steps: int) -> SampleOptimum:
        hinges, mean = self.hinges, self.posed.sample.mean
        tolerance = _ON_KINK * self.lengths + 64 * EPSILON * np.abs(mean)
        on_kink = np.abs(self.groups.mean - self._by_group(self.point)) <= self._by_group(tolerance)
        at_kink, short = self._by_hinge(on_kink.astype(float)), self._by_hinge(on_kink * (1 + self.duals) / 2)
        share, own = np.divide(short, at_kink, out=np.ones(len(short)), where=at_kink > 0), hinges.of_one_member
        tie_share = self.transposed @ (share * hinges.weights * own) / np.maximum(hinges.heights(own), LEAST)
        oblique = ~(own | hinges.of_the_total)
        ties = ObliqueTies((self.directions @ tolerance)[oblique], share[oblique])
        allocation, width = _snapped(self.posed, mean + self.point, tolerance), self._optimal_set_width(at_kink > 0)
        return SampleOptimum(allocation, tie_share, width, steps, steps < _MAX_STEPS, oblique_ties=ties)

    def _optimal_set_width(self, on_kink: Mask) -> Floats:
        """How far each member can move without changing the total, a member at a bound, or a hinge on a kink.

        Such moves are all optimal, since the path ends inside the set of optima. Each member follows its own direction
        among them to the first kink or bound.
        """
        point, groups, width = self.point, self.groups, np.zeros(len(self.point))
        free = (point > self.lower) & (point < self.upper)
        pinned = gram(self.rows, on_kink.astype(float), len(point))[np.ix_(free, free)] + 1
        if not free.any() or not (flat := linalg.null_space(pinned, rcond=_LAST_WIDTH)).size:
            return width
        kinks, up, down = self._by_group(point), np.full(len(on_kink), np.inf), np.full(len(on_kink), np.inf)
        above = groups.mean > kinks
        np.minimum.at(up, groups.hinge[above], (groups.low - kinks)[above])
        np.minimum.at(down, groups.hinge[~above], (kinks - groups.high)[~above])
        up, down = np.append(up, self.upper - point), np.append(down, point - self.lower)
        for member, row in zip(np.flatnonzero(free), flat, strict=True):
            move = np.zeros(len(point))
            move[free] = flat @ row
            rates = np.append(self.directions @ move, move)
            if (moving := np.abs(rates) > _ON_KINK).any():
                ahead, behind = np.where(rates > 0, up, down)[moving], np.where(rates > 0, down, up)[moving]
                width[member] = move[member] * max((room / np.abs(rates[moving])).min() for room in (ahead, behind))
        return np.maximum(width, 0)


def _snapped(posed: SampleProblem, point: Floats, tolerance: Floats) -> Floats:
    """A member within `tolerance` of a bound or of one of its scenarios is exactly there."""
    problem, data = posed.problem, posed.sample.data
    nearest = np.clip(data[np.abs(data - point).argmin(axis=0), np.arange(len(point))], problem.lower, problem.upper)
    for target in (nearest, problem.lower, problem.upper):
        point = np.where(np.abs(point - target) <= tolerance, target, point)
    return point
