"""The tail of a sum of normal mean-variance mixtures, by inverting its moment generating function `M`.

`P(S > v)` is the integral of `M(y) exp(-y v) / (2 pi i y)` up any contour to the right of 0. Ours is a hyperbola,
on which the trapezoid rule converges geometrically however slowly `M` decays on a straight line.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.mixing.base import TransformLaw
from msrm.risk.types import EPSILON, Floats
from msrm.risk.var_cvar.tail_integrals import TailIntegrals

# A Gaussian factor decays within 45 degrees of the vertical, so half of that leaves the rule the widest strip.
_BENDS = np.array([np.pi / 8, -np.pi / 8, 0.0])
# The contour's parameter is a logarithm of the frequency: this spans 17 decades.
_SURVEY = np.arange(0.0, 40.0, 0.5)
# Dampings to try, as shares of the largest that has a moment. They stay clear of the branch point there.
_DAMPINGS = 0.8 * 2.0 ** -np.arange(0, 24, 0.5)
# No level that is allowed has its saddle point further out, for a sum of variance 1 that is not all in one atom.
_LARGEST_DAMPING = 1e3
# The step is halved until two rules agree to rounding, which the first step nearly always does.
_FIRST_STEP, _HALVINGS = 1 / 16, 7
# An integral that cancels to less than its terms is known to this much, and to the gap of the two rules.
_CANCELLED = 1e-3
# A rise of the integrand by a factor of e costs as much as this many more steps of the survey.
_COST_OF_A_RISE = 10
_NEGLIGIBLE = np.log(1e-18)


def by_inversion(model: Mixture, points: Floats) -> TailIntegrals:
    """At (entries,) points. `E (S - v)+` has `y^2` in place of `y`, and weighting by `W` multiplies `M` by `C'(q)`.

    Every entry must have some risk.
    """
    sd, laws = model.sd, tuple(part.transform for part in model.parts)
    drifts = np.column_stack([part.drift / sd for part in model.parts])
    variances = np.column_stack([part.conditional_variance / sd**2 for part in model.parts])
    entries = zip(drifts, variances, (points - model.location) / sd, strict=True)
    found = (_Entry(drift, variance, laws).integrals(point) for drift, variance, point in entries)
    sums, errors, nodes = map(np.array, zip(*found, strict=True))
    probability, density, excess = sums[:, :3].T
    of_drift, of_covariance = np.split(sums[:, 3:], 2, axis=1)
    return TailIntegrals(
        probability, density / sd, excess * sd, of_drift, of_covariance / sd[:, None], errors, int(nodes.sum())
    )


@dataclass(frozen=True)
class _Entry:
    """`S = sum(W * drift + sqrt(W * variance) * Z)` over independent parts, scaled to a variance of 1."""

    drift: Floats
    variance: Floats
    laws: tuple[TransformLaw, ...]

    def integrals(self, point: float) -> tuple[Floats, float, int]:
        """The fields of `TailIntegrals` in their order as one row, their relative error, and the nodes taken."""
        damping, width, bend, reach = self._contour(point)
        for halving in range(_HALVINGS):
            step = _FIRST_STEP / 2**halving
            t = np.arange(0, reach, step)
            y = _hyperbola(t, damping, width, bend)
            exponent, slopes = self._exponent(y, point)
            terms = np.exp(exponent) * width * (np.cosh(t) * np.cos(bend) - 1j * np.sinh(t) * np.sin(bend))
            terms *= step / np.pi
            terms[0] /= 2
            rows = np.vstack([1 / y, np.ones_like(y), 1 / y**2, slopes / y, slopes]) * terms
            sums, size = rows.real.sum(axis=1), np.abs(rows).sum(axis=1) + 1e-300
            gap = float(np.max(np.abs(sums - 2 * rows.real[:, ::2].sum(axis=1)) / size))
            rounding = 32 * EPSILON * (1 + damping * (abs(point) + float(np.abs(self.drift).sum())))
            if gap <= 4 * rounding:
                break
        error = (gap + rounding) * float(np.max(size[:3] / np.maximum(np.abs(sums[:3]), EPSILON * size[:3])))
        return sums, min(error, _CANCELLED + gap), len(t)

    def _exponent(self, y: NDArray[np.inexact], point: float) -> tuple[NDArray[np.inexact], NDArray[np.inexact]]:
        """`log M(y) - y * point`, and each part's `C'(q)` along a new first axis."""
        parts = zip(self.laws, self.drift, self.variance, strict=True)
        values, slopes, _ = zip(
            *(law.cumulants(y * (drift + y * variance / 2)) for law, drift, variance in parts), strict=True
        )
        return sum(values) - y * point, np.array(slopes)

    def _contour(self, point: float) -> tuple[float, float, float, float]:
        """Through the saddle point, bent to the side where the integrand is smallest, and as long as it matters."""
        # The strip ends at the least root of `q(y) = q_limit`.
        inverse = np.array([0.5 / law.q_limit for law in self.laws])
        slope = inverse * self.drift
        edge = 1 / max(float(np.max(slope + np.sqrt(slope**2 + inverse * self.variance))), 1 / _LARGEST_DAMPING)
        dampings = edge * _DAMPINGS
        damping = float(dampings[np.argmin(self._exponent(dampings, point)[0] - np.log(dampings))])
        width = min(damping, edge - damping)
        heights = self._exponent(_hyperbola(_SURVEY, damping, width, _BENDS[:, None]), point)[0].real
        heights = heights - heights[0, 0]
        # Once the integrand has died the contour may turn straight up, so whatever it does later is of no account.
        dead = heights + _SURVEY < _NEGLIGIBLE
        ends = np.where(dead.any(axis=1), dead.argmax(axis=1), len(_SURVEY) - 1)
        best = int(
            np.argmin([_COST_OF_A_RISE * row[: end + 1].max() + end for row, end in zip(heights, ends, strict=True)])
        )
        return damping, width, float(_BENDS[best]), float(_SURVEY[ends[best]])


def _hyperbola(t: Floats, damping: float, width: float, bend: float | Floats) -> NDArray[np.complex128]:
    return np.asarray(damping + width * (np.sin(bend) * (np.cosh(t) - 1) + 1j * np.cos(bend) * np.sinh(t)))
