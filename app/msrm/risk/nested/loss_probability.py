"""The probability that a book of options loses more than a threshold, with its value at the horizon simulated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from msrm.risk.importance.doubling import REPLICATIONS
from msrm.risk.nested import NestedMethod
from msrm.risk.nested.bias_check import BiasCheck, closed_form_check
from msrm.risk.nested.inner import Inner
from msrm.risk.nested.level import NestedProblem, StreamKey
from msrm.risk.nested.mlmc import MlmcEstimate, Multilevel
from msrm.risk.nested.outer import Outer
from msrm.risk.nested.today import TodaysValue
from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.points import student_quantile
from msrm.risk.numerics.work import BUDGET
from msrm.risk.options.market import Contract, Market
from msrm.risk.options.payoff_bounds import netted, value_range
from msrm.risk.types import Floats, Note

_PILOT_SCENARIOS = 256
# Shares of the budget. The first three levels cost seven times the pilot's last round, and must fit as well.
_PILOT_BUDGET = 0.1
_TODAY_BUDGET = 0.25
_FORMULA_CHECK_BUDGET, _NET_CHECK_BUDGET = 0.03, 0.2
# A solve that has used no more than this share may start again with a better value for today.
_RESTART_BUDGET = 0.25
# The error of the check on the bias, as a share of the error asked for.
_CHECK_SHARE = 0.25
# Below this many inner samples a scenario's own cost dominates.
_FEWEST_SAMPLES = 16
# Two estimates at the first level must rank the scenarios this much alike. With more noise than that all levels
# give about one half, and agree with each other. Nets lose their noise so fast that it pays to start later.
_AGREEMENT = {False: 0.6, True: 0.95}
# Unless the threshold is this many times the noise away from most scenarios.
_FAR = 8
# The share of the error that today's value may take, where it is simulated.
_TODAY_SHARE = 0.15
# So many of the pilot's scenarios nearest the critical value are the fewest that give a density there.
_NEAREST = _PILOT_SCENARIOS // 10


@dataclass(frozen=True)
class NestedOptions:
    """`rmse` is the absolute root mean square error asked for, with the biases."""

    threshold: float
    method: NestedMethod = "fourier_mlqmc"
    rmse: float = 1e-3
    confidence: float = 0.95
    seed: int = 0


@dataclass(frozen=True)
class LossProbability:
    """`today` is the value that the loss is measured from, and `evaluations` counts inner samples."""

    probability: Interval
    estimate: MlmcEstimate
    today: Interval
    evaluations: int
    converged: bool
    notes: tuple[Note, ...]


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
    """`P(V(0) - V(horizon) > threshold)`, which is one less Wan's (1), by his multilevel estimator (11).

    The interval is `t * standard error + biases` on either side, within 0 and 1, for Student's quantile `t`.
    """
    contracts = netted(contracts)
    today = TodaysValue(market, contracts, options.seed)

    def finish(found: MlmcEstimate, evaluations: int, *notes: Note) -> LossProbability:
        value = min(max(found.probability, 0.0), 1.0)
        # A run that the budget ended may have stopped before its corrections settled.
        bias = found.bias * (1 if found.rmse <= options.rmse else 2)
        reach = student_quantile(options.confidence, REPLICATIONS - 1) * found.error + bias
        return LossProbability(
            Interval(value, max(value - reach, 0.0), min(value + reach, 1.0)),
            found,
            today.interval(options.confidence),
            evaluations + today.evaluations,
            found.rmse <= options.rmse,
            notes,
        )

    if settled := _settled_by_bounds(value_range(market, contracts), today, options.threshold):
        probability, note = settled
        return finish(MlmcEstimate(probability, 0.0), 0, note)

    critical_value = today.critical_value(options.threshold)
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

    distances = np.sort(np.abs(pilot.values - critical_value))[_NEAREST:]
    # One over the density at the critical value, which turns an error in probability into one in money.
    sparsity = float(np.min(2 * distances * _PILOT_SCENARIOS / np.arange(_NEAREST, _PILOT_SCENARIOS)))
    today.refine(_TODAY_SHARE * options.rmse * sparsity, _TODAY_BUDGET * budget)
    # The widest bandwidth must reach some scenarios, and span today's error, or no density would be seen at all.
    spread = float(scipy.stats.iqr(pilot.values, scale="normal") or pilot.values.std())
    spread = max(spread, float(distances[0]), today.error) or 1.0
    work, evaluations = pilot.work, pilot.evaluations
    while True:
        nested = NestedProblem(outer, inner, today.critical_value(options.threshold), spread, nets, options.seed)
        check = _check(market, contracts, nested, pilot.samples, _CHECK_SHARE * options.rmse, budget)
        multilevel = Multilevel(nested, pilot.samples, options.method != "mlmc", today.error, check)
        found = multilevel.solve(options.rmse, budget - work - today.work - check.work)
        work, evaluations = work + check.work + multilevel.work, evaluations + multilevel.evaluations
        if found.rmse <= options.rmse or found.today_error < options.rmse or work > _RESTART_BUDGET * budget:
            break
        # The pilot missed a peak of the density, which asks more of today's value.
        if not today.refine(today.error * _TODAY_SHARE * options.rmse / found.today_error, _TODAY_BUDGET * budget):
            break
    remedy = "raise <<rmse>>" if nets else "use the method fourier_mlqmc"
    message = (
        f"The root mean square error is {found.rmse:.3g}, and {options.rmse:.3g} would take more work than is allowed. "
        f"Read the interval, or {remedy}."
    )
    return finish(found, evaluations, *([Note("not_converged", message)] if found.rmse > options.rmse else []))


def _settled_by_bounds(later: tuple[float, float], today: TodaysValue, threshold: float) -> tuple[float, Note] | None:
    """A probability of exactly 0 or 1, where bounds on the value today and at the horizon prove it."""
    (least, most), limit = later, threshold + today.rounding
    # The bounds on today's value take longer, and can only agree with its estimate.
    if today.value - most <= limit < today.value - least:
        return None
    lowest, highest = today.bounds()
    if highest - least <= limit:
        probability, words = 0, f"more than {highest - least:.6g}"
    elif lowest - most > limit:
        probability, words = 1, f"less than {lowest - most:.6g}"
    else:
        return None
    message = f"The book cannot lose {words}, so the probability is exactly {probability}."
    return float(probability), Note("threshold_out_of_range", message)


def _check(
    market: Market, contracts: Sequence[Contract], nested: NestedProblem, samples: int, error: float, budget: float
) -> BiasCheck:
    """By formula where there is one. Otherwise random inner samples are checked against nets, with far less noise."""
    if not nested.inner.is_random:
        return BiasCheck()
    if all(contract.is_european for contract in contracts):
        return closed_form_check(market, contracts, nested, error, _FORMULA_CHECK_BUDGET * budget)
    if nested.nets:
        return BiasCheck()
    on_nets = Multilevel(replace(nested, nets=True, seed=nested.seed + 1), samples, True, 0.0, BiasCheck())
    found = on_nets.solve(error, _NET_CHECK_BUDGET * budget)
    return BiasCheck(found.probability, found.rmse, on_nets.work)


def _pilot(outer: Outer, inner: Inner, critical_value: float, nets: bool, seed: int, budget: float) -> _InnerPilot:
    """Doubles the inner samples of a few scenarios until their values stand out of the noise, and turns `outer`."""
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(StreamKey.PILOT,)))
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
        outer.lead_with(np.linalg.lstsq(design, scipy.stats.rankdata(values))[0][:-1])
    return _InnerPilot(values, samples if enough or not inner.is_random else 0, work, evaluations)


def _rank_correlation(first: Floats, second: Floats) -> float:
    left, right = (scipy.stats.rankdata(values) - (len(values) + 1) / 2 for values in (first, second))
    return float(left @ right / max(np.linalg.norm(left) * np.linalg.norm(right), 1.0))
