"""Sums of independent normal mean-variance mixtures: the Gaussian, NIG, variance gamma and Student models.

`X = location + sum over parts of (W * drift + sqrt(W) * root @ Z)`, with `Z` standard normal and `W` the part's mixing
variable. Given `W`, `E exp(y . part) = exp(W q)` with the exponent `q = y . drift + |root' y|^2 / 2`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from msrm.risk.models.base import LEAST_DOF_FOR_SD, Simulated, combine
from msrm.risk.models.mixing.base import Constant, MixingLaw, TransformLaw
from msrm.risk.types import Floats, Mask

# Stands in for a larger or infinite `E W` in `sd`.
_LARGEST_MEAN = LEAST_DOF_FOR_SD / (LEAST_DOF_FOR_SD - 2)
# A principal axis this much shorter than the longest is rounding.
_NO_AXIS = 1e-13
# Their roots take 32 MB on a thousand factors.
_DIRECTIONS = 4096


@dataclass(frozen=True)
class Part:
    """`root` is entries by normal factors, and `drift` has one number an entry."""

    root: Floats
    drift: Floats
    mixing: MixingLaw

    @property
    def is_gaussian(self) -> bool:
        return isinstance(self.mixing, Constant)

    @property
    def transform(self) -> TransformLaw:
        """The mixing law, of a model that `has_transform`."""
        if not isinstance(self.mixing, TransformLaw):
            raise TypeError(f"{self.mixing} has no cumulant function")
        return self.mixing

    @cached_property
    def conditional_variance(self) -> Floats:
        """Of each entry, given `W = 1`."""
        return np.asarray(np.einsum("ij,ij->i", self.root, self.root))

    @property
    def drift_deviation(self) -> Floats:
        """`sd(W) drift`."""
        return np.asarray(np.sqrt(self.transform.kappa) * self.drift) if self.drift.any() else self.drift

    def exponent(self, directions: Floats) -> Floats:
        """`q` for each real row `y`: (..., entries) to (...)."""
        return np.asarray(directions @ self.drift + 0.5 * np.square(directions @ self.root).sum(axis=-1))


@dataclass(frozen=True)
class Mixture(Simulated):
    """It has at most one Gaussian part, which comes first."""

    location: Floats
    parts: tuple[Part, ...]

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(self.location + sum(part.drift for part in self.parts))

    @cached_property
    def sd(self) -> Floats:
        variances = (
            min(p.mixing.mean, _LARGEST_MEAN) * p.conditional_variance + np.square(p.drift_deviation)
            for p in self.parts
        )
        return np.asarray(np.sqrt(sum(variances)))

    @cached_property
    def standardised_root(self) -> Floats:
        """Rows of length 1 whose products are the correlations, or of length 0 for an entry with no risk."""
        scales = (np.sqrt(min(part.mixing.mean, _LARGEST_MEAN)) for part in self.parts)
        roots = [part.root if scale == 1 else scale * part.root for part, scale in zip(self.parts, scales, strict=True)]
        drifts = [part.drift_deviation[:, None] for part in self.parts if part.drift.any()]
        root = np.hstack(roots + drifts)
        root /= np.where(self.sd > 0, self.sd, 1)[:, None]
        return root

    @cached_property
    def correlation(self) -> Floats:
        return self.standardised_root @ self.standardised_root.T

    @property
    def mixed_parts(self) -> list[Part]:
        return [part for part in self.parts if not part.is_gaussian]

    @property
    def has_transform(self) -> bool:
        """Whether it has a moment generating function."""
        return all(isinstance(part.mixing, TransformLaw) for part in self.parts)

    def project(self, matrix: Floats) -> Self:
        parts = (Part(combine(matrix, p.root), combine(matrix, p.drift[:, None])[:, 0], p.mixing) for p in self.parts)
        return type(self)(matrix @ self.location, tuple(parts))

    def along(self, directions: sparse.csr_array) -> Iterator[tuple[slice, Self]]:
        """`project` for many sparse rows, a block of them at a time, which keeps memory flat."""
        count = directions.shape[0]
        for start in range(0, count, _DIRECTIONS):
            rows = slice(start, start + _DIRECTIONS)
            yield rows, self.project(directions if count <= _DIRECTIONS else directions[rows])

    def chosen(self, entries: Mask) -> Self:
        """The model of these entries alone."""
        parts = (Part(part.root[entries], part.drift[entries], part.mixing) for part in self.parts)
        return type(self)(self.location[entries], tuple(parts))

    def scaled(self, factor: float) -> Self:
        parts = (Part(factor * part.root, factor * part.drift, part.mixing) for part in self.parts)
        return type(self)(factor * self.location, tuple(parts))

    def over(self, periods: int) -> Self:
        """The sum of independent copies. A family that does not hold that sum, as Student's, scales its dispersion."""
        parts = (Part(np.sqrt(periods) * p.root, periods * p.drift, p.mixing.averaged(periods)) for p in self.parts)
        return type(self)(periods * self.location, tuple(parts))

    def log_mgf(self, directions: Floats) -> Floats:
        """`log E exp(y . X) = y . location + sum of C(q)` for each real row `y`, which must have that moment."""
        return np.asarray(
            directions @ self.location + sum(p.transform.cumulants(p.exponent(directions))[0] for p in self.parts)
        )

    def moment_limit(self) -> Floats:
        limits = [np.where(part.conditional_variance > 0, 2 * part.mixing.moment_limit, np.inf) for part in self.parts]
        return np.asarray(np.min(limits, axis=0))

    def has_exponential_moment(self, directions: Floats) -> Mask:
        exponents = ((part.exponent(directions), part.mixing.q_limit) for part in self.parts)
        return np.asarray(np.all([(q < limit) | (q <= 0) for q, limit in exponents], axis=0))

    @cached_property
    def _principal_roots(self) -> list[Floats]:
        """Each part's root turned to its principal axes, which puts the variance in a net's best coordinates."""
        unit = np.where(self.sd > 0, self.sd, 1)[:, None]
        roots = []
        for part in self.parts:
            left, values, _ = np.linalg.svd(part.root / unit, full_matrices=False)
            keep = values > _NO_AXIS * values.max(initial=0)
            roots.append(self.sd[:, None] * left[:, keep] * values[keep])
        return roots

    @property
    def dimension(self) -> int:
        return max(1, len(self.mixed_parts) + sum(root.shape[1] for root in self._principal_roots))

    @cached_property
    def _loadings(self) -> Floats:
        """Scores by entries: each mixed part's drift, and then every part's principal axes."""
        return np.vstack([*(part.drift for part in self.mixed_parts), *(root.T for root in self._principal_roots)])

    def sample(self, scores: Floats) -> Floats:
        # One product for all the parts, since a pass over the losses for each would cost far more in a long sum.
        factors, mixed, column = scores[:, : len(self._loadings)].copy(), 0, len(self.mixed_parts)
        for part, root in zip(self.parts, self._principal_roots, strict=True):
            if not part.is_gaussian:
                factors[:, mixed] = part.mixing.quantile(scores[:, mixed])
                factors[:, column : column + root.shape[1]] *= np.sqrt(factors[:, [mixed]])
                mixed += 1
            column += root.shape[1]
        return np.asarray(factors @ self._loadings + self.location)


def mixture(location: Floats, drift: Floats, root: Floats, mixing: MixingLaw) -> Mixture:
    """`location + W drift + sqrt(W) N(0, root @ root.T)`."""
    return Mixture(location, (Part(root, drift, mixing),))


def gaussian(mean: Floats, root: Floats) -> Mixture:
    """The normal distribution with covariance `root @ root.T`."""
    return mixture(mean, np.zeros(len(mean)), root, Constant())


def independent_sum(models: Sequence[Mixture]) -> Mixture:
    """The sum of independent models of one size. Their Gaussian parts become one."""
    location = np.sum([model.location for model in models], axis=0)
    mixed = tuple(part for model in models for part in model.mixed_parts)
    roots = [part.root for model in models for part in model.parts if part.is_gaussian]
    return Mixture(location, gaussian(location, np.hstack(roots)).parts + mixed if roots else mixed)
