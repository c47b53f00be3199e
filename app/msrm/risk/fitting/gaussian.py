"""The normal distribution of a sample, with its own covariance or a shrunk one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msrm.risk.fitting.whitening import Quality, Sample
from msrm.risk.models.mean_variance_mixture import Mixture, gaussian
from msrm.risk.types import Floats

# Data that show no noise in their correlations, such as two rows, still get a covariance that can be inverted.
_LEAST_SHRINKAGE = 1e-9


@dataclass(frozen=True)
class GaussianFit:
    """`N(mean, root @ root.T)`. `shrinkage` is None for the sample's own covariance."""

    mean: Floats
    root: Floats
    shrinkage: float | None
    judge: Callable[[], Quality]

    @cached_property
    def quality(self) -> Quality:
        """It costs a third of the fit, and a backtest's days never ask for it."""
        return self.judge()

    def model(self) -> Mixture:
        return gaussian(self.mean, self.root)


def fit_gaussian(sample: Sample) -> GaussianFit:
    """By maximum likelihood, so the covariance divides by the number of scenarios."""

    def judge() -> Quality:
        found = math.nan if sample.is_short else sample.log_likelihood(_log_density(sample.rank, sample.rank))
        return Quality(found, _parameter_count(sample.rank))

    return GaussianFit(sample.mean, sample.basis, None, judge)


def fit_shrunk_gaussian(sample: Sample) -> GaussianFit:
    """The same variances, with the correlations pulled towards 0 by the share of their squares that is noise.

    That share is the sum of the estimated variances of the correlations over the sum of their squares.
    """
    sd = sample.sd[sample.varies]
    root = sample.basis[sample.varies] / sd[:, None]
    correlation, squares = root @ root.T, np.square(sample.scores @ root.T)
    signal = np.square(correlation).sum() - len(sd)
    # Summed over pairs: the mean square of a product of two standardised columns, less its squared mean.
    spread = sample.weights @ (np.square(squares.sum(axis=1)) - np.square(squares).sum(axis=1)) - signal
    noise = spread / max(sample.count - 1, 1)
    shrinkage = float(np.clip(noise / signal, _LEAST_SHRINKAGE, 1)) if signal > _LEAST_SHRINKAGE else 0.0
    values, vectors = np.linalg.eigh(correlation)
    values = np.maximum(values, 0)
    shrunk = (1 - shrinkage) * values + shrinkage
    log_density = _log_density(len(sd), (values / shrunk).sum()) - np.log(shrunk).sum() / 2 - np.log(sd).sum()
    quality = Quality(sample.count * float(log_density), _parameter_count(len(sd)))
    full_root = np.zeros((len(sample.sd), len(sd)))
    full_root[sample.varies] = sd[:, None] * vectors * np.sqrt(shrunk)
    return GaussianFit(sample.mean, full_root, shrinkage, lambda: quality)


def _log_density(size: int, mean_square: float) -> float:
    """The mean over standard normal coordinates whose squares sum to `mean_square` on average."""
    return -(size * math.log(2 * math.pi) + mean_square) / 2


def _parameter_count(size: int) -> int:
    return size * (size + 3) // 2
