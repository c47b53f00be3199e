"""The Black-Scholes formula and its derivatives, as a loop without calls, which vector instructions can run."""

import math
from collections.abc import Sequence

import numpy as np

from msrm.risk.compiled import compiled, elementary
from msrm.risk.numerics.elementary import mills, normal_density
from msrm.risk.options.market import Contract, Market
from msrm.risk.types import TINY, Floats, Ints

# The columns of an option's terms. The strike is discounted, and the deviation is `volatility * sqrt(life)`.
_TERMS = 6
_SIGN, _QUANTITY, _STRIKE, _LOG_STRIKE, _DEVIATION, _LIFE = range(_TERMS)


class EuropeanPositions:
    """European options, as seen at one time. One unit is worth `sign (S N(sign d1) - K N(sign d2))`.

    `K` is the discounted strike, `s = volatility sqrt(life)`, `d1 = log(S / K) / s + s / 2` and `d2 = d1 - s`.
    """

    def __init__(self, market: Market, contracts: Sequence[Contract], time: float) -> None:
        rows = []
        for contract in contracts:
            life = contract.maturity - time
            strike = contract.strike * market.discount(contract.maturity, time)
            log_strike = math.log(strike) if strike > 0 else -math.inf
            # The floor gives an option with no deviation the value and the slope of its payoff.
            deviation = max(market.volatility[contract.assets[0]] * math.sqrt(life), TINY)
            rows.append((contract.sign, contract.quantity, strike, log_strike, deviation, life))
        self._terms = np.array(rows).reshape(-1, _TERMS)
        self.assets = np.array([contract.assets[0] for contract in contracts], dtype=np.int64)

    def value(self, logs: Floats, held: Ints | None = None) -> tuple[Floats, Floats, Floats, Floats]:
        """The positions' values, and the book's rho, cash delta `S dV/dS` and vega, at log prices (assets, draws).

        Their shapes are (positions, draws), (draws,), and (assets, draws) twice. With `held`, they are of those
        positions alone, at one row of prices.
        """
        terms, assets = (self._terms, self.assets) if held is None else (self._terms[held], 0 * held)
        logs = np.ascontiguousarray(logs)
        values, rho = np.empty((len(terms), logs.shape[1])), np.zeros(logs.shape[1])
        cash_delta, vega = np.zeros_like(logs), np.zeros_like(logs)
        _value(terms, assets, logs, np.exp(logs), values, rho, cash_delta, vega)
        return values, rho, cash_delta, vega


def value_today(market: Market, contracts: Sequence[Contract]) -> Floats:
    """Black and Scholes's value of each European position at the spots: shape (positions,)."""
    return EuropeanPositions(market, contracts, 0.0).value(np.log(market.spot)[:, None])[0][:, 0]


@elementary
def legs(sign: float, price: float, strike: float, moneyness: float, deviation: float) -> tuple[float, float, float]:
    """`S N(sign d1)`, `K N(sign d2)` and `S phi(d1)`, where `moneyness` is `log(S / K)` and both are discounted.

    The option is worth `sign` times the first less the second: Black and Scholes (1973), equation 13.
    """
    d1 = sign * (moneyness * (1 / deviation) + deviation / 2)
    d2 = d1 - sign * deviation
    # The price times the density at d1 is also the strike times that at d2.
    bell = price * normal_density(d1)
    held, owed = bell * mills(abs(d1)), bell * mills(abs(d2))
    return price - held if d1 > 0 else held, strike - owed if d2 > 0 else owed, bell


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
        sign, quantity = terms[j, _SIGN], terms[j, _QUANTITY]
        strike, log_strike = terms[j, _STRIKE], terms[j, _LOG_STRIKE]
        asset, deviation, life = assets[j], terms[j, _DEVIATION], terms[j, _LIFE]
        for draw in range(logs.shape[1]):
            held, owed, bell = legs(sign, prices[asset, draw], strike, logs[asset, draw] - log_strike, deviation)
            held, owed = quantity * sign * held, quantity * sign * owed
            values[j, draw] = held - owed
            rho[draw] += life * owed
            cash_delta[asset, draw] += held
            vega[asset, draw] += quantity * math.sqrt(life) * bell
