"""Options on assets that follow correlated geometric Brownian motions."""

import math
from dataclasses import dataclass

import numpy as np

from msrm.risk.types import Floats


@dataclass(frozen=True)
class Market:
    """The assets grow at `drift` up to the horizon, and are priced at `rate`.

    The vectors have shape (assets,). `root` has shape (assets, rank), and `root @ root.T` is their correlation.
    """

    rate: float
    horizon: float
    spot: Floats
    drift: Floats
    volatility: Floats
    root: Floats

    def median_logs(self, time: float) -> Floats:
        """`log(spot) + (drift - volatility^2 / 2) time`: the median log prices at a time up to the horizon."""
        return np.asarray(np.log(self.spot) + (self.drift - self.volatility**2 / 2) * time)

    def discount(self, paid: float, valued: float) -> float:
        """`exp(-rate (paid - valued))`: what a payment of 1 at one time is worth at another."""
        return math.exp(-self.rate * (paid - valued))


@dataclass(frozen=True)
class Contract:
    """Pays `quantity * max(sign * (A - strike), 0)` at maturity.

    `A` is the sum of `weights` times the prices of `assets`, averaged over `times`. A European option has one of each.
    """

    sign: float
    strike: float
    maturity: float
    quantity: float
    assets: tuple[int, ...]
    weights: tuple[float, ...]
    times: tuple[float, ...]

    @property
    def is_european(self) -> bool:
        return self.weights == (1.0,) and self.times == (self.maturity,)
