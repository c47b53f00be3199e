"""`POST /v1/loss-probability`: how likely a book of options is to lose more than a threshold."""

import time
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from msrm import __version__
from msrm.errors import refusal
from msrm.risk.nested.loss_probability import NestedMethod, NestedOptions, loss_probability
from msrm.risk.nested.mlmc import LevelSummary
from msrm.schemas.common.base import Confidence, Estimate, Number, Schema, Seed, caveats
from msrm.schemas.common.books import EXAMPLE_MARKET, MAX_DEVIATION, OptionsBook
from msrm.schemas.loss_probability.reply import (
    LossProbabilityDiagnostics,
    LossProbabilityReply,
    NestedLevel,
    NestedRates,
)
from msrm.schemas.operation import Operation


class NestedSolver(Schema):
    method: NestedMethod = "fourier_mlqmc"
    """`mlmc` is antithetic multilevel Monte Carlo, `fourier_mlmc` smooths its indicator, and `fourier_mlqmc` adds
    Sobol points to that. The last is by far the fastest."""
    rmse: Annotated[float, Field(strict=True, ge=1e-15, le=0.5)] = 1e-3
    """The root mean square error of the probability, with its biases. It is absolute."""
    confidence: Confidence = 0.95
    seed: Seed = 0


class LossProbabilityRequest(Schema):
    book: OptionsBook
    threshold: Number
    """A loss, in money. It may be 0, or negative for a gain."""
    solver: NestedSolver = NestedSolver()


def prepare(request: LossProbabilityRequest) -> Callable[[], LossProbabilityReply]:
    market, contracts, notes = request.book.build()
    for index, contract in enumerate(contracts):
        deviation = float(market.volatility[list(contract.assets)].max()) * contract.maturity**0.5
        if deviation > MAX_DEVIATION:
            message = (
                f"volatility * sqrt(maturity) is {deviation:.3g}, and above {MAX_DEVIATION:g} a payoff's mean "
                "cannot be simulated. Give volatilities as fractions (0.2 for 20 %) and times in years."
            )
            raise refusal(f"/book/options/{index}/maturity", "outside_domain", message)
    solver = request.solver
    target = NestedOptions(request.threshold, solver.method, solver.rmse, solver.confidence, solver.seed)

    def solve() -> LossProbabilityReply:
        start = time.perf_counter()
        result = loss_probability(market, contracts, target)
        found = result.estimate
        diagnostics = LossProbabilityDiagnostics(
            method=solver.method,
            converged=result.converged,
            interval="numerical",
            rmse=found.rmse,
            standard_error=found.error,
            level_bias=found.level_bias,
            truncation_bias=found.truncation_bias,
            bandwidth=found.bandwidth,
            book_value=Estimate.around(result.today.value, result.today.half_width),
            levels=[_level(index, summary) for index, summary in enumerate(found.levels)],
            rates=_rates(found.levels[1:]),
            evaluations=result.evaluations,
            seed=solver.seed,
            seconds=time.perf_counter() - start,
            version=__version__,
        )
        probability = Estimate(value=result.probability.value, ci=(result.probability.low, result.probability.high))
        warnings = caveats([*notes, *result.notes])
        return LossProbabilityReply(probability=probability, diagnostics=diagnostics, warnings=warnings)

    return solve


def _level(index: int, summary: LevelSummary) -> NestedLevel:
    return NestedLevel(
        level=index,
        inner_samples=summary.inner_samples,
        outer_samples=summary.outer_samples,
        mean=summary.mean,
        variance=summary.variance,
        standard_error=summary.error,
        cost=summary.inner_samples * summary.outer_samples,
    )


def _rates(corrections: Sequence[LevelSummary]) -> NestedRates:
    def decay(sizes: list[float]) -> float | None:
        points = [(level.inner_samples, abs(size)) for level, size in zip(corrections, sizes, strict=True) if size]
        if len(points) < 2:
            return None
        samples, logs = np.log2(points).T
        return -float(np.polyfit(samples, logs, 1)[0])

    return NestedRates(
        alpha=decay([level.mean for level in corrections]),
        beta=decay([level.variance for level in corrections]),
        gamma=1.0 if corrections else None,
    )


_PUT = {"kind": "put", "asset": "ACME", "strike": 95, "maturity": 0.25, "quantity": 100}
_EXOTICS = [
    {"kind": "asian_call", "asset": "ACME", "strike": 100, "maturity": 0.5, "fixings": 6, "quantity": -100},
    {"kind": "basket_put", "weights": {"ACME": 0.5, "BOLT": 1}, "strike": 90, "maturity": 0.25, "quantity": 50},
]

OPERATION: Operation[LossProbabilityRequest, LossProbabilityReply] = Operation(
    kind="loss_probability",
    path="/v1/loss-probability",
    summary="The probability that a book of options loses more than a threshold",
    request=LossProbabilityRequest,
    reply=LossProbabilityReply,
    prepare=prepare,
    examples={
        "A long put": {"book": {**EXAMPLE_MARKET, "options": [_PUT]}, "threshold": 80},
        "An Asian and a basket option": {
            "book": {**EXAMPLE_MARKET, "options": _EXOTICS},
            "threshold": 300,
            "solver": {"rmse": 0.002},
        },
    },
)
