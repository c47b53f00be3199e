"""The Black-Scholes formula and its derivatives, as a loop without calls, which vector instructions can run."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from msrm.risk.compiled import compiled, elementary
from msrm.risk.numerics.elementary import exp
from msrm.risk.options.market import Contract, Market
from msrm.risk.types import Floats, Ints

# Stands in for a deviation of 0, and gives the payoff's own value and slope.
_CERTAIN = 1e-150
# The normal density is 1e-298 here, so nothing further out differs from 0.
_FURTHEST = 37.0
# Mills' ratio times `x + _PIVOT` is a polynomial of this degree in `(x - _PIVOT) / (x + _PIVOT)`, to 1e-14.
_PIVOT, _DEGREE = 4.0, 22


def _scaled_mills(t: Floats) -> Floats:
    x = _PIVOT * (1 + t) / (1 - t)
    return np.asarray((x + _PIVOT) * special.erfcx(x / math.sqrt(2)) * math.sqrt(math.pi / 2))


_MILLS = Chebyshev.interpolate(_scaled_mills, _DEGREE).convert(kind=Polynomial).coef[::-1].copy()


class EuropeanPositions:
    """European options, as seen at one time."""

    def __init__(self, market: Market, contracts: Sequence[Contract], time: float) -> None:
        rows = []
        for contract in contracts:
            life = contract.maturity - time
            strike = contract.strike * math.exp(-market.rate * life)
            log_strike = math.log(strike) if strike > 0 else -math.inf
            deviation = max(market.volatility[contract.assets[0]] * math.sqrt(life), _CERTAIN)
            rows.append((contract.sign, contract.quantity, strike, log_strike, deviation, life))
        self._terms = np.array(rows).reshape(-1, 6)
        self.assets = np.array([contract.assets[0] for contract in contracts], dtype=np.int64)

    def value(self, logs: Floats, held: Ints | None = None) -> tuple[Floats, Floats, Floats, Floats]:
        """At assets by draws of log prices: each position's value, their rho, and by asset price times delta, and vega.

        With `held`, of those positions alone, at one row of prices.
        """
        terms, assets = (self._terms, self.assets) if held is None else (self._terms[held], 0 * held)
        logs = np.ascontiguousarray(logs)
        values, rho = np.empty((len(terms), logs.shape[1])), np.zeros(logs.shape[1])
        cash_delta, vega = np.zeros_like(logs), np.zeros_like(logs)
        _value(terms, assets, logs, np.exp(logs), values, rho, cash_delta, vega)
        return values, rho, cash_delta, vega


def value_today(market: Market, contracts: Sequence[Contract]) -> Floats:
    """Of each European position."""
    return EuropeanPositions(market, contracts, 0.0).value(np.log(market.spot)[:, None])[0][:, 0]


@elementary
def _mills(x: float) -> float:
    """The normal tail beyond `x >= 0`, over the density there."""
    inverse = 1 / (x + _PIVOT)
    t, total = 1 - 2 * _PIVOT * inverse, 0.0
    for index in range(_DEGREE + 1):
        total = total * t + _MILLS[index]
    return total * inverse


@elementary
def _density(x: float) -> float:
    return exp(-min(x * x, _FURTHEST**2) / 2) * (1 / math.sqrt(2 * math.pi))


@compiled
def _value(
    terms: Floats,
    assets: Ints,
    logs: Floats,
    prices: Floats,
    values: Floats,
    rho: Floats,
    cash_delta: Floats,
    vega: Floats,
) -> None:
    for j in range(len(terms)):
        sign, quantity, strike, log_strike = terms[j, 0], terms[j, 1], terms[j, 2], terms[j, 3]
        asset, deviation, life = assets[j], terms[j, 4], terms[j, 5]
        for draw in range(logs.shape[1]):
            d1 = sign * ((logs[asset, draw] - log_strike) * (1 / deviation) + deviation / 2)
            d2 = d1 - sign * deviation
            # The price times the density at d1 is also the strike times that at d2.
            bell = prices[asset, draw] * _density(d1)
            held, owed = bell * _mills(abs(d1)), bell * _mills(abs(d2))
            held = quantity * sign * (prices[asset, draw] - held if d1 > 0 else held)
            owed = quantity * sign * (strike - owed if d2 > 0 else owed)
            values[j, draw] = held - owed
            rho[draw] += life * owed
            cash_delta[asset, draw] += held
            vega[asset, draw] += quantity * math.sqrt(life) * bell
