"""The Fourier-RQMC estimators of the expected loss, and how they spend their points.

The single-level estimator integrates afresh at each allocation: Ben Hammouda and Nguyen, Algorithm 3. The multilevel
one integrates once, where Newton's method turns local, and then adds the difference that each step makes, on fresh
shifts and fewer points: their Algorithm 4.
"""

from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
from scipy import special

from msrm.risk.allocation.estimators.base import ConstraintEstimate, Surrogate
from msrm.risk.allocation.estimators.fourier_terms import FourierTerms, Sides
from msrm.risk.allocation.estimators.pair_sums import add_pairs, propagate
from msrm.risk.allocation.estimators.series_pairs import SeriesPairs
from msrm.risk.allocation.layout import MEMBERS
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Cost, LevelCost
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.fourier.bivariate import COVARIANCES, JJ, KK, VV, integrate_pairs
from msrm.risk.fourier.point_sets import LATTICE, SOBOL, PointSet, Randomisation
from msrm.risk.fourier.quadrants import PAIR_MASS
from msrm.risk.fourier.tuning import HEAVY
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import LEAST, Floats, Ints

# Evaluations of an integrand in one solve: half a minute of one core, or a minute with heavy tails.
MAX_EVALUATIONS = 4_000_000_000
# With more parts than this, an evaluation costs about in proportion to them, and the limit falls likewise.
_FREE_PARTS = 8
# A lattice's error is nearer a sine wave than a normal, and Student's interval alone covers it 94 % of the time.
_SAFETY = 1.12
# Stopping at the first interval that is narrow enough favours lucky ones. And width within the tolerance costs little.
_ADAPTIVE_SAFETY = 1.75
# Student's quantile is the normal one from about this many terms of equal weight.
_MANY_TERMS = 1e4
# Far from the optimum a few shifts steer as well as many, and so do the smallest lattices that suit the tails.
_PILOT_SHIFTS, _LIGHT_POINTS, _HEAVY_POINTS = 3, 32, 88
# The least that a search costs for each term: about eight passes.
SEARCH_EVALUATIONS = 8 * _PILOT_SHIFTS * _HEAVY_POINTS
# An evaluation with this many points in all costs less than the Python around it, so no local one is smaller. But no
# pair needs more than the second number of points at the default tolerance.
_FREE_POINTS, _MOST_FREE_POINTS = 45_000, 224
# While searching, one term's noise may be this share of a slope, and is cut to that with up to so many points. Each
# try has so many times the points of the last.
_STEADY, _MAX_STEADYING, _STEADYING_GROWTH = 0.1, 2000, 3
# The points of each integral of one dimension: at first, at most while searching, and at most.
_UNIVARIATE_POINTS, _MAX_STEADYING_UNIVARIATE, _MAX_UNIVARIATE_POINTS = 32, 512, 4096
# Two single shifts are taken to be noisy if their squared gap is this many times the variance that is allowed.
_NOISY_GAP = 8
# After a longer step, relative to the scale on which the loss bends, a difference is no easier than an integral.
_LOCAL = 0.1
# The series may take this share of an error goal, beside RQMC's whole one: the optimiser accepts twice the goal.
_SERIES_SHARE = 0.5
# Where a plan is beyond the budget, the next allows each term this many times the variance.
_RELAXATION = 100


@dataclass
class _Level:
    """The integrals at `here`, less those at `less`. `sizes` are the pairs' points, and `univariate_size` the
    rest's."""

    here: Sides
    less: Sides | None
    sizes: Ints
    univariate_size: int
    key: int
    estimate: ConstraintEstimate | None = None
    evaluations: int = 0
    covariances: Floats = field(init=False)
    accuracy: Floats = field(init=False)
    scores: Floats = field(init=False)
    univariate_score: float = 0.0


def point_set_for(options: AllocationOptions) -> PointSet:
    """Lattices, unless Sobol points were asked for."""
    return SOBOL if options.sequence == "sobol" else LATTICE


def work_limit(model: Mixture) -> int:
    """The most evaluations of an integrand that one solve of this model may take."""
    return MAX_EVALUATIONS * _FREE_PARTS // max(len(model.parts), _FREE_PARTS)


class FourierRqmc(Surrogate):
    """On default settings, Mehler's series settles the pairs of a large book, as far as its bound is enough."""

    def __init__(
        self, problem: AllocationProblem, model: Mixture, options: AllocationOptions, multilevel: bool = False
    ) -> None:
        self._terms = terms = FourierTerms(problem, model, integrate_exponentials=options.points is not None)
        self._options, self._multilevel = options, multilevel
        self._final, self._limit = point_set_for(options), work_limit(model)
        self._keys = np.random.default_rng(options.seed)
        self._spent, self._log_unit, self._worst = 0, 0.0, 0.0
        as_published = multilevel or self._final.digital or options.points is not None
        plain = as_published or not problem.loss.coupling
        self._begin(None if plain else SeriesPairs.where_it_pays(model, terms.standardised, options.rtol))

    def _begin(self, series: SeriesPairs | None) -> None:
        """Start from the smallest rules, on the pairs that the series leaves."""
        terms, options = self._terms, self._options
        terms.route_pairs(series)
        self._levels: list[_Level] = []
        self._pair_count, shifts = len(terms.pairs or ()), options.shifts or self._final.shifts
        most = min(_FREE_POINTS // max(self._pair_count * shifts, 1), _MOST_FREE_POINTS)
        affordable = LATTICE.sizes[LATTICE.sizes <= most]
        self.provisional = not len(affordable) or self._final.digital or options.points is not None
        self._point_set, self._shifts = LATTICE, _PILOT_SHIFTS if self.provisional else shifts
        self._local_size = 0 if self.provisional else int(affordable[-1])

    def expand(self, allocation: Floats, distance: float) -> QuadraticModel:
        levels, terms = self._levels, self._terms
        here = terms.sides(allocation, levels[-1].here if levels else None)
        if not levels:
            points = _HEAVY_POINTS if terms.standardised.heaviness.max() > HEAVY else _LIGHT_POINTS
            levels.append(_Level(here, None, np.full(self._pair_count, points), _UNIVARIATE_POINTS, self._key()))
        elif self._multilevel and not self.provisional and distance < _LOCAL:
            self._take_free_points()
            levels.append(self._difference(here, distance))
        else:
            del levels[1:]
            levels[0].here, levels[0].estimate = here, None
        if distance < _LOCAL:
            self._take_free_points()
        self._log_unit = terms.exponentials.log_unit(levels[0].here.allocation)
        estimate = self._integrated(levels[0])
        while distance >= _LOCAL and self._steadied(levels[0], estimate):
            estimate = self._integrated(levels[0])
        for level in levels[1:]:
            estimate = estimate.plus(self._integrated(level))
        self.rounding = estimate.rounding()
        return estimate.expansion(estimate.rows.mean(axis=0), self._log_unit)

    def _take_free_points(self) -> None:
        if self._local_size:
            first = self._levels[0]
            first.sizes, first.estimate, self._local_size = np.maximum(first.sizes, self._local_size), None, 0

    def _steadied(self, level: _Level, estimate: ConstraintEstimate) -> bool:
        """Far in a heavy tail, a coarse rule can get even the sign of a slope wrong. Give such terms more points."""
        if (self._options.points and not self.provisional) or self._spent > self._limit / _STEADYING_GROWTH:
            return False
        slopes = estimate.rows[:, MEMBERS]
        limits = np.square(_STEADY * np.maximum(np.abs(slopes[0]), _STEADY * np.abs(slopes[0]).max()))
        noisy = level.sizes < _MAX_STEADYING
        if pairs := self._terms.pairs:
            noisy &= (limits[pairs.members] < level.covariances[:, [JJ, KK]].T).any(axis=0)
        univariate = level.univariate_size < _MAX_STEADYING_UNIVARIATE and bool(
            (np.square(slopes[1:] - slopes[0]) > _NOISY_GAP * limits).any()
        )
        if not (univariate or noisy.any()):
            return False
        level.sizes = np.where(noisy, self._point_set.at_least(_STEADYING_GROWTH * level.sizes), level.sizes)
        level.univariate_size, level.estimate = level.univariate_size << univariate, None
        return True

    def _difference(self, here: Sides, distance: float) -> _Level:
        """A difference is about `distance` times its integrals, and may lose that much accuracy, less a margin."""
        first, last = self._levels[0], self._levels[-1]
        less = self._terms.sides(last.here.allocation, here)
        sizes = first.sizes
        if len(sizes):
            gain = np.full(len(sizes), distance / _LOCAL)
            sizes = np.minimum(self._point_set.resized(first.sizes, first.accuracy, gain), last.sizes)
        univariate_size = min(first.univariate_size, max(last.univariate_size // 2, 2 * _UNIVARIATE_POINTS))
        return _Level(here, less, sizes, univariate_size, self._key())

    def _integrated(self, level: _Level) -> ConstraintEstimate:
        if level.estimate is None:
            terms, draw = self._terms, Randomisation(self._point_set, self._shifts, level.key)
            setting = self._log_unit, level.univariate_size, draw
            estimate = terms.all_but_rqmc_pairs(level.here, *setting)
            if level.less:
                estimate = estimate.plus(terms.all_but_rqmc_pairs(level.less, *setting), -1)
            level.covariances, level.accuracy = np.empty((0, COVARIANCES)), np.empty(0)
            if here := level.here.pairs:
                results, covariances = integrate_pairs(
                    here, level.less.pairs if level.less else None, level.sizes, draw
                )
                add_pairs(estimate, here.pairs, results, terms.loss.coupling)
                level.covariances = covariances * terms.loss.coupling**2
                level.accuracy = np.sqrt(covariances[:, VV] * self._shifts) / np.maximum(results[:, PAIR_MASS], LEAST)
            level.estimate = estimate
            level.evaluations = self._evaluations(level.sizes, level.univariate_size) * (2 if level.less else 1)
            self._spent += level.evaluations
        return level.estimate

    def _evaluations(self, sizes: Ints, univariate_size: int) -> int:
        return self._shifts * (int(sizes.sum()) + univariate_size * self._terms.univariate_count)

    def _key(self) -> int:
        return int(self._keys.integers(2**62))

    @property
    def steers_unrefined(self) -> bool:
        return self._terms.series is not None and not self._pair_count

    @property
    def exhausted(self) -> bool:
        # A fixed budget is checked beforehand, and is spent on each of a few iterations.
        return self._spent > self._limit * (1 if self._options.points is None else 4)

    def _variances(self, level: _Level, influence: Floats) -> Floats:
        """The sum over the level's independent terms of each output's variance, and of its square."""
        rows = self._integrated(level).rows
        variance = ((rows - rows[0]) @ influence).var(axis=0, ddof=1) / len(rows)
        moments = np.array([variance, variance**2])
        level.univariate_score, level.scores = float(variance.max()), np.zeros(len(level.sizes))
        if pairs := self._terms.pairs:
            propagate(pairs.members, level.covariances, influence, moments, level.scores)
        return moments

    def error(self, influence: Floats) -> Floats:
        """Student's interval over the shifts, with the levels' variances added: Remarks 5.12 and 5.22 of the paper."""
        variance, squares = sum((self._variances(level, influence) for level in self._levels), np.zeros((2, 1)))
        # Welch and Satterthwaite: many terms of equal weight make the variance well known, and one does not.
        degrees = (self._shifts - 1) * np.clip(variance**2 / np.maximum(squares, LEAST), 1, _MANY_TERMS)
        safety = _SAFETY if self._options.points else _ADAPTIVE_SAFETY
        widths = safety * special.stdtrit(degrees, 0.5 + self._options.confidence / 2) * np.sqrt(variance)
        self._worst = float(widths.max())
        self._quantile = self._worst / max(float(np.sqrt(variance[widths.argmax()])), LEAST)
        return np.asarray(widths + self._terms.series.error(influence) if self._terms.series else widths)

    def refine(self, goal: float) -> bool:
        series, tightened = self._terms.series, False
        if series and series.worst > _SERIES_SHARE * goal:
            tightened = series.tighten(_SERIES_SHARE * goal)
            if not tightened:
                self._begin(series.without_the_worst(_SERIES_SHARE * goal))
                return True
        return self._refine_rqmc(goal) or tightened

    def _refine_rqmc(self, goal: float) -> bool:
        was_provisional, pilot_shifts = self.provisional, self._shifts
        self.provisional, self._shifts = False, self._options.shifts or self._final.shifts
        if (points := self._options.points) is not None:
            plans = [(np.full(self._pair_count, points), points)] if was_provisional else []
        elif was_provisional and self._final.digital:
            plans = [(np.full(self._pair_count, SOBOL.sizes[0]), _UNIVARIATE_POINTS)]
        else:
            plans = self._plans(goal * (self._shifts / pilot_shifts) ** 0.5)
        self._point_set, changed = self._final, False
        for level, (sizes, univariate_size) in zip(self._levels, plans, strict=False):
            if was_provisional or univariate_size != level.univariate_size or (sizes != level.sizes).any():
                # Fresh shifts, so that the variance which chose these sizes is not the one that is reported.
                level.sizes, level.univariate_size = sizes, univariate_size
                level.key, level.estimate, changed = self._key(), None, True
        return changed

    def _plans(self, goal: float) -> list[tuple[Ints, int]]:
        """More points for the terms that carry the error: all whose score is above one common ceiling."""
        scores = np.concatenate([np.append(level.scores, level.univariate_score) for level in self._levels])
        ceiling = np.inf
        if self._worst > goal:
            ceiling = min(_water_level(scores, (goal / self._worst) ** 2), (goal / self._quantile) ** 2 / 2) + LEAST
        while True:
            # A later level never has more points than an earlier one, whose difference is the larger.
            backwards = accumulate((self._plan(level, ceiling) for level in reversed(self._levels)), _larger)
            plans = list(backwards)[::-1]
            if (
                self._spent + 2 * sum(self._evaluations(*plan) for plan in plans) <= self._limit
                or ceiling > scores.max()
            ):
                return plans
            ceiling *= _RELAXATION

    def _plan(self, level: _Level, ceiling: float) -> tuple[Ints, int]:
        sizes = level.sizes
        if len(sizes):
            grown = self._point_set.resized(sizes, level.accuracy, np.sqrt(level.scores / ceiling))
            sizes = np.where(level.scores > ceiling, np.maximum(grown, sizes), sizes)
        return sizes, min(level.univariate_size << int(level.univariate_score > ceiling), _MAX_UNIVARIATE_POINTS)

    def scale_derivative(self) -> Floats:
        first = self._levels[0]
        draw = Randomisation(self._point_set, self._shifts, first.key)
        return self._terms.scale_derivative(self._levels[-1].here, first.univariate_size, first.sizes, draw)

    def cost(self, iterations: int, total_influence: Floats) -> Cost:
        levels = tuple(
            LevelCost(self._points(level), level.evaluations, float(self._variances(level, total_influence)[0, 0]))
            for level in (self._levels if self._multilevel else [])
        )
        points, series = max(map(self._points, self._levels)), self._terms.series
        pairs = series.count if series else 0, self._pair_count
        return Cost(iterations, points, self._shifts if points else 0, self._spent, levels or None, pairs)

    def _points(self, level: _Level) -> int:
        return max(int(level.sizes.max(initial=0)), level.univariate_size if self._terms.univariate_count else 0)


def _larger(one: tuple[Ints, int], other: tuple[Ints, int]) -> tuple[Ints, int]:
    return np.maximum(one[0], other[0]), max(one[1], other[1])


def _water_level(scores: Floats, fraction: float) -> float:
    """The cap that leaves this fraction of the sum of the scores."""
    ordered = np.sort(scores)
    below = np.cumsum(ordered) - ordered
    return float(((fraction * ordered.sum() - below) / np.arange(len(ordered), 0, -1)).max())
