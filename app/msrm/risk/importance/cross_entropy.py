"""Fitting a proposal to draws in the tails, by EM: the cross-entropy method of Rubinstein and Kroese.

A few centres are free. Each member also has one, at `base + radius * direction`, where the direction is that in which
its loss rises. The members share `base` and `radius`, so even a member with no draw in the tail keeps its lobe covered.
"""

import numpy as np

from msrm.risk.importance.proposal import Proposal
from msrm.risk.types import LEAST, Floats

# Enough for the long and the short side of a few common factors.
_FREE = 7
# Each component keeps this much of its first share, since a lost lobe costs far more than a needless one.
_KEPT_SHARE = 0.25
# A coordinate within this many of its standard errors from 0 is noise, which would cost more than it gives.
_SIGNIFICANT = 2.5
# The centres settle in a few steps, and need not be at their best.
_STEPS = 8
# No figure counts for less than this share of the hardest one.
_LEAST_EMPHASIS = 1e-3
# Along one direction, even points gain far more than this factor, which independent draws would lose by it.
_ONE_LOBE = 1.5


def fit_proposal(scores: Floats, weights: Floats, events: Floats, directions: Floats, last: bool) -> Proposal:
    """From (draws, dimension) scores, their weights, which add up to about 1, and (draws, figures) events of 0 or 1.

    `directions` is (members, dimension), with rows of length 1. The density
    `phi(z) sqrt(sum_j e_j 1{event j} / p_j^2)` gives the least sum of the events' relative variances, each times its
    emphasis `e_j`. A step of EM moves the mixture towards it. Each emphasis is then multiplied by that event's relative
    variance, so that the hardest ones come to lead. The `last` fit is one component if that does nearly as well.
    """
    if not (hit := events.any(axis=1)).any() or not len(directions):
        return Proposal.unmoved(scores.shape[1])
    scores, weights, events = scores[hit], weights[hit], events[hit][:, events.any(axis=0)]
    chances, along = np.maximum(weights @ events, np.sqrt(LEAST)), scores @ directions.T

    def importance(emphasis: Floats) -> Floats:
        sought = weights * np.sqrt(events @ (emphasis / chances**2))
        return np.asarray(sought / sought.sum())

    def second_moments(new_weights: Floats) -> Floats:
        return np.asarray(np.maximum((weights * new_weights) @ events / chances**2, LEAST))

    emphasis = np.ones(len(chances))
    sought = importance(emphasis)
    centres = np.vstack([_first_free_centres(scores, sought), sought @ along.max(axis=1) * directions])
    shares = first_shares = np.append(np.full(_FREE, 0.5 / _FREE), np.full(len(directions), 0.5 / len(directions)))
    ratios = Proposal(centres, shares).ratios(scores)
    for _ in range(_STEPS):
        owned = ratios * shares * (sought / np.maximum(ratios @ shares, LEAST))[:, None]
        shares = _KEPT_SHARE * first_shares + (1 - _KEPT_SHARE) * owned.sum(axis=0) / owned.sum()
        members = _member_centres(scores, owned[:, _FREE:], directions, along)
        proposal = Proposal(np.vstack([_shrunk_means(scores, owned[:, :_FREE]), members]), shares)
        ratios = proposal.ratios(scores)
        variances = second_moments(proposal.weights(ratios))
        emphasis *= variances / variances.max()
        sought = importance(emphasis := np.maximum(emphasis / emphasis.max(), _LEAST_EMPHASIS))
    single = Proposal(_shrunk_means(scores, sought[:, None]), np.ones(1))
    enough = last and (second_moments(single.weights(single.ratios(scores))) < _ONE_LOBE * variances).all()
    return single if enough else proposal


def _first_free_centres(scores: Floats, importance: Floats) -> Floats:
    """Draws at even steps of the cumulative weight, in the coordinates where the tail differs from the model."""
    picked = np.searchsorted(np.cumsum(importance), (np.arange(_FREE) + 0.5) / _FREE)
    differs = np.abs(importance @ np.square(scores) - 1) > _SIGNIFICANT * np.sqrt(2 * importance @ importance)
    return np.asarray(scores[picked] * differs)


def _shrunk_means(scores: Floats, owned: Floats) -> Floats:
    """For each column of (draws, components) weights, the mean of the scores, shrunk towards 0 by its noise."""
    shares = owned / np.maximum(owned.sum(axis=0), LEAST)
    means, noise = shares.T @ scores, _SIGNIFICANT**2 * np.square(shares).sum(axis=0)[:, None]
    return np.asarray(means * (1 - noise / np.maximum(np.square(means), noise + LEAST)))


def _member_centres(scores: Floats, owned: Floats, directions: Floats, along: Floats) -> Floats:
    """`radius` is the mean score along the owning members' directions, and `base` is the mean of what is left."""
    owned = owned / max(owned.sum(), LEAST)
    radius = float((owned * along).sum())
    weights = owned.sum(axis=1, keepdims=True)
    return np.asarray(_shrunk_means(scores - radius * (owned.sum(axis=0) @ directions), weights) + radius * directions)
