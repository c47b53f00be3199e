"""A book of European options: its loss at the horizon, and the pathwise derivatives of that."""

import math
from collections.abc import Sequence

import numpy as np

from msrm.risk.options.black_scholes import EuropeanPositions
from msrm.risk.options.market import Contract, Market
from msrm.risk.types import Floats
from msrm.risk.var_cvar.conditional.separable import GRID, SeparableBook
from msrm.risk.var_cvar.result import CONTRIBUTIONS
from msrm.risk.var_cvar.rqmc import OutputGroup

# Options valued on the whole grid at once, which is 5 MB.
_OPTIONS_AT_ONCE = 256


class EuropeanBook(SeparableBook):
    """No option may expire before the horizon. The quantities are each option's loss, then the derivatives of the
    book's loss in the rate, and in each asset's spot, volatility and drift."""

    def __init__(self, market: Market, contracts: Sequence[Contract]) -> None:
        self._market, self.loadings = market, market.root
        self._later = EuropeanPositions(market, contracts, market.horizon)
        today = EuropeanPositions(market, contracts, 0.0).value(np.log(market.spot)[:, None])
        self._today, self._rho, self._cash_delta, self._vega = today
        # The formula subtracts terms of the size of price times delta, however cheap the option.
        quantities = np.abs([contract.quantity for contract in contracts])
        size = float(quantities @ market.spot[self._later.assets] + np.abs(self._today).sum())
        longest, assets = max(contract.maturity for contract in contracts), len(market.spot)
        self.groups = {
            CONTRIBUTIONS: OutputGroup(len(contracts), size),
            "rate": OutputGroup(1, size * longest),
            "spot": OutputGroup(assets, float(quantities.sum())),
            "volatility": OutputGroup(assets, size * math.sqrt(longest)),
            "drift": OutputGroup(assets, size * market.horizon),
        }
        self.cost = 11 * len(contracts) + 22 * assets

    def curves(self) -> tuple[Floats, Floats]:
        losses, rates = np.zeros((2, len(self.loadings), len(GRID)))
        logs = self._log_prices(GRID[None, :])
        for asset in range(len(logs)):
            on_asset = np.flatnonzero(self._later.assets == asset)
            for held in np.array_split(on_asset, 1 + len(on_asset) // _OPTIONS_AT_ONCE):
                values, rho, _, _ = self._later.value(logs[[asset]], held)
                losses[asset] += (self._today[held] - values).sum(axis=0)
                rates[asset] += rho
        return losses, rates

    def evaluate(self, scores: Floats) -> tuple[Floats, Floats]:
        market, scores = self._market, np.ascontiguousarray(scores.T)
        values, rho, cash_delta, vega = self._later.value(self._log_prices(scores))
        quantities = np.empty((len(values) + 1 + 3 * len(scores), len(rho)))
        losses, rate, spot, volatility, drift = np.split(
            quantities, np.cumsum([k.count for k in self.groups.values()])[:-1]
        )
        np.subtract(self._today, values, out=losses)
        np.subtract(self._rho, rho, out=rate[0])
        np.divide(self._cash_delta - cash_delta, market.spot[:, None], out=spot)
        log_price_by_volatility = math.sqrt(market.horizon) * scores - market.horizon * market.volatility[:, None]
        np.subtract(self._vega - vega, cash_delta * log_price_by_volatility, out=volatility)
        np.multiply(-market.horizon, cash_delta, out=drift)
        return losses.sum(axis=0), quantities.T

    def _log_prices(self, scores: Floats) -> Floats:
        market = self._market
        deviations = market.volatility * math.sqrt(market.horizon)
        return market.median_logs(market.horizon)[:, None] + deviations[:, None] * scores
