"""Options on assets that follow correlated geometric Brownian motions."""

from dataclasses import dataclass

import numpy as np

from msrm.risk.types import Floats


@dataclass(frozen=True)
class Market:
    """`root @ root.T` is the assets' correlation. They grow at `drift` up to the horizon, and are priced at `rate`."""

    rate: float
    horizon: float
    spot: Floats
    drift: Floats
    volatility: Floats
    root: Floats

    def median_logs(self, time: float) -> Floats:
        """Of the prices at a time up to the horizon."""
        return np.asarray(np.log(self.spot) + (self.drift - self.volatility**2 / 2) * time)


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
