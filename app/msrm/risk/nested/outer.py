"""Scenarios in the real world: the prices at the horizon, and those before it that some option looks at."""

from collections.abc import Sequence

import numpy as np

from msrm.risk.numerics.work import work
from msrm.risk.options.market import Contract, Market
from msrm.risk.types import LEAST, Floats

# An eigenvalue below this share of the largest is rounding.
_NULL = 1e-14


class Outer:
    """A scenario is a row of prices. Column `i` is asset `i` at the horizon, and `column` finds the earlier ones."""

    def __init__(self, market: Market, contracts: Sequence[Contract]) -> None:
        self._market = market
        early = sorted({(a, t) for c in contracts for a in c.assets for t in c.times if t < market.horizon})
        self._columns = {observation: len(market.spot) + index for index, observation in enumerate(early)}
        self._assets = assets = np.array([asset for asset, _ in early], dtype=np.int64)
        times = np.array([time for _, time in early], dtype=np.float64)
        self._shares = times / max(market.horizon, LEAST)
        # Given the horizon's prices, the earlier ones lie on Brownian bridges.
        bridge = np.minimum.outer(times, times) - np.outer(times, self._shares)
        loadings = market.root[assets] * market.volatility[assets, None]
        self._bridge = principal_root(bridge * (loadings @ loadings.T))
        self._axes = market.root * (market.volatility * np.sqrt(market.horizon))[:, None]
        self.dimension, self.width = market.root.shape[1], len(market.spot) + len(early)
        products = self.dimension * len(market.spot) + len(early) ** 2
        self.cost = work(values=self.dimension, functions=self.width + 3 * len(early), products=products)

    def column(self, asset: int, time: float) -> int:
        """Of the last price known at the horizon on the way to this one."""
        return self._columns.get((asset, time), asset)

    def lead_with(self, direction: Floats) -> None:
        """Turn the scores so that the first runs along `direction`, where a net is at its most even."""
        self._axes = self._axes @ np.linalg.qr(np.column_stack([direction, np.eye(self.dimension)[:, :-1]]))[0]

    def prices(self, scores: Floats, random: np.random.Generator) -> Floats:
        """The `Y` of Wan, (2), from normal `scores` of shape (scenarios, dimension) to shape (scenarios, width).

        At the horizon `h`, `log S = median + volatility sqrt(h) (root z)`. At an earlier time `t`, the log price is
        `t / h` of the way there, plus a Brownian bridge.
        """
        market = self._market
        logs = market.median_logs(market.horizon) + scores @ self._axes.T
        if self._columns:
            start = np.log(market.spot[self._assets])
            bridges = random.standard_normal((len(scores), self._bridge.shape[1])) @ self._bridge.T
            logs = np.hstack([logs, start + self._shares * (logs[:, self._assets] - start) + bridges])
        return np.asarray(np.exp(logs))


def principal_root(covariance: Floats) -> Floats:
    """A root of a matrix that is positive semi-definite by construction, the largest direction first."""
    values, vectors = np.linalg.eigh(covariance)
    keep = values > _NULL * values.max(initial=0)
    return np.asarray((vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1])
