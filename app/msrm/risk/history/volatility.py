"""The volatility filter: each past row, as it would have been at today's volatility."""

from dataclasses import dataclass

import numpy as np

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
    """An exponentially weighted variance. `floor` is the least volatility today, as a share of the window's."""

    decay: float
    floor: float

    def apply(self, rows: Floats) -> Filtered:
        """For each column `r_1 .. r_T`: `v_1 = mean(r^2)` and `v_(t+1) = decay v_t + (1 - decay) r_t^2`.

        Row `t` is multiplied by `sqrt(max(v_(T+1), floor^2 v_1) / max(v_t, 0.01 v_1))`. A column of zeros stays one.
        """
        # Importing it takes a sixth of the command's start, and most commands filter nothing.
        from scipy import signal

        squares = np.square(rows)
        first = squares.mean(axis=0, keepdims=True)
        later, _ = signal.lfilter([1 - self.decay], [1, -self.decay], squares, axis=0, zi=self.decay * first)
        today = np.maximum(later[-1], self.floor**2 * first[0])
        then = np.maximum(np.vstack([first, later[:-1]]), _STALE_VARIANCE * first)
        ratio = np.divide(today, then, out=np.ones_like(then), where=then > 0)
        # The recursion's rounding must not give a fixed rate a variance.
        constant = constant_columns(rows)
        ratio[:, constant] = ratio[0, constant]
        return Filtered(rows * np.sqrt(ratio), np.sqrt(first[0]), np.sqrt(today))


def unfiltered(rows: Floats) -> Filtered:
    """Without a filter every day is alike, so today's volatility is the window's."""
    volatility = np.sqrt(np.einsum("ij,ij->j", rows, rows) / len(rows))
    return Filtered(rows, volatility, volatility)
