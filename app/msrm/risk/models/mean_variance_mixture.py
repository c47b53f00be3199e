"""Sums of independent normal mean-variance mixtures: the models that have a characteristic function.

`X = location + sum over parts of (W * drift + sqrt(W) * root @ Z)`, with `Z` standard normal and `W` inverse Gaussian
of mean 1 and variance `kappa`. A part with `kappa = 0` is Gaussian, and any other is NIG.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from msrm.risk.models.base import Simulated, combine
from msrm.risk.models.mixing.inverse_gaussian import mixing_variable
from msrm.risk.types import Floats, Mask


@dataclass(frozen=True)
class Part:
    root: Floats
    drift: Floats
    kappa: float

    def exponent(self, directions: Floats) -> Floats:
        """`q` with `E[exp(y . part) | W] = exp(W q)`, for each real row `y`."""
        return np.asarray(directions @ self.drift + 0.5 * np.square(directions @ self.root).sum(axis=-1))


@dataclass(frozen=True)
class Mixture(Simulated):
    location: Floats
    parts: tuple[Part, ...]

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(self.location + sum(part.drift for part in self.parts))

    @cached_property
    def sd(self) -> Floats:
        variance = sum(np.square(p.root).sum(axis=1) + p.kappa * np.square(p.drift) for p in self.parts)
        return np.asarray(np.sqrt(variance))

    def project(self, matrix: Floats) -> Self:
        parts = (Part(combine(matrix, p.root), combine(matrix, p.drift[:, None])[:, 0], p.kappa) for p in self.parts)
        return type(self)(matrix @ self.location, tuple(parts))

    def log_mgf(self, directions: Floats) -> Floats:
        """`log E exp(y . X)` for each real row `y`, which must have that moment."""
        total = directions @ self.location
        for part in self.parts:
            q = part.exponent(directions)
            total = total + 2 * q / (1 + np.sqrt(1 - 2 * part.kappa * q))
        return total

    def has_exponential_moment(self, directions: Floats) -> Mask:
        return np.asarray(np.all([2 * p.kappa * p.exponent(directions) < 1 for p in self.parts], axis=0))

    @cached_property
    def _principal_roots(self) -> list[Floats]:
        """Each part's root turned to its principal axes, which puts the variance in a net's best coordinates."""
        unit = np.where(self.sd > 0, self.sd, 1)[:, None]
        roots = []
        for part in self.parts:
            left, values, _ = np.linalg.svd(part.root / unit, full_matrices=False)
            keep = values > 1e-13 * values.max(initial=0)
            roots.append(self.sd[:, None] * left[:, keep] * values[keep])
        return roots

    @property
    def dimension(self) -> int:
        return max(1, sum(p.kappa > 0 for p in self.parts) + sum(root.shape[1] for root in self._principal_roots))

    def sample(self, uniforms: Floats) -> Floats:
        scores = special.ndtri(uniforms)
        losses = np.tile(self.location, (len(scores), 1))
        mixed, column = 0, sum(part.kappa > 0 for part in self.parts)
        for part, root in zip(self.parts, self._principal_roots, strict=True):
            noise = scores[:, column : column + root.shape[1]] @ root.T
            column += root.shape[1]
            if part.kappa > 0:
                weight = mixing_variable(scores[:, mixed], part.kappa)[:, None]
                mixed += 1
                noise = weight * part.drift + np.sqrt(weight) * noise
            losses += noise
        return losses


def gaussian(mean: Floats, root: Floats) -> Mixture:
    """The normal distribution with covariance `root @ root.T`."""
    return Mixture(mean, (Part(root, np.zeros(len(mean)), 0.0),))


def independent_sum(models: Sequence[Mixture]) -> Mixture:
    """The sum of independent models of one size. Their Gaussian parts become one."""
    parts = [part for model in models for part in model.parts]
    location = np.sum([model.location for model in models], axis=0)
    mixed = tuple(part for part in parts if part.kappa > 0)
    roots = [part.root for part in parts if part.kappa == 0]
    return Mixture(location, gaussian(location, np.hstack(roots)).parts + mixed if roots else mixed)
