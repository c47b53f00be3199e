"""The normal distribution of a sample, with its own covariance or a shrunk one."""

import math
from dataclasses import dataclass

import numpy as np

from msrm.risk.fitting.whitening import Quality, Sample
from msrm.risk.types import Floats

# Data that show no noise in their correlations, such as two rows, still get a covariance that can be inverted.
_LEAST_SHRINKAGE = 1e-9


@dataclass(frozen=True)
class GaussianFit:
    mean: Floats
    covariance: Floats
    shrinkage: float
    quality: Quality


def fit_gaussian(sample: Sample) -> GaussianFit:
    """By maximum likelihood, so the covariance divides by the number of scenarios."""
    log_likelihood = math.nan if sample.is_short else sample.log_likelihood(_log_density(sample.rank, sample.rank))
    return GaussianFit(sample.mean, sample.basis @ sample.basis.T, 0, Quality(log_likelihood, _count(sample.rank)))


def fit_shrunk_gaussian(sample: Sample) -> GaussianFit:
    """The same variances, with the correlations pulled towards 0 by the share of their squares that is noise."""
    sd = sample.sd[sample.varies]
    root = sample.basis[sample.varies] / sd[:, None]
    correlation, squares = root @ root.T, np.square(sample.scores @ root.T)
    signal = np.square(correlation).sum() - len(sd)
    # Summed over pairs: the mean square of a product of two standardised columns, less its squared mean.
    spread = sample.weights @ (np.square(squares.sum(axis=1)) - np.square(squares).sum(axis=1)) - signal
    noise = spread / max(sample.count - 1, 1)
    shrinkage = float(np.clip(noise / signal, _LEAST_SHRINKAGE, 1)) if signal > _LEAST_SHRINKAGE else 0.0
    covariance = (1 - shrinkage) * sample.basis @ sample.basis.T + shrinkage * np.diag(np.square(sample.sd))
    values = np.maximum(np.linalg.eigvalsh(correlation), 0)
    shrunk = (1 - shrinkage) * values + shrinkage
    log_density = _log_density(len(sd), (values / shrunk).sum()) - np.log(shrunk).sum() / 2 - np.log(sd).sum()
    quality = Quality(sample.count * float(log_density), _count(len(sd)))
    return GaussianFit(sample.mean, (covariance + covariance.T) / 2, shrinkage, quality)


def _log_density(size: int, mean_square: float) -> float:
    return -(size * math.log(2 * math.pi) + mean_square) / 2


def _count(size: int) -> int:
    return size * (size + 3) // 2
