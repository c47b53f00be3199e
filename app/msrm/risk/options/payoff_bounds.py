"""What the payoffs alone say about a book's value at the horizon."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msrm.risk.options.market import Contract, Market
from msrm.risk.types import EPSILON


def netted(contracts: Sequence[Contract]) -> list[Contract]:
    """Equal contracts as one, and none whose quantities cancel."""
    quantities: dict[Contract, list[float]] = {}
    for contract in contracts:
        quantities.setdefault(replace(contract, quantity=1.0), []).append(contract.quantity)
    return [replace(contract, quantity=net) for contract, held in quantities.items() if (net := _net(held))]


def value_range(market: Market, contracts: Sequence[Contract]) -> tuple[float, float]:
    """Bounds that hold in every scenario. Options on one underlying have a piecewise linear payoff together."""
    groups: dict[Contract, list[Contract]] = {}
    for contract in contracts:
        groups.setdefault(replace(contract, sign=1.0, strike=0.0, quantity=1.0), []).append(contract)
    least = most = 0.0
    for underlying, group in groups.items():
        low, high = _underlying_range(market, underlying)
        signs, strikes, quantities = np.array([(c.sign, c.strike, c.quantity) for c in group]).T
        corners = {float(np.clip(price, low, high)) for price in (*strikes, low, high)} - {-math.inf, math.inf}
        payoffs = [float(quantities @ np.maximum(signs * (corner - strikes), 0)) for corner in corners]
        for sign, end in ((-1, low), (1, high)):
            if math.isinf(end) and (slope := _net(list(quantities[signs == sign]))):
                payoffs.append(slope * math.inf)
        discount = math.exp(-market.rate * (underlying.maturity - market.horizon))
        least, most = least + discount * min(payoffs), most + discount * max(payoffs)
    return least, most


def _underlying_range(market: Market, contract: Contract) -> tuple[float, float]:
    certain, random = 0.0, []
    for asset, weight in zip(contract.assets, contract.weights, strict=True):
        for time in contract.times:
            if market.volatility[asset] > 0 and time > 0:
                random.append(weight)
            else:
                growth = market.drift[asset] * min(time, market.horizon) + market.rate * max(time - market.horizon, 0)
                certain += weight * market.spot[asset] * math.exp(growth) / len(contract.times)
    return -math.inf if min(random, default=0) < 0 else certain, math.inf if max(random, default=0) > 0 else certain


def _net(quantities: list[float]) -> float:
    total = math.fsum(quantities)
    return total if abs(total) > 2 * EPSILON * sum(map(abs, quantities)) else 0.0
