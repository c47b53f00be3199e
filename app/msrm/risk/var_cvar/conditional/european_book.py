"""A book of European options: its loss at the horizon, and the pathwise derivatives of that."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from msrm.risk.numerics.work import work
from msrm.risk.options.black_scholes import EuropeanPositions
from msrm.risk.options.market import Contract, Market
from msrm.risk.types import Floats
from msrm.risk.var_cvar.conditional.separable import GRID, NO_KINKS, REACH, Kinks, SeparableBook
from msrm.risk.var_cvar.result import CONTRIBUTIONS
from msrm.risk.var_cvar.rqmc import OutputGroup

# Options valued on the whole grid at once, which is 5 MB.
_OPTIONS_AT_ONCE = 256
# An option bends sharply at its strike if what is left of its deviation is under this share of that to the horizon.
_SHARP = 0.25
# Every kink is looked at on each line. A book with more is a sum of many small corners, and is left uncut.
_MOST_KINKS = 40
# A price that deviates less has no density that a likelihood ratio could use.
_LEAST_DEVIATION = 1e-6


class EuropeanBook(SeparableBook):
    """No option may expire before the horizon `h`. A log price there is `y = median + volatility sqrt(h) x`.

    The quantities are each option's loss, then the pathwise derivatives of the book's loss (the `L'` of He, (2.4)) in
    the rate, and in each asset's spot, volatility and drift.
    """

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
        self.cost = work(values=assets, functions=3 * len(contracts))
        self._deviations = market.volatility * math.sqrt(market.horizon)
        self.kinks = self._kinks(contracts)
        self.owners = np.concatenate([self._later.assets, [-1], np.tile(np.arange(assets), 3)])
        # A singular correlation leaves the prices without a joint density.
        self._dense = np.flatnonzero((self._deviations > _LEAST_DEVIATION) & (market.root.shape[1] == assets))
        self._by_asset = len(contracts) + 1 + assets * np.arange(3)[:, None] + self._dense
        self.likelihood_ratio_columns = self._by_asset.ravel()
        inverse = np.linalg.inv(market.root) if len(self._dense) else np.zeros((0, assets))
        self._precision = inverse[:, self._dense].T @ inverse
        self._holdings = sparse.csr_array(
            (np.ones(len(contracts)), (self._later.assets, np.arange(len(contracts)))), (assets, len(contracts))
        )
        # A loss may be least at a strike, between two points of the grid.
        losses = self._by_score(np.concatenate([GRID, self.kinks.places]))
        self._curves, self._least = losses[:, : len(GRID)], losses.min(axis=1, keepdims=True)

    def curves(self) -> Floats:
        return self._curves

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

    def likelihood_ratio(self, scores: Floats, quantities: Floats) -> tuple[Floats, Floats, Floats]:
        market, dense, by_row = self._market, self._dense, quantities.T
        spots, volatilities = market.spot[dense, None], market.volatility[dense, None]
        spot, volatility, drift = by_row[self._by_asset]
        # The loss's derivative in the log price, and minus that of the log density.
        slope, score = drift / market.horizon, self._precision @ scores.T / self._deviations[dense, None]
        by_volatility = math.sqrt(market.horizon) * scores.T[dense] - market.horizon * volatilities
        rise = (self._holdings @ by_row[: self._holdings.shape[1]] - self._least)[dense]
        return (
            np.vstack([spot - slope / spots, volatility - slope * by_volatility, np.zeros_like(drift)]).T,
            np.vstack([score / spots, score * by_volatility - 1 / volatilities, score * market.horizon]).T,
            np.tile(rise, (3, 1)).T,
        )

    def _by_score(self, scores: Floats) -> Floats:
        """Each asset's loss at each of these scores: shape (assets, scores)."""
        logs = self._log_prices(scores[None, :])
        losses = np.zeros(logs.shape)
        for asset in range(len(logs)):
            on_asset = np.flatnonzero(self._later.assets == asset)
            for held in np.array_split(on_asset, 1 + len(on_asset) // _OPTIONS_AT_ONCE):
                losses[asset] += (self._today[held] - self._later.value(logs[[asset]], held)[0]).sum(axis=0)
        return losses

    def _log_prices(self, scores: Floats) -> Floats:
        return self._market.median_logs(self._market.horizon)[:, None] + self._deviations[:, None] * scores

    def _kinks(self, contracts: Sequence[Contract]) -> Kinks:
        market, medians = self._market, self._market.median_logs(self._market.horizon)
        strikes = {
            (c.assets[0], math.log(c.strike) - market.rate * (c.maturity - market.horizon))
            for c in contracts
            if c.strike > 0 and c.quantity and c.maturity - market.horizon < _SHARP**2 * market.horizon
        }
        inside = [(i, log) for i, log in sorted(strikes) if abs(log - medians[i]) < REACH * self._deviations[i]]
        if not 0 < len(inside) <= _MOST_KINKS:
            return NO_KINKS
        assets, logs = (np.array(column) for column in zip(*inside, strict=True))
        return Kinks(assets, (logs - medians[assets]) / self._deviations[assets])
