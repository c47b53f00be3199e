"""Mixture importance sampling for far strikes that the pilot's lines would rarely pass. Derived here.

Each line is drawn again, moved so that score `i_r` has the mean `m_r`. With `M` such copies spread evenly over `R`
shifts, every draw's weight is divided by `1 + (M / R) sum_r exp(m_r x_(i_r) - m_r^2 / 2)`: the sum of the copies'
densities over the normal one. That is smooth and at least 1, so no weight grows.
"""

import numpy as np

from msrm.risk.types import Floats, Mask
from msrm.risk.var_cvar.conditional.unseen import MASSES, PROBES, AxisProbes

# In standard deviations. The pilot sees a curve up to here, and what it does beyond is compared with its tangent.
_SEEN = 2.0
# A departure from the tangent matters if it could move CVaR by this share: a third of the default tolerance.
_MATERIAL = 3e-4
_MOST_COPIES = 3


class FarShifts:
    """For the scores of `eligible` whose curves change far out. `scale` is what the tolerance is relative to."""

    def __init__(self, probes: AxisProbes, eligible: Mask, var: float, tail: float, scale: float) -> None:
        rows, found = np.arange(len(eligible)), []
        for outwards in (slice(None), slice(None, None, -1)):
            places, curves, in_tail = PROBES[outwards], probes.curves[:, outwards], probes.losses[:, outwards] > var
            middle, edge = np.searchsorted(PROBES, [0.0, _SEEN])
            steps = np.arange(len(PROBES) - edge)
            tangents = curves[:, [edge]] + np.outer(curves[:, edge] - curves[:, edge - 1], steps)
            departures = np.abs(curves[:, edge:] - tangents)
            effects = departures * MASSES[edge:] / np.where(in_tail[:, edge:], tail, 1)
            peaks = effects.argmax(axis=1)
            surprising = departures[rows, peaks] > np.abs(tangents[rows, peaks] - curves[:, middle])
            chosen = np.flatnonzero(eligible & surprising & (effects.sum(axis=1) > _MATERIAL * scale))
            found.append((chosen, places[edge + peaks[chosen]]))
        self._scores, self._means = (np.concatenate(column) for column in zip(*found, strict=True))
        self._moves = self._means[:, None] * probes.correlation[self._scores]
        self.copies = min(len(self._scores), _MOST_COPIES)

    def offsets(self, uniforms: Floats) -> Floats:
        """From one uniform a line, the moves of all lines and then of each copy: shape ((1 + copies) lines, scores)."""
        count = len(self._scores)
        first = (uniforms * count).astype(np.int64)
        moves = [self._moves[(first + copy) % count] for copy in range(self.copies)]
        return np.vstack([np.zeros_like(moves[0]), *moves])

    def divisors(self, scores: Floats) -> Floats:
        """Of the weights of draws with shape (draws, scores)."""
        ratios = np.exp(self._means * (scores[:, self._scores] - self._means / 2))
        return np.asarray(1 + self.copies * ratios.mean(axis=1))
