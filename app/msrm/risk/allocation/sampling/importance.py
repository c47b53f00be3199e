"""Importance sampling for a total that lies far in the tail, in the unit cube, so that it serves any model.

The proposal is a product of piecewise constant densities on the first few uniforms, which matter most. It is fitted by
the rule that minimises a weighted sum of the members' variances one coordinate at a time; the rule is derived here.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from msrm.risk.allocation.sampling.sample import block_rows
from msrm.risk.models.base import Simulated
from msrm.risk.numerics.points import Stream
from msrm.risk.types import Floats, Mask

# On a clearing house's t copula, 1, 4 and 8 uniforms cut the worst member's variance 9, 21 and 21 times at 99.95 %.
_UNIFORMS = 4
# The pieces are half a unit wide in the uniform's normal score.
_EDGES = special.ndtr(np.concatenate([[-np.inf], np.arange(-5, 5.1, 0.5), [np.inf]]))
_WIDTHS = np.diff(_EDGES)
# As near to 0 as a plain point comes, which is the range that the models are tested on.
_LEAST_UNIFORM = 2.0**-31
# What each piece gets whatever the fit says: a tenth of the model's own mass, which bounds the likelihood ratios, and a
# tenth shared equally, so that the next fit sees every piece.
_DEFENSIVE = 0.1 * _WIDTHS + 0.1 / len(_WIDTHS)
# A piece shares its fitted mass with its neighbours, since the fit is noisy and to leave out a piece costs the most.
_SMOOTHING = np.array([0.2, 0.6, 0.2])
# The draws of one fit, and the fewest of each member's that count as its tail: enough to fill the pieces that matter.
_FIT_DRAWS, _LEAST_TAIL = 8192, 128
# Each fit reaches about 50 times further into the tail.
_MAX_FITS = 4
# Members count with this power of their relative variance, so that the worst ones lead.
_FOCUS = 2
# Keeps a fit's draws apart from those of the stages.
_FIT_KEY = 2**20


@dataclass(frozen=True)
class UniformProposal:
    """`densities` is uniforms by pieces. With no rows it leaves the model as it is.

    `tail_efficiency` is how many plain draws one of these is worth in the tail.
    """

    densities: Floats
    tail_efficiency: float = 1.0

    @classmethod
    def plain(cls) -> Self:
        return cls(np.empty((0, len(_WIDTHS))))

    def transform(self, uniforms: Floats) -> Floats:
        """Turn (draws, dimension) uniforms into draws of the proposal, in place. Returns their likelihood ratios."""
        ratios = np.ones(len(uniforms))
        for column, density in zip(uniforms.T, self.densities, strict=False):
            levels = np.append(0, np.cumsum(density * _WIDTHS))
            ratios /= density[levels[1:-1].searchsorted(column)]
            column[:] = np.clip(np.interp(column, levels, _EDGES), _LEAST_UNIFORM, 1 - _LEAST_UNIFORM)
        return ratios


def fit_proposal(
    model: Simulated, allocation: Floats, members: Mask, seed: int, key: int, last: UniformProposal
) -> UniformProposal:
    """For the events `X_j > allocation_j` of these members, each first widened until enough draws show it."""
    proposal, count = last, min(_UNIFORMS, model.dimension)
    stream, rows = Stream(model.dimension, "random", seed, _FIT_KEY + key), block_rows(model.dimension)
    for _ in range(_MAX_FITS):
        parts = []
        for _ in range(max(_FIT_DRAWS // rows, 1)):
            uniforms = stream.draw(min(rows, _FIT_DRAWS))
            parts.append((proposal.transform(uniforms), uniforms[:, :count].copy(), model.sample(uniforms)[:, members]))
        ratios, leading, losses = (np.concatenate(part) for part in zip(*parts, strict=True))
        reached = np.partition(losses, -_LEAST_TAIL, axis=0)[-_LEAST_TAIL]
        proposal = _fitted(ratios, leading, (losses >= np.minimum(allocation[members], reached)).astype(float))
        if (allocation[members] <= reached).all():
            break
    return proposal


def _fitted(ratios: Floats, leading: Floats, events: Floats) -> UniformProposal:
    """`events` is draws by members. Given the other densities, the best is the root of each piece's second moment."""
    pieces, densities = _EDGES[1:-1].searchsorted(leading.T), np.ones((leading.shape[1], len(_WIDTHS)))
    chances = ratios @ events
    for coordinate in 3 * list(range(len(densities))):
        squares = ratios / np.take_along_axis(densities, pieces, axis=1).prod(axis=0)
        moments = squares @ events
        relative = moments / np.square(chances)
        terms = squares * (events @ ((relative / relative.max()) ** _FOCUS / moments))
        masses = np.sqrt(np.bincount(pieces[coordinate], terms, len(_WIDTHS)) * densities[coordinate] * _WIDTHS)
        masses = np.convolve(masses, _SMOOTHING, "same")
        densities[coordinate] = (_DEFENSIVE + (1 - _DEFENSIVE.sum()) * masses / masses.sum()) / _WIDTHS
    return UniformProposal(densities, float(np.median(chances / moments)))
