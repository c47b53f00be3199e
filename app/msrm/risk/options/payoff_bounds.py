"""Bounds on the value of options that hold without any simulation."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from msrm.risk.options.market import Contract, Market
from msrm.risk.types import EPSILON

# In standard deviations. The normal tail beyond this is 0 in double precision.
_FURTHEST = 45.0


def netted(contracts: Sequence[Contract]) -> list[Contract]:
    """Equal contracts as one, and none whose quantities cancel."""
    quantities: dict[Contract, list[float]] = {}
    for contract in contracts:
        quantities.setdefault(replace(contract, quantity=1.0), []).append(contract.quantity)
    return [replace(contract, quantity=net) for contract, held in quantities.items() if (net := _net(held))]


def value_range(market: Market, contracts: Sequence[Contract]) -> tuple[float, float]:
    """The least and the most that the book can be worth at the horizon, in any scenario.

    Options on one underlying have a piecewise linear payoff together, whose extremes lie at a strike or an end.
    """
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
        discount = market.discount(underlying.maturity, market.horizon)
        least, most = least + discount * min(payoffs), most + discount * max(payoffs)
    return least, most


def price_bounds(market: Market, contract: Contract) -> tuple[float, float]:
    """One unit's intrinsic value today, and a bound on the time value that it has on top of that. Derived here.

    Write the underlying as `A = sum_k f_k exp(s_k z_k - s_k^2 / 2)`, with `s_k` of the sign of `f_k`. Jensen's
    inequality gives the discounted `(sign (E[A] - strike))+` from below. A convex payoff is worth most where all
    `z_k` are one variable. If `A` then meets the strike at `z = t`, the side that is out of the money is worth
    `side (sum_k f_k N(side (s_k - t)) - strike N(-side t))`, and by parity that is the time value of either side.
    """
    assets, times = list(contract.assets), np.array(contract.times)
    units = np.array(contract.weights) / len(times)
    forwards = np.outer(units * market.spot[assets], np.exp(market.rate * times)).ravel()
    slopes = np.outer(np.sign(units) * market.volatility[assets], np.sqrt(times)).ravel()
    gap, discount = float(forwards.sum()) - contract.strike, market.discount(contract.maturity, 0.0)
    intrinsic, side = discount * max(contract.sign * gap, 0.0), -1.0 if gap > 0 else 1.0

    def excess(score: float) -> float:
        return float(forwards @ np.exp(slopes * (score - slopes / 2))) - contract.strike

    if not excess(-_FURTHEST) < 0 < excess(_FURTHEST):
        return intrinsic, 0.0
    score = scipy.optimize.bisect(excess, -_FURTHEST, _FURTHEST)
    rarer = forwards @ special.ndtr(side * (slopes - score)) - contract.strike * special.ndtr(-side * score)
    return intrinsic, discount * abs(float(rarer))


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
