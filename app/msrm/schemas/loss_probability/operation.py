"""`POST /v1/loss-probability`: how likely a book of options is to lose more than a threshold."""

import time
from collections.abc import Callable

from msrm.errors import refusal
from msrm.schemas.common.books import MAX_DEVIATION
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.loss_probability.reply import LossProbabilityReply
from msrm.schemas.loss_probability.request import LossProbabilityRequest
from msrm.schemas.loss_probability.tables import display
from msrm.schemas.operation import Operation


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
    display=display,
    examples=packaged_examples(
        {
            "A long put": "loss-probability-put",
            "An Asian and a basket option": "loss-probability-asian-and-basket",
        }
    ),
)
