"""A book of European options under Black-Scholes: its loss at the horizon, and the pathwise derivatives of that."""

import math
from collections.abc import Sequence

import numpy as np

from app.risk.compiled import compiled
from app.risk.tail.market import Contract, Market
from app.risk.tail.result import CONTRIBUTIONS
from app.risk.tail.separable import GRID, SeparableBook
from app.risk.tail.simulation import Kind
from app.risk.types import Floats, Ints

# Stands in for a deviation of 0, and gives the payoff's own value and slope.
_CERTAIN = 1e-150


class EuropeanBook(SeparableBook):
    """No option may expire before the horizon. The quantities are each option's loss, then the derivatives of the
    book's loss in the rate, and in each asset's spot, volatility and drift."""

    def __init__(self, market: Market, contracts: Sequence[Contract]) -> None:
        self._market, self.loadings = market, market.root
        self._assets = np.array([contract.assets[0] for contract in contracts])
        count, assets = len(contracts), len(market.spot)
        self._later = _terms(market, contracts, market.horizon)
        today = np.log(market.spot)[None, :]
        values, *greeks = _value(_terms(market, contracts, 0.0), self._assets, today, market.spot[None, :])
        self._today, (self._rho, self._exposure, self._vega) = values[0], (greek[0] for greek in greeks)
        # The formula subtracts terms of the size of the spot and the strike, however cheap the option.
        sizes = np.array([abs(c.quantity) * market.spot[c.assets[0]] for c in contracts])
        size = float(sizes.sum() + np.abs(self._today).sum())
        longest = max(contract.maturity for contract in contracts)
        self.kinds = {
            CONTRIBUTIONS: Kind(count, size),
            "rate": Kind(1, size * longest),
            "spot": Kind(assets, float((sizes / market.spot[self._assets]).sum())),
            "volatility": Kind(assets, size * math.sqrt(longest)),
            "drift": Kind(assets, size * market.horizon),
        }
        self.cost = 60 * count + 25 * assets

    def curves(self) -> tuple[Floats, Floats]:
        losses, rates = np.zeros((2, len(self.loadings), len(GRID)))
        logs = self._log_prices(GRID[:, None])
        for asset in np.unique(self._assets):
            held, column = self._assets == asset, logs[:, [asset]]
            values, rho, _, _ = _value(self._later[held], 0 * self._assets[held], column, np.exp(column))
            losses[asset], rates[asset] = self._today[held].sum() - values.sum(axis=1), rho
        return losses, rates

    def evaluate(self, scores: Floats) -> tuple[Floats, Floats]:
        market, logs = self._market, self._log_prices(scores)
        values, rho, exposure, vega = _value(self._later, self._assets, logs, np.exp(logs))
        losses = np.subtract(self._today, values, out=values)
        log_price_by_volatility = math.sqrt(market.horizon) * scores - market.volatility * market.horizon
        quantities = (
            losses,
            (self._rho - rho)[:, None],
            (self._exposure - exposure) / market.spot,
            self._vega - vega - exposure * log_price_by_volatility,
            -market.horizon * exposure,
        )
        return losses @ np.ones(len(self._today)), np.hstack(quantities)

    def _log_prices(self, scores: Floats) -> Floats:
        market = self._market
        return market.median_logs(market.horizon) + market.volatility * math.sqrt(market.horizon) * scores


def value_today(market: Market, contracts: Sequence[Contract]) -> Floats:
    """Of each European position."""
    assets = np.array([contract.assets[0] for contract in contracts], dtype=np.int64)
    spot = market.spot[None, :]
    return np.asarray(_value(_terms(market, contracts, 0.0), assets, np.log(spot), spot)[0][0])


def _terms(market: Market, contracts: Sequence[Contract], time: float) -> Floats:
    """Options by what the formula needs at that time, in the order that `_value` unpacks."""
    rows = []
    for contract in contracts:
        life = contract.maturity - time
        strike = contract.strike * math.exp(-market.rate * life)
        log_strike = math.log(strike) if strike > 0 else -math.inf
        deviation = max(market.volatility[contract.assets[0]] * math.sqrt(life), _CERTAIN)
        rows.append((contract.sign, contract.quantity, strike, log_strike, deviation, life, math.sqrt(life)))
    return np.array(rows).reshape(-1, 7)


@compiled
def _value(terms: Floats, assets: Ints, logs: Floats, prices: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For each row of prices: each position's value, the book's rho, and by asset its price times delta, and vega."""
    values, rho = np.empty((len(logs), len(terms))), np.zeros(len(logs))
    exposure, vega = np.zeros(logs.shape), np.zeros(logs.shape)
    for draw in range(len(logs)):
        for j in range(len(terms)):
            asset, sign, quantity, strike, deviation = assets[j], terms[j, 0], terms[j, 1], terms[j, 2], terms[j, 4]
            d1 = (logs[draw, asset] - terms[j, 3]) / deviation + deviation / 2
            held = quantity * sign * prices[draw, asset] * math.erfc(-sign * d1 * math.sqrt(0.5)) / 2
            owed = quantity * sign * strike * math.erfc(-sign * (d1 - deviation) * math.sqrt(0.5)) / 2
            values[draw, j] = held - owed
            rho[draw] += terms[j, 5] * owed
            exposure[draw, asset] += held
            density = math.exp(-d1 * d1 / 2) * (1 / math.sqrt(2 * math.pi))
            vega[draw, asset] += quantity * prices[draw, asset] * density * terms[j, 6]
    return values, rho, exposure, vega
