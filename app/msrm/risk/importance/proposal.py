"""The law that points are drawn from in place of a model's own: in its normal scores, a mixture of shifted normals."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from msrm.risk.numerics.normal_scores import normal_scores
from msrm.risk.types import Floats

# One point in this many stays where it is, so no weight is larger, whatever part of a tail the pilots missed.
LARGEST_WEIGHT = 8


@dataclass(frozen=True)
class MixtureProposal:
    """`shares` (components,) add up to 1, and `centres` is (components, dimension)."""

    centres: Floats
    shares: Floats

    @classmethod
    def unmoved(cls, dimension: int) -> Self:
        return cls(np.zeros((1, dimension)), np.ones(1))

    @classmethod
    def defended(cls, centres: Floats, shares: Floats) -> Self:
        """These components, and one at 0 that bounds the weights."""
        unmoved = 1 / LARGEST_WEIGHT
        return cls(np.vstack([np.zeros(centres.shape[1]), centres]), np.append(unmoved, (1 - unmoved) * shares))

    def move(self, points: Floats) -> tuple[Floats, Floats]:
        """(draws, 1 + dimension) points of the cube, whose first coordinate picks the centre, to scores and weights.

        A weight is `phi(z) / sum_k shares_k phi(z - centres_k)`.
        """
        scores = normal_scores(points[:, 1:])
        scores += self.centres[np.cumsum(self.shares[:-1]).searchsorted(points[:, 0])]
        return scores, 1 / (density_ratios(scores, self.centres) @ self.shares)


def density_ratios(scores: Floats, centres: Floats) -> Floats:
    """`phi(z - c) / phi(z) = exp(z . c - |c|^2 / 2)`, draws by centres."""
    logs = scores @ centres.T
    logs -= np.square(centres).sum(axis=1) / 2
    return np.asarray(np.exp(logs, out=logs))
