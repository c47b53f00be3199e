"""The likeliest ways into the tail: the points of `{loss > VaR}` that are locally nearest to 0, in normal scores.

A small position with a heavy tail has one of its own, far from the book's main one. A pilot of plain draws misses it,
and it can still hold much of CVaR. The constants are tuned: they decide where samples go, and never what is estimated.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from msrm.risk.types import TINY, Floats

# The search starts from normal points that are this many times too wide, and lie in the tail.
WIDENING = 2.5
# In standard deviations: the furthest point that is looked for, and the step of a difference.
_FURTHEST, _STEP = 8.0, 0.1
TURNS, _HALVINGS = 4, 7
# A point nearer than this to the ray through another is sampled with it.
_APART = 1.5
# Of the tail's probability. A way that is less likely is left out.
_LEAST_SHARE = 1e-6
_MOST_POINTS = 32


def design_points(loss: Callable[[Floats], Floats], starts: Floats, var: float, tail: float, main: Floats) -> Floats:
    """Those that lie apart from the unit direction `main`, the likeliest first: shape (points, dimension).

    `loss` maps scores of shape (draws, dimension) to (draws,). At such a point the loss's gradient points away from
    0. So from each of `starts`, a direction is turned halfway to the gradient where its ray meets `var`, a few times.
    """
    points, directions, radii = starts, np.zeros_like(starts), np.zeros(len(starts))
    steps = _STEP * np.eye(len(main) + 1, len(main), -1)
    for _ in range(TURNS):
        around = np.array([loss(point + steps) for point in points]).reshape(len(points), len(steps))
        directions = _unit(directions + _unit(around[:, 1:] - around[:, :1]))
        radii = np.full(len(starts), _FURTHEST)
        for halving in range(1, 1 + _HALVINGS):
            nearer = radii - _FURTHEST / 2**halving
            radii = np.where(loss(nearer[:, None] * directions) > var, nearer, radii)
        points = radii[:, None] * directions
    rays, found = [main], []
    for k in np.argsort(radii, kind="stable"):
        along = max(float(np.max(rays @ points[k])), 0.0)
        if radii[k] ** 2 - along**2 > _APART**2 and special.ndtr(-radii[k]) > _LEAST_SHARE * tail:
            rays.append(directions[k])
            found.append(k)
    return points[found[:_MOST_POINTS]]


def _unit(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), TINY))
