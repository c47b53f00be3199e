"""Densities at the kinks of a loss, from the spacing of the ordered scenarios.

A sample has no curvature between its scenarios, while the distribution behind it has a point mass's worth at every
kink. The window is fixed in rank, so it needs no bandwidth in money, and an atom shows as a window of no width.
"""

from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.sampling.sample import Ranked
from msrm.risk.types import Floats, Mask

# The window reaches this many standard errors of the kink's rank to either side: about as far as the interval does.
_REACH = 2.5


@dataclass(frozen=True)
class Window:
    """From `low` to `high`, relative to the kink. It is empty, with `low > high`, for a kink outside the sample.

    `probability` is what lies between by rank, and None where that is still to be counted.
    """

    low: Floats
    high: Floats
    probability: Floats | None

    @property
    def atoms(self) -> Mask:
        return np.asarray(self.low == self.high)

    def narrowed(self, factor: float) -> "Window":
        """Centred on the kink, for a larger sample."""
        half = factor * (self.high - self.low) / 2
        return Window(-half, half, None)


@dataclass(frozen=True)
class Windows:
    members: Window | None = None
    pooled: Window | None = None

    def narrowed(self, factor: float) -> "Windows":
        return Windows(*(window and window.narrowed(factor) for window in (self.members, self.pooled)))


def window_at(ranked: Ranked, levels: Floats, tied: Floats, count: float) -> Window:
    """`count` is the effective number of scenarios."""
    chance = ranked.exceedance(levels, tied)
    rarer = np.minimum(chance, 1 - chance)
    reach = _REACH * np.sqrt(np.maximum(rarer, 0) / count)
    top, bottom = np.maximum(chance - reach, 0), np.minimum(chance + reach, 1)
    high = ranked.largest(np.clip(ranked.depth(top, "left"), 1, ranked.count)) - levels
    low = ranked.largest(np.clip(ranked.depth(bottom, "right"), 1, ranked.count)) - levels
    inside = rarer > 1e-13 * chance
    return Window(np.where(inside, low, 1.0), np.where(inside, high, -1.0), bottom - top)
