"""The tail of a sum of normal mean-variance mixtures, by inverting its moment generating function `M`.

`P(S > v)` is the integral of `M(y) exp(-y v) / (2 pi i y)` up any contour to the right of 0. Ours is a hyperbola,
on which the trapezoid rule converges geometrically however slowly `M` decays on a straight line.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from msrm.risk.types import EPSILON, Floats

# A Gaussian factor decays within 45 degrees of the vertical, so half of that leaves the rule the widest strip.
_BENDS = np.array([np.pi / 8, -np.pi / 8, 0.0])
# The contour's parameter is a logarithm of the frequency: this spans 17 decades.
_SURVEY = np.arange(0.0, 40.0, 0.5)
# Dampings to try, as shares of the largest that has a moment. They stay clear of the branch point there.
_DAMPINGS = 0.8 * 2.0 ** -np.arange(0, 24, 0.5)
# No level that is allowed has its saddle point further out, for a sum of variance 1 that is not all in one atom.
_LARGEST_DAMPING = 1e3
_FIRST_STEP = 1 / 16
_HALVINGS = 7
_NEWTON_STEPS = 100
_NEGLIGIBLE = np.log(1e-18)


@dataclass(frozen=True)
class Integrals:
    """At one point `v`: the tail's probability, the density, `E (S - v)+`, and two weights for each part.

    A member's expectation over the tail is linear in its drift and in its covariance with `S`, part by part, and
    `of_drift` and `of_covariance` are the coefficients. `error` is relative, and bounds them all.
    """

    probability: float
    density: float
    excess: float
    of_drift: Floats
    of_covariance: Floats
    error: float
    nodes: int


@dataclass(frozen=True)
class MixtureSum:
    """`S = sum(W * drift + sqrt(W * variance) * Z)` over independent parts, scaled to a variance of 1."""

    drift: Floats
    variance: Floats
    kappa: Floats

    def quantile(self, tail: float) -> tuple[float, Integrals, int]:
        """The point with this probability above it, the integrals there, and the evaluations that it took."""
        mean = float(self.drift.sum())
        # Cantelli's inequality brackets it.
        low, high = mean - np.sqrt(tail / (1 - tail)), mean + np.sqrt((1 - tail) / tail)
        point, evaluations, steps = mean, 0, [np.inf, np.inf]
        for _ in range(_NEWTON_STEPS):
            at, found = point, self.integrals(point)
            evaluations += found.nodes
            if abs(found.probability - tail) <= found.error * tail or high - low <= 4 * EPSILON * abs(at):
                break
            low, high = (at, high) if found.probability > tail else (low, at)
            if found.probability > 0 and found.density > 0:
                point = at + np.log(found.probability / tail) * found.probability / found.density
            # Newton's steps can cycle between a Gaussian body and an exponential tail, so they must keep shrinking.
            if not low < point < high or abs(point - at) > steps[-2] / 2:
                point = (low + high) / 2
            steps.append(abs(point - at))
        return float(at), found, evaluations

    def integrals(self, point: float) -> Integrals:
        damping, width, bend, reach = self._contour(point)
        for halving in range(_HALVINGS):
            step = _FIRST_STEP / 2**halving
            t = np.arange(0, reach, step)
            y = _hyperbola(t, damping, width, bend)
            exponent, roots = self._exponent(y, point)
            terms = np.exp(exponent) * width * (np.cosh(t) * np.cos(bend) - 1j * np.sinh(t) * np.sin(bend))
            terms *= step / np.pi
            terms[0] /= 2
            rows = np.vstack([1 / y, np.ones_like(y), 1 / y**2, 1 / (y * roots.T), 1 / roots.T]) * terms
            sums, size = rows.real.sum(axis=1), np.abs(rows).sum(axis=1) + 1e-300
            gap = float(np.max(np.abs(sums - 2 * rows.real[:, ::2].sum(axis=1)) / size))
            rounding = 32 * EPSILON * (1 + damping * (abs(point) + float(np.abs(self.drift).sum())))
            if gap <= 4 * rounding:
                break
        error = (gap + rounding) * float(np.max(size[:3] / np.maximum(np.abs(sums[:3]), EPSILON * size[:3])))
        of_drift, of_covariance = np.split(sums[3:], 2)
        return Integrals(sums[0], sums[1], sums[2], of_drift, of_covariance, min(error, 1e-3 + gap), len(t))

    def _exponent(self, y: NDArray[np.inexact], point: float) -> tuple[NDArray[np.inexact], NDArray[np.inexact]]:
        """`log M(y) - y * point`, and each part's `sqrt(1 - 2 kappa q)` along a last axis."""
        q = y[..., None] * (self.drift + y[..., None] * self.variance / 2)
        roots = np.sqrt(1 - 2 * self.kappa * q)
        return (2 * q / (1 + roots)).sum(axis=-1) - y * point, roots

    def _contour(self, point: float) -> tuple[float, float, float, float]:
        """Through the saddle point, bent to the side where the integrand is smallest, and as long as it matters."""
        slope = self.kappa * self.drift
        edge = 1 / max(float(np.max(slope + np.sqrt(slope**2 + self.kappa * self.variance))), 1 / _LARGEST_DAMPING)
        dampings = edge * _DAMPINGS
        damping = float(dampings[np.argmin(self._exponent(dampings, point)[0] - np.log(dampings))])
        width = min(damping, edge - damping)
        heights = self._exponent(_hyperbola(_SURVEY, damping, width, _BENDS[:, None]), point)[0].real
        heights = heights - heights[0, 0]
        # Once the integrand has died the contour may turn straight up, so whatever it does later is of no account.
        dead = heights + _SURVEY < _NEGLIGIBLE
        ends = np.where(dead.any(axis=1), dead.argmax(axis=1), len(_SURVEY) - 1)
        best = int(np.argmin([10 * row[: end + 1].max() + end for row, end in zip(heights, ends, strict=True)]))
        return damping, width, float(_BENDS[best]), float(_SURVEY[ends[best]])


def _hyperbola(t: Floats, damping: float, width: float, bend: float | Floats) -> NDArray[np.complex128]:
    return np.asarray(damping + width * (np.sin(bend) * (np.cosh(t) - 1) + 1j * np.cos(bend) * np.sinh(t)))
