"""The volatility filter: each past row, as it would have been at today's volatility."""

import math
from dataclasses import dataclass

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.fitting.whitening import constant_columns
from msrm.risk.types import Floats

# No row's own variance is taken to be below this share of the window's. Over stale prices it would decay to nothing,
# and the first move after them would be magnified without limit.
_STALE_VARIANCE = 0.01


@dataclass(frozen=True)
class Filtered:
    """`rows` is (periods, factors). The volatilities, one a factor, are root mean squares for one period."""

    rows: Floats
    window_volatility: Floats
    today_volatility: Floats


@dataclass(frozen=True)
class VolatilityFilter:
    """An exponentially weighted variance. `floor` is the least volatility today, as a share of that of the last
    `floor_window` rows, which are the window's unless it is given."""

    decay: float
    floor: float
    floor_window: int | None = None

    def apply(self, past: Floats, window: int, volatility: Floats | None = None) -> Filtered:
        """For each column's last `window` rows `r_1 .. r_T`: `v_1 = mean(r^2)` and
        `v_(t+1) = decay v_t + (1 - decay) r_t^2`.

        Row `t` is multiplied by `sqrt(max(v_(T+1), floor^2 v_1) / max(v_t, 0.01 v_1))`. A column of zeros stays one.
        A (factors,) `volatility` replaces the root of the numerator. Hull and White (1998).
        """
        rows = np.require(past[-window:], np.float64, ["C", "W"])
        first = _mean_square(rows)
        scaled, today = _over_own_volatility(rows, first, float(self.decay))
        usual = _mean_square(past[-self.floor_window :]) if self.floor_window else first
        volatility = np.sqrt(np.maximum(today, self.floor**2 * usual)) if volatility is None else volatility
        scaled *= volatility
        # The recursion's rounding must not give a fixed rate a variance.
        constant = constant_columns(rows)
        scaled[:, constant] = scaled[0, constant]
        return Filtered(scaled, np.sqrt(first), volatility)


@compiled
def _over_own_volatility(rows: Floats, first: Floats, decay: float) -> tuple[Floats, Floats]:
    """Each row over the root of its variance, and the variances after the last."""
    scaled, variance = np.empty_like(rows), first.copy()
    for row in range(len(rows)):
        for column in range(len(first)):
            change, then = rows[row, column], max(variance[column], _STALE_VARIANCE * first[column])
            scaled[row, column] = change / math.sqrt(then) if then > 0 else 0.0
            variance[column] = decay * variance[column] + (1 - decay) * change * change
    return scaled, variance


def unfiltered(rows: Floats) -> Filtered:
    """Without a filter every day is alike, so today's volatility is the window's."""
    volatility = np.sqrt(_mean_square(rows))
    return Filtered(rows, volatility, volatility)


def _mean_square(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", rows, rows) / len(rows))
