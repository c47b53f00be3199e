"""The tails of a mixture's entries, one entry at a time: what an integrator returns, and the quantiles it gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import EPSILON, Floats

# Bisection alone would close any bracket to rounding in this many steps.
_NEWTON_STEPS = 200
# How fast a quantile may move out while nothing brackets it.
_GROWTH = 4.0


@dataclass(frozen=True)
class TailIntegrals:
    """For each entry `S` at its point `v`: `P(S > v)`, the density, and `E (S - v)+`, each of shape (entries,).

    `of_drift` is `E[W 1{S > v}]` and `of_covariance` is `E[W delta(S - v)]`, entries by parts. By Stein's identity,
    another variable's expectation over the tail is these times its drifts and its covariances with `S`. `error` is
    relative, and bounds them all.
    """

    probability: Floats
    density: Floats
    excess: Floats
    of_drift: Floats
    of_covariance: Floats
    error: Floats
    nodes: int


Integrator = Callable[[Mixture, Floats], TailIntegrals]


def quantiles(model: Mixture, tail: float, integrate: Integrator) -> tuple[Floats, TailIntegrals, int]:
    """The point of each entry with this probability above it, the integrals there, and the evaluations in all.

    It is Newton's method on `log P(S > v)`, inside a bracket, from the normal quantile. Every entry must have some
    risk.
    """
    low, high = np.full(model.size, -np.inf), np.full(model.size, np.inf)
    point, evaluations, steps = model.mean - special.ndtri(tail) * model.sd, 0, [high, high]
    for _ in range(_NEWTON_STEPS):
        at, found = point, integrate(model, point)
        evaluations += found.nodes
        below = found.probability > tail
        low, high = np.where(below, at, low), np.where(below, high, at)
        done = (np.abs(found.probability - tail) <= found.error * tail) | (high - low <= 4 * EPSILON * np.abs(at))
        if done.all():
            break
        with np.errstate(all="ignore"):
            point = at + np.log(found.probability / tail) * found.probability / found.density
        reach, bracketed = _GROWTH * (model.sd + np.abs(at - model.mean)), np.isfinite(high - low)
        # Newton's steps can cycle between a Gaussian body and an exponential tail, so they must keep shrinking.
        trusted = (low < point) & (point < high) & (np.abs(point - at) <= np.where(bracketed, steps[-2] / 2, reach))
        safe = at + np.where(below, 1, -1) * np.where(bracketed, (high - low) / 2, reach)
        point = np.where(done, at, np.where(trusted, point, safe))
        steps.append(np.abs(point - at))
    return at, found, evaluations
