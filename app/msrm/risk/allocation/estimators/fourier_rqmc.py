"""The Fourier-RQMC estimators of the expected loss, and how they spend their points.

The single-level estimator integrates afresh at each allocation. The multilevel one integrates once, where Newton's
method turns local, and then adds the difference that each step makes, on fresh shifts and fewer points.
"""

from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
from scipy import special

from msrm.risk.allocation.estimators.base import ConstraintEstimate, Surrogate
from msrm.risk.allocation.estimators.fourier_terms import FourierTerms, Sides
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Cost, LevelCost
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.fourier.bivariate import PAIR_MASS, integrate_pairs, propagate
from msrm.risk.fourier.point_sets import LATTICE, SOBOL, PointSet, Randomisation
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats, Ints

# Evaluations of an integrand in one solve: half a minute of one core, or a minute with heavy tails.
MAX_EVALUATIONS = 4_000_000_000
# A lattice's error is nearer a sine wave than a normal, and Student's interval alone covers it 94 % of the time.
_SAFETY = 1.12
# Stopping at the first interval that is narrow enough favours lucky ones. And width within the tolerance costs little.
_ADAPTIVE_SAFETY = 1.75
# Far from the optimum a few shifts steer as well as many.
_PILOT_SHIFTS = 3
# An evaluation with this many points in all costs less than the Python around it, so no local one is smaller.
_FREE_POINTS = 45_000
# While searching, one term's noise may be this share of a slope, and is cut to that with up to so many points.
_STEADY, _MAX_STEADYING = 0.1, 2000
_LINE_POINTS, _MAX_LINE_POINTS = 32, 4096
# After a longer step, relative to the scale on which the loss bends, a difference is no easier than an integral.
_LOCAL = 0.1


@dataclass
class _Level:
    """The integrals at `here`, less those at `less`. `sizes` are the pairs' points, and `line_size` the lines'."""

    here: Sides
    less: Sides | None
    sizes: Ints
    line_size: int
    key: int
    sums: ConstraintEstimate | None = None
    evaluations: int = 0
    covariances: Floats = field(init=False)
    accuracy: Floats = field(init=False)
    scores: Floats = field(init=False)
    line_score: float = 0.0


def rule_for(controls: AllocationOptions) -> PointSet:
    return SOBOL if controls.sequence == "sobol" else LATTICE


class FourierRqmc(Surrogate):
    def __init__(
        self, problem: AllocationProblem, model: Mixture, controls: AllocationOptions, multilevel: bool = False
    ) -> None:
        self._terms = terms = FourierTerms(problem, model, integrate_exponentials=controls.points is not None)
        self._controls, self._multilevel = controls, multilevel
        self._final = rule_for(controls)
        self._keys = np.random.default_rng(controls.seed)
        self._levels: list[_Level] = []
        self._spent, self._log_unit, self._worst = 0, 0.0, 0.0
        shifts = controls.shifts or self._final.shifts
        affordable = LATTICE.ladder[LATTICE.ladder * terms.pair_count * shifts <= _FREE_POINTS][:6]
        self.provisional = not len(affordable) or self._final.digital or controls.points is not None
        self._rule, self._shifts = LATTICE, _PILOT_SHIFTS if self.provisional else shifts
        heavy = (terms.book.variances**2 @ terms.book.kappas).max() > 0.2
        self._first_size = int(LATTICE.ladder[2 if heavy else 0])
        self._local_size = 0 if self.provisional else int(affordable[-1])

    def expand(self, allocation: Floats, distance: float) -> QuadraticModel:
        levels, terms = self._levels, self._terms
        here = terms.sides(allocation, levels[-1].here if levels else None)
        if distance < _LOCAL and self._local_size:
            levels[0].sizes, levels[0].sums = np.maximum(levels[0].sizes, self._local_size), None
            self._local_size = 0
        if not levels:
            levels.append(_Level(here, None, np.full(terms.pair_count, self._first_size), _LINE_POINTS, self._key()))
        elif self._multilevel and not self.provisional and distance < _LOCAL:
            levels.append(self._difference(here, distance))
        else:
            del levels[1:]
            levels[0].here, levels[0].sums = here, None
        self._log_unit = terms.exponentials.log_unit(levels[0].here.allocation)
        sums = self._integrated(levels[0])
        while distance >= _LOCAL and self._steadied(levels[0], sums):
            sums = self._integrated(levels[0])
        for level in levels[1:]:
            sums = sums + self._integrated(level)
        self.rounding = sums.rounding()
        return sums.expansion(sums.rows.mean(axis=0), self._log_unit)

    def _steadied(self, level: _Level, sums: ConstraintEstimate) -> bool:
        """Far in a heavy tail, a coarse rule can get even the sign of a slope wrong. Give such terms more points."""
        if self._controls.points and not self.provisional:
            return False
        slopes = np.abs(sums.rows[0, :-2])
        limits = np.square(_STEADY * np.maximum(slopes, _STEADY * slopes.max()))
        first, second = limits[self._terms.members]
        noisy = (level.covariances[:, 3] > first) | (level.covariances[:, 5] > second)
        noisy &= level.sizes < _MAX_STEADYING
        lines = (
            level.line_size < _MAX_LINE_POINTS // 8
            and (np.square(sums.rows[1:, :-2] - sums.rows[0, :-2]) > 8 * limits).any()
        )
        if not (lines or noisy.any()):
            return False
        ladder = self._rule.ladder
        grown = ladder[np.minimum(np.searchsorted(ladder, 3 * level.sizes), len(ladder) - 1)]
        level.sizes, level.line_size, level.sums = (
            np.where(noisy, grown, level.sizes),
            level.line_size << int(lines),
            None,
        )
        return True

    def _difference(self, here: Sides, distance: float) -> _Level:
        """A difference is about `distance` times its integrals, and may lose that much accuracy, less a margin."""
        first, last = self._levels[0], self._levels[-1]
        less = self._terms.sides(last.here.allocation, here)
        sizes = first.sizes
        if len(sizes):
            gain = np.full(len(sizes), min(10 * distance, 1.0))
            sizes = np.minimum(self._rule.resized(first.sizes, first.accuracy, gain), last.sizes)
        return _Level(here, less, sizes, min(first.line_size, max(last.line_size // 2, 2 * _LINE_POINTS)), self._key())

    def _integrated(self, level: _Level) -> ConstraintEstimate:
        if level.sums is None:
            terms, draw = self._terms, Randomisation(self._rule, self._shifts, level.key)
            sums = terms.low_dimensional(level.here, self._log_unit, level.line_size, draw)
            if level.less:
                sums = sums - terms.low_dimensional(level.less, self._log_unit, level.line_size, draw)
            level.covariances, level.accuracy = np.empty((0, 6)), np.empty(0)
            if level.here.pairs:
                less = level.less.pairs if level.less else None
                results, covariances = integrate_pairs(
                    terms.book, terms.members, level.here.pairs, less, level.sizes, draw
                )
                terms.add_pairs(sums, results)
                level.covariances = covariances * terms.loss.coupling**2
                level.accuracy = np.sqrt(covariances[:, 0] * self._shifts) / np.maximum(results[:, PAIR_MASS], 1e-300)
            level.sums, level.evaluations = sums, self._cost(level)
            self._spent += level.evaluations
        return level.sums

    def _cost(self, level: _Level) -> int:
        points = int(level.sizes.sum()) + level.line_size * self._terms.line_count
        return points * self._shifts * (2 if level.less else 1)

    def _key(self) -> int:
        return int(self._keys.integers(2**62))

    def _variances(self, level: _Level, influence: Floats) -> Floats:
        """The sum over the level's independent terms of each output's variance, and of its square."""
        rows = self._integrated(level).rows
        variance = ((rows - rows[0]) @ influence).var(axis=0, ddof=1) / len(rows)
        moments = np.array([variance, variance**2])
        level.line_score, level.scores = float(variance.max()), np.zeros(len(level.sizes))
        if len(level.sizes):
            propagate(self._terms.members, level.covariances, influence, moments, level.scores)
        return moments

    def error(self, influence: Floats) -> Floats:
        variance, squares = sum((self._variances(level, influence) for level in self._levels), np.zeros((2, 1)))
        # Welch and Satterthwaite: many terms of equal weight make the variance well known, and one does not.
        degrees = (self._shifts - 1) * np.clip(variance**2 / np.maximum(squares, 1e-300), 1, 1e4)
        safety = _SAFETY if self._controls.points else _ADAPTIVE_SAFETY
        widths = safety * special.stdtrit(degrees, 0.5 + self._controls.confidence / 2) * np.sqrt(variance)
        self._worst = float(widths.max())
        self._quantile = self._worst / max(float(np.sqrt(variance[widths.argmax()])), 1e-300)
        return np.asarray(widths)

    def refine(self, goal: float) -> bool:
        was_provisional, pilot_shifts = self.provisional, self._shifts
        self.provisional, self._shifts = False, self._controls.shifts or self._final.shifts
        if (points := self._controls.points) is not None:
            plans = [(np.full(self._terms.pair_count, points), points)] if was_provisional else []
        elif was_provisional and self._final.digital:
            plans = [(np.full(self._terms.pair_count, SOBOL.ladder[0]), _LINE_POINTS)]
        else:
            plans = self._plans(goal * (self._shifts / pilot_shifts) ** 0.5)
        self._rule, changed = self._final, False
        for level, (sizes, line_size) in zip(self._levels, plans, strict=False):
            if was_provisional or line_size != level.line_size or (sizes != level.sizes).any():
                # Fresh shifts, so that the variance which chose these sizes is not the one that is reported.
                level.sizes, level.line_size, level.key, level.sums, changed = sizes, line_size, self._key(), None, True
        return changed

    def _plans(self, goal: float) -> list[tuple[Ints, int]]:
        """More points for the terms that carry the error: all whose score is above one common level."""
        scores = np.concatenate([np.append(level.scores, level.line_score) for level in self._levels])
        ceiling = np.inf
        if self._worst > goal:
            ceiling = min(_water_level(scores, (goal / self._worst) ** 2), (goal / self._quantile) ** 2 / 2) + 1e-300
        while True:
            # A later level never has more points than an earlier one, whose difference is the larger.
            backwards = accumulate((self._plan(level, ceiling) for level in reversed(self._levels)), _larger)
            plans = list(backwards)[::-1]
            cost = 2 * self._shifts * sum(int(sizes.sum()) + line * self._terms.line_count for sizes, line in plans)
            if self._spent + cost <= MAX_EVALUATIONS or ceiling > scores.max():
                return plans
            ceiling *= 100

    def _plan(self, level: _Level, ceiling: float) -> tuple[Ints, int]:
        sizes = level.sizes
        if len(sizes):
            grown = self._rule.resized(sizes, level.accuracy, np.sqrt(level.scores / ceiling))
            sizes = np.where(level.scores > ceiling, np.maximum(grown, sizes), sizes)
        return sizes, min(level.line_size * (2 if level.line_score > ceiling else 1), _MAX_LINE_POINTS)

    def exposure(self) -> Floats:
        first = self._levels[0]
        draw = Randomisation(self._rule, self._shifts, first.key)
        return self._terms.exposure(self._levels[-1].here, first.line_size, first.sizes, draw)

    def work(self, iterations: int, total_influence: Floats) -> Cost:
        levels = tuple(
            LevelCost(self._points(level), level.evaluations, float(self._variances(level, total_influence)[0, 0]))
            for level in (self._levels if self._multilevel else [])
        )
        points = max(map(self._points, self._levels))
        return Cost(iterations, points, self._shifts if points else 0, self._spent, levels or None)

    def _points(self, level: _Level) -> int:
        return max(int(level.sizes.max(initial=0)), level.line_size if self._terms.line_count else 0)


def _larger(one: tuple[Ints, int], other: tuple[Ints, int]) -> tuple[Ints, int]:
    return np.maximum(one[0], other[0]), max(one[1], other[1])


def _water_level(scores: Floats, fraction: float) -> float:
    """The cap that leaves this fraction of the sum of the scores."""
    ordered = np.sort(scores)
    below = np.cumsum(ordered) - ordered
    return float(((fraction * ordered.sum() - below) / np.arange(len(ordered), 0, -1)).max())
