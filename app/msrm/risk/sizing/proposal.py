"""Importance sampling for tails with several lobes, such as those of a clearing house's long and short members.

In the normal scores of a model's uniforms, the proposal is an equal mixture of standard normals with different centres.
One centre stays at 0, so no weight exceeds the number of centres, whatever the pilot missed. The others are fitted by
the cross-entropy method.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from msrm.risk.types import Floats

# Enough for the long and the short side of a few factors. A power of two, so that every block has as many of each.
CENTRES = 8
# A centre keeps a coordinate that is this many of its standard errors from 0. The noise of the rest would cost more.
_SIGNIFICANT = 3.0
# The centres settle in a few steps, and need not be at their best.
_EM_STEPS = 8
# The score beyond which a uniform cannot be told from 1.
_REACH = 8.2


@dataclass(frozen=True)
class MixtureProposal:
    """`centres` is (CENTRES, the model's dimension)."""

    centres: Floats

    @classmethod
    def unmoved(cls, dimension: int) -> Self:
        return cls(np.zeros((CENTRES, dimension)))

    def move(self, points: Floats) -> tuple[Floats, Floats]:
        """(draws, 1 + dimension) points, whose first coordinate picks the centre, to the model's uniforms and weights.

        A weight is `phi(z) / mean over centres c of phi(z - c)`.
        """
        uniforms, moved = points[:, 1:].copy(), np.flatnonzero(self.centres.any(axis=0))
        centres = self.centres[:, moved]
        scores = special.ndtri(uniforms[:, moved]) + centres[(points[:, 0] * CENTRES).astype(int)]
        uniforms[:, moved] = special.ndtr(np.clip(scores, -_REACH, _REACH))
        return uniforms, 1 / np.exp(_log_ratios(scores, centres)).mean(axis=1)

    @classmethod
    def fitted(cls, uniforms: Floats, importance: Floats) -> Self:
        """To (draws, dimension) draws with these (draws,) weights, by EM on the moving centres."""
        scores, importance = special.ndtri(uniforms[importance > 0]), importance[importance > 0]
        if not len(importance):
            return cls.unmoved(uniforms.shape[1])
        # The first centres are draws, picked at even steps of the cumulative weight, and seen only where the tail
        # differs.
        share = importance / importance.sum()
        picked = np.searchsorted(np.cumsum(share), (np.arange(CENTRES - 1) + 0.5) / (CENTRES - 1))
        differs = np.abs(share @ np.square(scores) - 1) > _SIGNIFICANT * np.sqrt(2 * share @ share)
        centres = scores[picked] * differs
        for _ in range(_EM_STEPS):
            shares = importance[:, None] * special.softmax(_log_ratios(scores, centres), axis=1)
            shares /= np.maximum(shares.sum(axis=0), np.finfo(float).tiny)
            centres = shares.T @ scores
            centres *= np.square(centres) > _SIGNIFICANT**2 * np.square(shares).sum(axis=0)[:, None]
        return cls(np.vstack([np.zeros(scores.shape[1]), centres]))


def _log_ratios(scores: Floats, centres: Floats) -> Floats:
    """`log(phi(z - c) / phi(z))`, draws by centres."""
    return np.asarray(scores @ centres.T - np.square(centres).sum(axis=1) / 2)
