"""The probability that a book of options loses more than a threshold, with its value at the horizon simulated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import stats

from msrm.risk.nested.bias_check import closed_form_check
from msrm.risk.nested.inner import Inner
from msrm.risk.nested.level import REPLICATIONS, NestedProblem
from msrm.risk.nested.mlmc import MlmcEstimate, Multilevel
from msrm.risk.nested.outer import Outer
from msrm.risk.numerics.budget import BUDGET
from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.points import student_quantile
from msrm.risk.options.black_scholes import value_today
from msrm.risk.options.market import Contract, Market
from msrm.risk.options.payoff_bounds import netted, value_range
from msrm.risk.types import Floats, Note

NestedMethod = Literal["fourier_mlqmc", "fourier_mlmc", "mlmc"]

_PILOT_SCENARIOS = 256
# Shares of the budget. The first three levels cost seven times the pilot's last round, and must fit as well.
_PILOT_BUDGET = 0.1
_TODAY_BUDGET = 0.25
_CHECK_BUDGET = 0.03
# The audit's standard error, as a share of the error asked for.
_CHECK_SHARE = 0.25
# Below this many inner samples a scenario's own cost dominates.
_FEWEST_SAMPLES = 16
# Two estimates at the first level must rank the scenarios this much alike. With more noise than that all levels
# give about one half, and agree with each other. Nets lose their noise so fast that it pays to start later.
_AGREEMENT = {False: 0.6, True: 0.95}
# Unless the threshold is this many times the noise away from most scenarios.
_FAR = 8
# The share of the error that today's value may take, where it is simulated, and the replications for it.
_TODAY_SHARE = 0.15
_TODAY_REPLICATIONS = 32
# Of the positions' values: a loss this close to the threshold equals it, and so is not above it.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class NestedOptions:
    threshold: float
    method: NestedMethod = "fourier_mlqmc"
    rmse: float = 1e-3
    confidence: float = 0.95
    seed: int = 0


@dataclass(frozen=True)
class LossProbability:
    probability: Interval
    estimate: MlmcEstimate
    today: Interval
    evaluations: int
    converged: bool
    notes: tuple[Note, ...]


class _Today:
    """The book's value today: by formula for European options, and by shifted nets for the others."""

    def __init__(self, market: Market, contracts: Sequence[Contract], seed: int) -> None:
        values = value_today(market, [contract for contract in contracts if contract.is_european])
        others, now = [contract for contract in contracts if not contract.is_european], replace(market, horizon=0.0)
        self._known, self._inner = math.fsum(values), Inner(now, Outer(now, others), others)
        self._prices = np.tile(market.spot, (_TODAY_REPLICATIONS, 1))
        self._random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
        self.work, self.evaluations, self._samples = 0.0, 0, 0
        self._simulate(256)
        self.rounding = _ROUNDING * (float(np.abs(values).sum()) + abs(self.value - self._known))

    def refine(self, error: float, budget: float) -> None:
        while self.error > error and self.work + self._cost(2 * self._samples) <= budget:
            self._simulate(2 * self._samples)

    def _cost(self, samples: int) -> float:
        return _TODAY_REPLICATIONS * self._inner.cost(samples)

    def _simulate(self, samples: int) -> None:
        values = self._inner.halves(self._prices, samples, self._random, net=True).mean(axis=1)
        self.value = self._known + float(values.mean())
        self.error = float(values.std(ddof=1)) / math.sqrt(len(values)) if self._inner.is_random else 0.0
        self._samples, self.work = samples, self.work + self._cost(samples)
        self.evaluations += samples * len(values) * self._inner.is_random


@dataclass(frozen=True)
class _InnerPilot:
    """`samples` is the first level's inner sample size, or 0 if none that can be afforded sees through the noise."""

    values: Floats
    samples: int
    work: float
    evaluations: int


def loss_probability(
    market: Market, contracts: Sequence[Contract], options: NestedOptions, budget: float = BUDGET
) -> LossProbability:
    contracts = netted(contracts)
    today = _Today(market, contracts, options.seed)
    least, most = value_range(market, contracts)

    def finish(found: MlmcEstimate, evaluations: int, *notes: Note) -> LossProbability:
        value = min(max(found.probability, 0.0), 1.0)
        # A run that the budget ended may have stopped before its corrections settled.
        bias = found.bias * (1 if found.rmse <= options.rmse else 2)
        reach = student_quantile(options.confidence, REPLICATIONS - 1) * found.error + bias
        today_reach = student_quantile(options.confidence, _TODAY_REPLICATIONS - 1) * today.error + today.rounding
        return LossProbability(
            Interval(value, max(value - reach, 0.0), min(value + reach, 1.0)),
            found,
            Interval.around(today.value, today_reach),
            evaluations + today.evaluations,
            found.rmse <= options.rmse,
            notes,
        )

    critical_value, doubt = today.value - today.rounding - options.threshold, _FAR * today.error
    if not least < critical_value + doubt or most < critical_value - doubt:
        never = not most < critical_value - doubt
        limit = f"more than {today.value - least:.6g}" if never else f"less than {today.value - most:.6g}"
        message = f"The book cannot lose {limit}, so the probability is exactly {int(not never)}."
        return finish(MlmcEstimate(float(not never), 0.0), 0, Note("threshold_out_of_range", message))

    nets = options.method == "fourier_mlqmc"
    outer = Outer(market, contracts)
    inner = Inner(market, outer, contracts)
    pilot = _pilot(outer, inner, critical_value, nets, options.seed, _PILOT_BUDGET * budget)
    if pilot.samples == 0:
        message = (
            "The noise of the inner simulation hides how the book's value moves, and the threshold lies within it, so "
            "nothing is known. The book is almost riskless or almost worthless: move the threshold away."
        )
        return finish(MlmcEstimate(0.5, 0.0, level_bias=0.5), pilot.evaluations, Note("not_converged", message))

    distances = np.sort(np.abs(pilot.values - critical_value))
    spread = float(stats.iqr(pilot.values, scale="normal") or pilot.values.std() or distances[-1] or 1.0)
    # The nearest tenth of the scenarios gives the density, which turns an error in money into one in probability.
    today.refine(_TODAY_SHARE * options.rmse * 20 * distances[len(distances) // 10], _TODAY_BUDGET * budget)
    nested = NestedProblem(outer, inner, today.value - today.rounding - options.threshold, spread, nets, options.seed)
    check = closed_form_check(market, contracts, nested, _CHECK_SHARE * options.rmse, _CHECK_BUDGET * budget)
    multilevel = Multilevel(nested, pilot.samples, options.method != "mlmc", today.error, check)
    found = multilevel.solve(options.rmse, budget - pilot.work - today.work - check.work)
    evaluations = pilot.evaluations + multilevel.evaluations
    remedy = "raise rmse" if nets else "use the method fourier_mlqmc"
    message = (
        f"The root mean square error is {found.rmse:.3g}, and {options.rmse:.3g} would take more work than is allowed. "
        f"Read the interval, or {remedy}."
    )
    return finish(found, evaluations, *([Note("not_converged", message)] if found.rmse > options.rmse else []))


def _pilot(outer: Outer, inner: Inner, critical_value: float, nets: bool, seed: int, budget: float) -> _InnerPilot:
    """Doubles the inner samples of a few scenarios until their values stand out of the noise, and turns `outer`."""
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
    scores = random.standard_normal((_PILOT_SCENARIOS, outer.dimension))
    prices = outer.prices(scores, random)
    samples, work, evaluations = _FEWEST_SAMPLES if inner.is_random else 2, 0.0, 0
    while True:
        halves = inner.halves(prices, 2 * samples, random, nets)
        # Independent of each other, which the halves of one net are not.
        first, second = halves[:, 0], inner.halves(prices, 2 * samples, random, nets)[:, 0]
        values, cost = halves.mean(axis=1), 2 * len(prices) * inner.cost(2 * samples)
        work, evaluations = work + cost, evaluations + 4 * samples * len(prices)
        # A payoff that no sample has met yet is noise too.
        noise = max(float(np.std(first - second)), inner.payoff_size / samples)
        agreement, last = _rank_correlation(first, second), work + 2 * cost > budget
        enough = agreement >= _AGREEMENT[nets and not last] or np.median(np.abs(values - critical_value)) > _FAR * noise
        if enough or last or not inner.is_random:
            break
        samples *= 2
    if outer.dimension < len(scores) / 4:
        design = np.column_stack([scores, np.ones(len(scores))])
        outer.lead_with(np.linalg.lstsq(design, stats.rankdata(values))[0][:-1])
    return _InnerPilot(values, samples if enough or not inner.is_random else 0, work, evaluations)


def _rank_correlation(first: Floats, second: Floats) -> float:
    left, right = (stats.rankdata(values) - (len(values) + 1) / 2 for values in (first, second))
    return float(left @ right / max(np.linalg.norm(left) * np.linalg.norm(right), 1.0))
