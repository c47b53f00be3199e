"""Pilot samples that move a proposal out to the tails of some figures of a model's losses, a step at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msrm.risk.importance.cross_entropy import fit_proposal
from msrm.risk.importance.proposal import MixtureProposal
from msrm.risk.models.base import Simulated
from msrm.risk.numerics.points import KroneckerStream
from msrm.risk.types import Floats

# (draws, members) losses to (draws, figures).
Figures = Callable[[Floats], Floats]
# From a pilot's figures and weights, where each figure's tail begins.
Thresholds = Callable[[Floats, Floats], Floats]

# Each pilot has this many points, and moves the proposal towards the worst share of each figure that it saw.
_POINTS, _MOST_PILOTS = 4096, 6
# That share for one figure. With many no proposal is good for each, so it is only what each needs to be seen.
_ELITE, _LEAST_ELITE = 0.1, 0.0125
# The tails are reached when this share of them is.
_REACHED = 0.9
# A score that is typical of a tail, at which the members' slopes are taken.
_TAIL_SCORE = 3.0
# The most draws for finding every member's slopes in its own tail, which takes members times dimension of them.
_MOST_SLOPES = 2**15


@dataclass(frozen=True)
class Pilot:
    """The (draws, figures) figures of the last pilot, with weights that add up to about 1, and its proposal."""

    proposal: MixtureProposal
    figures: Floats
    weights: Floats


def aim(model: Simulated, figures: Figures, thresholds: Thresholds, *key: int) -> Pilot:
    """A proposal for the events `figures(X) > thresholds`. `key` is a seed, and then what sets these draws apart."""
    stream, directions = KroneckerStream(model.dimension + 1, *key), _rising_directions(model)
    proposal, reached = MixtureProposal.unmoved(model.dimension), False
    for pilot in range(_MOST_PILOTS + 1):
        scores, weights = proposal.move(stream.draw(_POINTS))
        values, weights = figures(model.sample(scores)), weights / _POINTS
        if reached or pilot == _MOST_PILOTS:
            break
        goals = thresholds(values, weights)
        elite = np.quantile(values, 1 - max(_ELITE / values.shape[1], _LEAST_ELITE), axis=0)
        reached = pilot > 0 and bool(np.mean(goals <= elite) >= _REACHED)
        proposal = fit_proposal(scores, weights, (values > np.minimum(elite, goals)).astype(float), directions)
    return Pilot(proposal, values, weights)


def _rising_directions(model: Simulated) -> Floats:
    """(members with risk, dimension): the unit vector of scores along which each one's loss rises fastest.

    A mixing variable matters only away from 0, so the slopes are taken again in each member's tail, if that is cheap.
    """
    steps = np.eye(model.dimension)
    slopes = (model.sample(_TAIL_SCORE * steps) - model.sample(-_TAIL_SCORE * steps)).T
    risky = np.flatnonzero(slopes.any(axis=1))
    directions = _unit_rows(slopes[risky])
    if directions.size <= _MOST_SLOPES:
        around = np.vstack([np.zeros(model.dimension), steps / 2])
        for row, member in zip(directions, risky, strict=True):
            losses = model.sample(_TAIL_SCORE * row + around)[:, member]
            if (rises := losses[1:] - losses[0]).any():
                row[:] = _unit_rows(rises[None])
    return directions


def _unit_rows(rows: Floats) -> Floats:
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
