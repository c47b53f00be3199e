"""The likeliest ways into a tail: its points that are locally nearest to 0, in normal scores.

A small position with a heavy tail has one of its own, far from the book's main one, and so has each side of a short
straddle. A pilot can miss it, and it can still hold much of CVaR. The constants decide where draws go, and never what
is estimated.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from msrm.risk.importance.proposal import Proposal, unit_rows
from msrm.risk.types import Floats

# The search starts from normal points that are at least this many times too wide, and lie in the tail.
_WIDENING, _MOST_STARTS = 2.5, 128
# The step of a difference, in standard deviations.
_STEP = 0.1
_TURNS, _HALVINGS = 4, 7
# A point nearer than this to a centre is sampled with it.
_APART = 1.5
# Of the tail's probability. A way that is less likely is left out.
_LEAST_CHANCE = 1e-6
_MOST_POINTS = 32
# The new points together get the share of the draws that they have of the tail, within these bounds.
_SHARE = (1 / 8, 1 / 2)


def with_design_points(proposal: Proposal, points: Floats, tail: float) -> Proposal:
    """Adds a component at each of the `points` that has none, with a share that goes as the root of its probability."""
    centres, known = proposal.centres, len(proposal.centres)
    for point in points:
        if len(centres) < known + _MOST_POINTS and (np.linalg.norm(centres - point, axis=1) > _APART).all():
            centres = np.vstack([centres, point])
    if len(centres) == known:
        return proposal
    chances = special.ndtr(-np.linalg.norm(centres[known:], axis=1))
    share, roots = np.clip(chances.sum() / tail, *_SHARE) if known else 1, np.sqrt(chances)
    return Proposal(centres, np.append((1 - share) * proposal.shares, share * roots / roots.sum()))


def design_points(depth: Callable[[Floats], Floats], tail: float, normals: Floats, draws: int) -> Floats:
    """(points, dimension), the likeliest first, of a tail whose probability is about `tail`.

    `depth` maps (draws, dimension) scores to (draws,), and is positive in the tail. At a design point its gradient
    points away from 0. So from each start, a direction is turned halfway to the gradient where its ray enters the tail,
    a few times. The starts are some of the standard `normals`, widened, and about `draws` more points are valued.
    """
    dimension, furthest = normals.shape[1], -special.ndtri(_LEAST_CHANCE * tail)
    points = max(_WIDENING, -special.ndtri(tail) / 2) * normals
    points = points[depth(points) > 0][: np.clip(draws // (_TURNS * (dimension + 1 + _HALVINGS)), 1, _MOST_STARTS)]
    if not (count := len(points)):
        return points
    directions = np.zeros_like(points)
    steps = _STEP * np.eye(dimension + 1, dimension, -1)
    for _ in range(_TURNS):
        around = depth((points[:, None] + steps).reshape(-1, dimension)).reshape(count, -1)
        directions = unit_rows(directions + unit_rows(around[:, 1:] - around[:, :1]))
        radii = np.full(count, furthest)
        for halving in range(1, 1 + _HALVINGS):
            nearer = radii - furthest / 2**halving
            radii = np.where(depth(nearer[:, None] * directions) > 0, nearer, radii)
        points = radii[:, None] * directions
    return points[np.argsort(radii, kind="stable")[: np.count_nonzero(radii < furthest)]]
