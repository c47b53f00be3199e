"""Chooses the levels, their sizes and the bandwidth that bring a nested probability to a root mean square error."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from msrm.risk.importance.doubling import REPLICATIONS
from msrm.risk.nested import smoothed_indicator as smoothing
from msrm.risk.nested.bias_check import BiasCheck
from msrm.risk.nested.level import MlmcLevel, NestedProblem
from msrm.risk.runtime import report
from msrm.risk.types import Floats

# Shares of the error: the most for the cut-off of the Fourier integral, and for both biases together.
_TRUNCATION_SHARE = 0.25
_BIAS_SHARE = 0.65
# The target is approached by halves from about here, so that a budget that runs out leaves a balanced estimate.
_FIRST_TARGET = 0.02
# Two corrections are the fewest that show whether corrections are falling.
_FIRST_LEVELS = 3
# The first level is reconsidered once it has this many scenarios, if the budget is this many times the work so far.
_SETTLED, _ROOM_TO_RESTART = 2**12, 5
# The corrections are taken to fall by at least half a level, unless they are seen to be slower.
_DECAY_RANGE = (0.5, 0.85)
# Where they keep their sign they are expected to fall by this factor, without nets and with them.
_EXPECTED_DECAY = {False: 0.5, True: 0.25}
# The most that a level may cut the variance by, for a smoothed step and a sharp one. It is squared on nets.
_FASTEST_FALL = {False: 8, True: 4}
# More scenarios are of no use once today's value makes this share of the error.
_TODAY_DOMINATES = 0.9
# What one scenario of a kind not yet seen could add. For the first level this gives the rule of three.
_UNSEEN_FIRST, _UNSEEN_LATER = 1.5, 0.5


@dataclass(frozen=True)
class LevelSummary:
    """What one level of the telescoping sum drew, and what it adds to the estimate."""

    inner_samples: int
    outer_samples: int
    mean: float
    variance: float
    error: float


@dataclass(frozen=True)
class MlmcEstimate:
    """The estimate at one bandwidth, which is None for the sharp step: Wan, (11) and (12).

    `error` is the standard error, and `today_error` the part of it that comes from today's value.
    """

    probability: float
    error: float
    level_bias: float = 0.0
    truncation_bias: float = 0.0
    bandwidth: float | None = None
    levels: tuple[LevelSummary, ...] = ()
    bandwidth_index: int = smoothing.SHARP
    today_error: float = 0.0

    @property
    def bias(self) -> float:
        return self.level_bias + self.truncation_bias

    @property
    def rmse(self) -> float:
        return math.hypot(self.error, self.bias)

    def rates(self) -> tuple[float | None, float | None, float | None]:
        """`alpha`, `beta` and `gamma` of Wan, Theorem 1: with `m` inner samples, a correction's mean is of order
        `m^-alpha`, its variance `m^-beta` and its cost `m^gamma`. The first two are fitted by least squares on logs."""
        corrections = self.levels[1:]
        return (
            _decay_rate([(level.inner_samples, abs(level.mean)) for level in corrections if level.mean]),
            _decay_rate([(level.inner_samples, level.variance) for level in corrections if level.variance]),
            1.0 if corrections else None,
        )


class Multilevel:
    """`today_error` is the standard error of the critical value, where today's value was itself simulated."""

    def __init__(
        self, nested: NestedProblem, first_samples: int, smooth: bool, today_error: float, check: BiasCheck
    ) -> None:
        self._nested, self._smooth, self._today_error, self._check = nested, smooth, today_error, check
        count = _FIRST_LEVELS if nested.inner.is_random else 1
        self.levels = [MlmcLevel(nested, index, first_samples * 2**index) for index in range(count)]
        self.work, self.evaluations = 0.0, 0

    def solve(self, rmse: float, budget: float) -> MlmcEstimate:
        """The first estimate that meets `rmse`, or else the best that the budget gave."""
        for level in self.levels:
            self._double(level)
        target = rmse * 2.0 ** max(math.floor(math.log2(_FIRST_TARGET / rmse)), 0)
        reached: list[MlmcEstimate] = []
        for step in itertools.count(1):
            found = self._estimate(target)
            report("levels", step, found.rmse / rmse)
            if found.rmse <= target:
                if target <= rmse:
                    break
                reached, target = [found], target / 2
                # The next target takes about four times the work so far, and starting afresh must leave room for it.
                if self._nested.nets and _ROOM_TO_RESTART * self.work < budget and self._should_start_later(found):
                    self._start_later()
                continue
            level = self._most_useful(found, target)
            if self.work + level.next_cost > budget or found.today_error > max(target, _TODAY_DOMINATES * found.rmse):
                return min(found, self._estimate(2 * target), *reached, key=lambda estimate: estimate.rmse)
            if level.scenarios == 0:
                self.levels.append(level)
            self._double(level)
        return found

    def _double(self, level: MlmcLevel) -> None:
        self.work += level.next_cost
        self.evaluations -= level.scenarios * level.inner_samples
        level.double()
        self.evaluations += level.scenarios * level.inner_samples

    def _should_start_later(self, found: MlmcEstimate) -> bool:
        """On nets, most of the first level's variance can be inner noise, which falls faster than its cost grows."""
        if len(self.levels) == 1 or self.levels[0].scenarios < _SETTLED:
            return False
        first, second = self.levels[:2]
        variance = found.levels[0].error ** 2 * first.scenarios
        later = max(variance - second.noise_removed(found.bandwidth_index), variance / 4)
        now = math.sqrt(variance * first.scenario_cost) + math.sqrt(found.levels[1].variance * second.scenario_cost)
        return math.sqrt(later * second.scenario_cost) < now

    def _start_later(self) -> None:
        self.levels[:2] = [MlmcLevel(self._nested, 0, self.levels[1].inner_samples)]
        if len(self.levels) < _FIRST_LEVELS:
            self.levels.append(MlmcLevel(self._nested, len(self.levels), 2 * self.levels[-1].inner_samples))
        for level in self.levels:
            if level.scenarios == 0:
                self._double(level)

    def _most_useful(self, found: MlmcEstimate, target: float) -> MlmcLevel:
        """The variance comes first, since only then can the bias be told from noise."""
        if found.bias > _BIAS_SHARE * target and math.hypot(found.error, _BIAS_SHARE * target) <= target:
            return MlmcLevel(self._nested, len(self.levels), 2 * self.levels[-1].inner_samples)
        gains = [summary.error**2 / level.next_cost for summary, level in zip(found.levels, self.levels, strict=True)]
        return self.levels[int(np.argmax(gains))]

    def _estimate(self, target: float) -> MlmcEstimate:
        replicates = [level.replicates for level in self.levels]
        bandwidth_index, truncation = smoothing.SHARP, 0.0
        if self._smooth:
            biases = smoothing.truncation_biases(replicates)
            bandwidth_index = int(np.argmax(biases <= _TRUNCATION_SHARE * target))
            truncation = float(biases[bandwidth_index])
        summaries = self._summaries(bandwidth_index)
        means, errors = np.array([(summary.mean, summary.error) for summary in summaries]).T
        today_error = self._today_error * self._density(replicates) if self._today_error else 0.0
        error = math.hypot(*errors, today_error)
        bandwidth = (
            None
            if bandwidth_index == smoothing.SHARP
            else float(smoothing.bandwidths(self._nested.spread)[bandwidth_index])
        )
        level_bias = _level_bias(means[1:], errors[1:], _EXPECTED_DECAY[self._nested.nets])
        level_bias = max(level_bias, self._check.bias(float(means.sum()), error) - truncation)
        return MlmcEstimate(
            float(means.sum()), error, level_bias, truncation, bandwidth, summaries, bandwidth_index, today_error
        )

    def _summaries(self, bandwidth_index: int) -> tuple[LevelSummary, ...]:
        # A correction is rarely large, so a short run understates its variance: none may fall faster than in theory.
        fastest = _FASTEST_FALL[bandwidth_index == smoothing.SHARP] ** (2 if self._nested.nets else 1)
        summaries, floor = [], 0.0
        for index, level in enumerate(self.levels):
            variance = level.variance(bandwidth_index)
            if level.on_nets:
                squared = float(level.replicates[:, smoothing.STEP, bandwidth_index].var(ddof=1)) / REPLICATIONS
            else:
                squared = max(variance, floor) / level.scenarios
            floor = max(variance, floor) / fastest if index else 0.0
            error = math.sqrt(squared + ((_UNSEEN_LATER if index else _UNSEEN_FIRST) / level.scenarios) ** 2)
            summaries.append(
                LevelSummary(level.inner_samples, level.scenarios, level.mean(bandwidth_index), variance, error)
            )
        return tuple(summaries)

    def _density(self, replicates: list[Floats]) -> float:
        """At the threshold: the largest that the first level shows at any bandwidth above today's error."""
        masses, widths = replicates[0][:, smoothing.DENSITY], smoothing.bandwidths(self._nested.spread)
        shown = masses.mean(axis=0) - 2 * masses.std(axis=0, ddof=1) / math.sqrt(REPLICATIONS)
        return max(float(np.max(shown / np.maximum(widths, self._today_error))), 0.0)


def _decay_rate(sizes: list[tuple[int, float]]) -> float | None:
    if len(sizes) < 2:
        return None
    log_samples, log_sizes = np.log2(sizes).T
    return -float(np.polyfit(log_samples, log_sizes, 1)[0])


def _level_bias(means: Floats, errors: Floats, expected_decay: float) -> float:
    """The sum `c q / (1 - q)` of the corrections not made, for a last one of size `c` and their decay `q`.

    The last three each predict `c`, since the last itself may be small by chance.
    """
    if len(means) == 0:
        return 0.0
    means, errors = means[-3:], errors[-3:]
    # Corrections that change sign are passing through 0, and may grow again.
    carried = (expected_decay if means[-1] * means[-2] > 0 else _DECAY_RANGE[0]) ** np.arange(len(means) - 1, -1, -1)
    precisions = (errors * carried) ** -2
    pooled = abs(precisions @ (means * carried)) / precisions.sum()
    last = max(pooled, np.max((np.abs(means) - errors) * carried))
    # The slowest decay that the data insist on.
    decay = np.clip((abs(means[-1]) - errors[-1]) / (abs(means[-2]) + errors[-2]), *_DECAY_RANGE)
    return float(last * decay / (1 - decay))
