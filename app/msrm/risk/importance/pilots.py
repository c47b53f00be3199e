"""Pilot samples that move a proposal out to the tails of some figures of a model's losses, a step at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msrm.risk.importance.cross_entropy import fit_proposal
from msrm.risk.importance.design_points import design_points, with_design_points
from msrm.risk.importance.proposal import Proposal, unit_rows
from msrm.risk.models.base import Simulated
from msrm.risk.numerics.points import Stream, power_of_two
from msrm.risk.numerics.work import BUDGET
from msrm.risk.types import TINY, Floats, Mask

# (draws, members) losses to (draws, figures).
Figures = Callable[[Floats], Floats]
# From a pilot's figures and weights, where each figure's tail begins.
Thresholds = Callable[[Floats, Floats], Floats]

# A pilot has the points that this share of the budget buys, within these bounds.
_PILOT_SHARE, _POINTS = 1 / 32, (256, 4096)
# Each moves the proposal towards the worst share of each figure that it saw.
_MOST_PILOTS = 6
# That share for one figure. With many no proposal is good for each, so it is only what each needs to be seen.
_ELITE, _LEAST_ELITE = 0.1, 0.0125
# The tails are reached when this share of them is.
_REACHED = 0.9
# Of the members' summed deviations: a figure that moves by less is flat.
_ROUNDING = 1e-11
# A tail that no draw of the first pilot reached is looked for as if it had this probability.
_UNSEEN_TAIL = 1e-9
# A score that is typical of a tail, at which the members' slopes are taken.
_TAIL_SCORE = 3.0
# The most draws, in pilots, for every member's slopes in its own tail, and for the search for design points.
_FOR_SLOPES, _FOR_SEARCH = 8, 2


@dataclass(frozen=True)
class Pilot:
    """The proposal, and the last pilot: its scores, its (draws, figures) figures, and weights of about 1 in all."""

    proposal: Proposal
    scores: Floats
    figures: Floats
    weights: Floats

    @property
    def sd(self) -> Floats:
        """Of each figure."""
        return np.asarray(
            np.sqrt(self.weights @ np.square(self.figures - self.weights @ self.figures / self.weights.sum()))
        )


def aim(model: Simulated, figures: Figures, thresholds: Thresholds, *key: int) -> Pilot:
    """A proposal for the events `figures(X) > thresholds`. `key` is a seed, and then what sets these draws apart."""
    points = power_of_two(np.clip(_PILOT_SHARE * BUDGET / model.cost, *_POINTS))
    stream, directions = Stream(model.dimension + 1, "sobol", *key), _rising_directions(model, _FOR_SLOPES * points)
    proposal, reached, noise = Proposal.unmoved(model.dimension), False, _ROUNDING * model.sd.sum()

    def search(columns: Mask, levels: Floats, tail: float) -> Floats:
        units = np.maximum(np.ptp(values, axis=0), noise + TINY)

        def depth(scores: Floats) -> Floats:
            return np.asarray(((figures(model.sample(scores)) - levels) / units)[:, columns].max(axis=1))

        return design_points(depth, tail, stream.scores(points // 2)[:, 1:], _FOR_SEARCH * points)

    for pilot in range(_MOST_PILOTS + 1):
        scores, weights = proposal.move(stream.draw(points)[:, : proposal.uniforms])
        values, weights = figures(model.sample(scores)), weights / points
        goals = thresholds(values, weights) + noise
        if reached or pilot == _MOST_PILOTS:
            break
        elite = np.quantile(values, 1 - max(_ELITE / values.shape[1], _LEAST_ELITE), axis=0) + noise
        reached = pilot > 0 and bool(np.mean(goals <= elite) >= _REACHED)
        events = values > np.minimum(elite, goals)
        proposal = fit_proposal(scores, weights, events.astype(float), directions, last=reached)
        if not pilot and (flat := events.sum(axis=0) < _LEAST_ELITE * points / 4).any():
            # The loss of a far option is flat on nearly every draw, and gives the fit nothing to climb.
            found = with_design_points(proposal, search(flat, elite, _UNSEEN_TAIL), _UNSEEN_TAIL)
            proposal, directions = found, np.vstack([directions, unit_rows(found.centres[len(proposal.centres) :])])
    if 0 < (tail := float(weights @ (values > goals).any(axis=1))) < 1:
        proposal = with_design_points(proposal, search(np.isfinite(goals), goals, tail), tail)
    return Pilot(proposal, scores, values, weights)


def _rising_directions(model: Simulated, draws: int) -> Floats:
    """(directions, dimension): for each member with risk, the unit vector of scores along which its loss rises fastest.

    A member that loses both ways, as one that is short of options may, has two. A mixing variable matters only away
    from 0, so the slopes are taken again in each member's tail, if `draws` are enough for that.
    """
    steps = np.eye(model.dimension)
    ahead, middle = model.sample(_TAIL_SCORE * steps), model.sample(np.zeros((1, model.dimension)))
    slopes = ahead - model.sample(-_TAIL_SCORE * steps)
    slopes = np.where(slopes.any(axis=0), slopes, ahead - middle).T
    if not len(members := np.flatnonzero(slopes.any(axis=1))):
        return steps[:0]
    directions = unit_rows(slopes[members])
    behind = model.sample(-_TAIL_SCORE * directions)[np.arange(len(members)), members]
    both_ways = behind > middle[0, members]
    members, directions = np.append(members, members[both_ways]), np.vstack([directions, -directions[both_ways]])
    if directions.size <= draws:
        around = np.vstack([np.zeros(model.dimension), steps / 2])
        for row, member in zip(directions, members, strict=True):
            losses = model.sample(_TAIL_SCORE * row + around)[:, member]
            if (rises := losses[1:] - losses[0]).any():
                row[:] = unit_rows(rises[None])
    return directions
