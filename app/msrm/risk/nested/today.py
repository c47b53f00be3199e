"""The book's value today, from which the loss is measured."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msrm.risk.nested.inner import Inner
from msrm.risk.nested.level import StreamKey
from msrm.risk.nested.outer import Outer
from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.points import student_quantile
from msrm.risk.options.black_scholes import value_today
from msrm.risk.options.market import Contract, Market
from msrm.risk.options.payoff_bounds import price_bounds

_REPLICATIONS = 32
_FIRST_SAMPLES = 256
# Of the positions' values: a loss this close to the threshold equals it, and so is not above it.
_ROUNDING = 1e-12


class TodaysValue:
    """By formula for European options, and as the mean over independently shifted nets for the others.

    `error` is the standard error, plus a bound on the time value of every option whose strike no sample passed.
    """

    def __init__(self, market: Market, contracts: Sequence[Contract], seed: int) -> None:
        values = value_today(market, [contract for contract in contracts if contract.is_european])
        self._market, self._known = replace(market, horizon=0.0), math.fsum(values)
        self._simulated = [contract for contract in contracts if not contract.is_european]
        self._inner = Inner(self._market, Outer(self._market, self._simulated), self._simulated)
        self._prices = np.tile(market.spot, (_REPLICATIONS, 1))
        self._random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(StreamKey.TODAY,)))
        self.work, self.evaluations, self._samples = 0.0, 0, 0
        self._simulate(_FIRST_SAMPLES)
        size = float(np.abs(values).sum()) + abs(self.value - self._known) + self._inner.cancelled_size
        self.rounding = _ROUNDING * size

    def refine(self, error: float, budget: float) -> bool:
        """Doubles the samples until the error is this small, or all work would pass `budget`. Says if it did any."""
        before = self._samples
        while self.error > error and self.work + self._cost(2 * self._samples) <= budget:
            self._simulate(2 * self._samples)
        return self._samples > before

    def critical_value(self, threshold: float) -> float:
        """The value at the horizon below which the loss is above `threshold`."""
        return self.value - self.rounding - threshold

    def interval(self, confidence: float) -> Interval:
        """Student's, over the replications."""
        return Interval.around(self.value, student_quantile(confidence, _REPLICATIONS - 1) * self.error + self.rounding)

    def bounds(self) -> tuple[float, float]:
        """The least and the most that the value can be, whatever the samples showed."""
        least = most = self._known
        for contract in self._simulated:
            intrinsic, time_value = price_bounds(self._market, contract)
            least += contract.quantity * intrinsic + min(contract.quantity, 0) * time_value
            most += contract.quantity * intrinsic + max(contract.quantity, 0) * time_value
        return least, most

    def _cost(self, samples: int) -> float:
        return _REPLICATIONS * self._inner.cost(samples)

    def _simulate(self, samples: int) -> None:
        values = self._inner.halves(self._prices, samples, self._random, net=True).mean(axis=1)
        self.value, self.error = self._known + float(values.mean()), 0.0
        if self._inner.is_random:
            # The squares of a nearly worthless option's values would underflow.
            self.error = math.hypot(*(values - values.mean())) / math.sqrt(len(values) * (len(values) - 1))
            self.error += sum(abs(c.quantity) * price_bounds(self._market, c)[1] for c in self._inner.unreached())
            self.evaluations += samples * len(values)
        self._samples, self.work = samples, self.work + self._cost(samples)
