"""One level of the multilevel estimator: sums over its scenarios, and never the scenarios themselves."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from msrm.risk.importance.doubling import REPLICATIONS
from msrm.risk.nested import smoothed_indicator as smoothing
from msrm.risk.nested.inner import Inner
from msrm.risk.nested.outer import Outer
from msrm.risk.numerics.points import Stream
from msrm.risk.numerics.work import work
from msrm.risk.types import Floats

_FIRST_SCENARIOS = 16
# Prices in one batch of scenarios, and the most scenarios a replication in it.
_BATCH_PRICES = 2**19
_BATCH = 512
# The fine estimate, less the mean of the two coarse ones that are its halves.
_ANTITHETIC = np.array([1.0, -0.5, -0.5])
# Half the gap between the halves is the noise that this level removes. So many scenarios measure it well enough.
_GAP, _NOISE_SCENARIOS = np.array([0.0, 0.5, -0.5]), 2**13


class StreamKey(IntEnum):
    """Keeps the random numbers of each part of a solve independent of the others'."""

    TODAY, PILOT, LEVEL, OUTER_NET, CHECK = range(5)


@dataclass(frozen=True)
class NestedProblem:
    """The loss is above the threshold where the book's value at the horizon is below `critical_value`.

    `spread` is the scale of that value. With `nets`, inner samples and the first level's scenarios are Sobol points.
    """

    outer: Outer
    inner: Inner
    critical_value: float
    spread: float
    nets: bool
    seed: int


class MlmcLevel:
    """The mean of `g(V_m)` on the first level, and of `g(V_m) - (g(V') + g(V'')) / 2` on later ones: Wan, (8), (10).

    `V_m` is the value from `m` inner samples, `V'` and `V''` are those from its halves, and `g` is the smoothed
    indicator of a value below the critical one.
    """

    def __init__(self, nested: NestedProblem, index: int, inner_samples: int) -> None:
        self._nested, self.inner_samples = nested, inner_samples
        self._signs = _ANTITHETIC if index else _ANTITHETIC[:1]
        self._random = np.random.default_rng(
            np.random.SeedSequence(nested.seed, spawn_key=(StreamKey.LEVEL, index > 0, inner_samples))
        )
        # A correction is mostly inner noise, which evenly spread scenarios do nothing for.
        self.on_nets = nested.nets and index == 0
        replications = range(REPLICATIONS if self.on_nets else 0)
        self._streams = [
            Stream(nested.outer.dimension, "sobol", nested.seed, StreamKey.OUTER_NET, inner_samples, r)
            for r in replications
        ]
        self._sums, self._squares = (
            np.zeros((REPLICATIONS, smoothing.KERNELS, smoothing.BANDWIDTHS)),
            np.zeros(smoothing.BANDWIDTHS),
        )
        smoothed = work(steps=smoothing.KERNELS * smoothing.BANDWIDTHS * len(self._signs))
        self.scenario_cost = nested.outer.cost + nested.inner.cost(inner_samples) + smoothed
        self.scenarios, self._noise_squares = 0, np.zeros(smoothing.BANDWIDTHS)

    @property
    def next_cost(self) -> float:
        """The work of `double`."""
        return float(self.scenario_cost * (self.scenarios or REPLICATIONS * _FIRST_SCENARIOS))

    @property
    def replicates(self) -> Floats:
        """Each replication's means: shape (replications, kernels, bandwidths)."""
        return self._sums * (REPLICATIONS / self.scenarios)

    def mean(self, bandwidth_index: int) -> float:
        """Of the level's term over all its scenarios."""
        return float(self._sums[:, smoothing.STEP, bandwidth_index].sum() / self.scenarios)

    def variance(self, bandwidth_index: int) -> float:
        """Of one scenario's term."""
        return max(float(self._squares[bandwidth_index]) / self.scenarios - self.mean(bandwidth_index) ** 2, 0.0)

    def noise_removed(self, bandwidth_index: int) -> float:
        """How much less variance a scenario's step has with this level's inner samples than with half as many."""
        return float(self._noise_squares[bandwidth_index]) / min(self.scenarios, _NOISE_SCENARIOS)

    def double(self) -> None:
        """Adds as many scenarios as there are, or the first ones."""
        nested, more = self._nested, self.scenarios // REPLICATIONS or _FIRST_SCENARIOS
        batch = min(more, _BATCH, 2 ** int(math.log2(_BATCH_PRICES / (REPLICATIONS * nested.outer.width))))
        for _ in range(more // batch):
            if self.on_nets:
                scores = np.vstack([stream.scores(batch) for stream in self._streams])
            else:
                scores = self._random.standard_normal((REPLICATIONS * batch, nested.outer.dimension))
            prices = nested.outer.prices(scores, self._random)
            halves = nested.critical_value - nested.inner.halves(prices, self.inner_samples, self._random, nested.nets)
            excesses = np.column_stack([(halves[:, 0] + halves[:, 1]) / 2, halves]).reshape(REPLICATIONS, batch, 3)
            smoothing.add_terms(self._sums, self._squares, excesses, self._signs, nested.spread)
            if nested.nets and not self.on_nets and self.scenarios < _NOISE_SCENARIOS:
                smoothing.add_terms(np.zeros_like(self._sums), self._noise_squares, excesses, _GAP, nested.spread)
        self.scenarios += REPLICATIONS * more
