"""A check on a nested probability's bias, against a second estimate that has little or none.

Where losses pile up just beside the threshold, as they do at the premium of an option that ends almost worthless, inner
noise spreads the pile alike on every level. The corrections are then small for many levels, and the bias is not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msrm.risk.importance.doubling import REPLICATIONS, Doubling
from msrm.risk.nested.level import NestedProblem, StreamKey
from msrm.risk.numerics.normal_scores import normal_scores
from msrm.risk.numerics.work import work
from msrm.risk.options.black_scholes import EuropeanPositions
from msrm.risk.options.market import Contract, Market
from msrm.risk.types import Floats

# Standard errors of a gap that are put down to chance.
_CHANCE = 2.0


@dataclass(frozen=True)
class BiasCheck:
    """The second estimate, and its root mean square error. The default knows nothing, and so sees no bias."""

    probability: float = 0.5
    error: float = math.inf
    work: float = 0.0

    def bias(self, estimate: float, error: float) -> float:
        """The part of an estimate's distance that chance does not explain, where `error` is its standard error."""
        return max(abs(estimate - self.probability) - _CHANCE * math.hypot(error, self.error), 0.0)


def closed_form_check(
    market: Market, contracts: Sequence[Contract], nested: NestedProblem, error: float, budget: float
) -> BiasCheck:
    """The share of Sobol scenarios whose Black-Scholes value is below the critical one, for European options only.

    It is taken to this standard error, or as near as the budget allows.
    """
    outer = nested.outer
    live = EuropeanPositions(market, [c for c in contracts if c.maturity >= market.horizon], market.horizon)
    expired = [contract for contract in contracts if contract.maturity < market.horizon]
    random = np.random.default_rng(np.random.SeedSequence(nested.seed, spawn_key=(StreamKey.CHECK,)))

    def values(uniforms: Floats) -> Floats:
        prices = outer.prices(normal_scores(uniforms), random).T
        total = live.value(np.log(prices[: len(market.spot)]))[0].sum(axis=0)
        for paid in expired:
            payoff = np.maximum(paid.sign * (prices[outer.column(paid.assets[0], paid.maturity)] - paid.strike), 0)
            total += paid.quantity * market.discount(paid.maturity, market.horizon) * payoff
        return np.asarray(total)

    cost, key = outer.cost + work(values=len(contracts)), (nested.seed, StreamKey.CHECK)
    doubling = Doubling(outer.dimension, len(contracts) + outer.width, cost, "sobol", key, budget)
    found, hits = BiasCheck(), np.zeros(REPLICATIONS)
    while found.error > error and doubling.affordable:
        for replication, uniforms in doubling.round():
            hits[replication] += np.count_nonzero(values(uniforms) < nested.critical_value)
        # Replications that all count the same hits may all be one off.
        spread = math.sqrt((hits.var(ddof=1) + 1 / REPLICATIONS) / REPLICATIONS)
        found = BiasCheck(float(hits.mean()) / doubling.points, spread / doubling.points, doubling.spent)
    return found
