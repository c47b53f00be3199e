"""`POST /v1/loss-probability`: how likely a book of options is to lose more than a threshold."""

import time
from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from msrm.errors import refusal
from msrm.risk.nested import NestedMethod
from msrm.schemas.common.base import Confidence, Number, Schema, Seed
from msrm.schemas.common.books import MAX_DEVIATION, OptionsBook
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.loss_probability.reply import LossProbabilityReply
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
    # Imported here, so that a command that asks for something else does not wait for the option pricers.
    from msrm.risk.nested.loss_probability import NestedOptions, loss_probability
    from msrm.schemas.loss_probability.translate import reply_from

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
    options = NestedOptions(request.threshold, solver.method, solver.rmse, solver.confidence, solver.seed)

    def solve() -> LossProbabilityReply:
        start = time.perf_counter()
        result = loss_probability(market, contracts, options)
        return reply_from(result, options, notes, time.perf_counter() - start)

    return solve


OPERATION: Operation[LossProbabilityRequest, LossProbabilityReply] = Operation(
    kind="loss_probability",
    path="/v1/loss-probability",
    summary="The probability that a book of options loses more than a threshold",
    request=LossProbabilityRequest,
    reply=LossProbabilityReply,
    prepare=prepare,
    examples=packaged_examples(
        {
            "A long put": "loss-probability-put",
            "An Asian and a basket option": "loss-probability-asian-and-basket",
        }
    ),
)
