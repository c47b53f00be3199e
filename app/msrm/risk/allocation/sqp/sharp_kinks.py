"""Oblique hinges with next to no risk, such as that of two members who hedge each other. Means are zero here.

Such a kink shows no curvature from either side, so Newton's method would jump across it for ever.
"""

import numpy as np

from msrm.risk.losses.base import Loss
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats

# A hinge is sharp if its deviation is below this share of its members'. Its bend is this many deviations wide.
_SHARP, _WIDTH = 0.03, 2.0
# Noise that rounds a kink off is this share of the tolerance. With less than the second, rounding would hide it.
_OF_THE_TOLERANCE, _LEAST_NOISE = 0.003, 1e-11
# The optimum is within this many deviations of a kink that holds it: a normal tail beyond is below rounding.
KINK_REACH = 10.0


def hinge_deviations(loss: Loss, model: Mixture) -> Floats:
    """The standard deviation of `a . X` for each oblique hinge's direction `a`."""
    hinges = loss.oblique_hinges
    return np.concatenate([block.sd for _, block in model.along(hinges.directions)]) if hinges else np.empty(0)


def rounding_noise(loss: Loss, model: Mixture, rtol: float) -> Floats:
    """(members,): the deviation of independent noise that gives every oblique hinge some risk. It is mostly 0."""
    if not (hinges := loss.oblique_hinges):
        return np.zeros(model.size)
    noise = max(_OF_THE_TOLERANCE * rtol, _LEAST_NOISE) * model.sd
    return np.asarray(noise * ((hinge_deviations(loss, model) < hinges.directions @ noise) @ hinges.directions > 0))


def up_to_the_first_kink(loss: Loss, sd: Floats, hinge_sd: Floats, start: Floats, target: Floats) -> Floats:
    """The target, or the first sharp kink that the way to it would pass right through."""
    if not (hinges := loss.oblique_hinges):
        return target
    before, after = hinges.directions @ start, hinges.directions @ target
    passed = (before * after < 0) & (np.minimum(np.abs(before), np.abs(after)) > _WIDTH * hinge_sd)
    if not (passed := passed & (hinge_sd < _SHARP * (hinges.directions @ sd))).any():
        return target
    return np.asarray(start + (before[passed] / (before - after)[passed]).min() * (target - start))
