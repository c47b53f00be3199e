"""The multivariate NIG of a sample, by EM.

The scores are `location + W * drift + sqrt(W) * N(0, scatter)`, with `W` inverse Gaussian of mean 1 and variance
`1 / shape`. Given a scenario, `W` is generalised inverse Gaussian. The M step needs the means of `W` and `1 / W`.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.fitting.whitening import Quality, Sample
from msrm.risk.runtime import report
from msrm.risk.types import Floats

# A symmetric NIG's excess kurtosis is 3 / shape, so these span 0.0003 to 3,000.
_NORMAL_SHAPE = 1e4
_HEAVIEST_SHAPE = 1e-3
# Of the log-likelihood of the whole sample, in one cycle. Sampling error moves it by about 1.
_TOLERANCE = 1e-6
_MAX_CYCLES = 300
# Very skewed data leave no variance to the normal part along the drift. This much stays, so that beta is finite.
_LEAST_SCATTER = 1e-4


@dataclass(frozen=True)
class NigFit:
    """`gamma` is scaled so that the mixing variable has mean 1, which makes `shape` equal to `delta ** 2`."""

    alpha: float
    beta: Floats
    delta: float
    mu: Floats
    gamma: Floats
    shape: float
    sd: Floats
    quality: Quality

    @property
    def is_heaviest(self) -> bool:
        """Whether the tails stopped at their limit, not at a maximum of the likelihood."""
        return self.shape < 2 * _HEAVIEST_SHAPE


@dataclass(frozen=True)
class _Guess:
    """`whitening.T @ scatter @ whitening` is the identity."""

    location: Floats
    drift: Floats
    scatter: Floats
    whitening: Floats
    shape: float

    @classmethod
    def within_bounds(cls, location: Floats, drift: Floats, scatter: Floats, log_shape: float) -> "_Guess":
        values, vectors = np.linalg.eigh(scatter)
        values = np.maximum(values, _LEAST_SCATTER * values.max(initial=1e-6))
        shape = math.exp(np.clip(log_shape, math.log(_HEAVIEST_SHAPE), math.log(_NORMAL_SHAPE)))
        return cls(location, drift, (vectors * values) @ vectors.T, vectors / np.sqrt(values), shape)

    @classmethod
    def unpacked(cls, vector: Floats, size: int) -> "_Guess":
        location, drift, *scatter = vector[1:].reshape(size + 2, size)
        return cls.within_bounds(location, drift, np.array(scatter), vector[0])

    def packed(self) -> Floats:
        return np.concatenate([[math.log(self.shape)], self.location, self.drift, self.scatter.ravel()])


def excess_kurtosis(sample: Sample) -> float:
    """Mardia's, beyond what normal data of this size show, scaled to be that of one column of a symmetric NIG."""
    normal = sample.rank * (sample.rank + 2) * (sample.count - 1) / (sample.count + 1)
    found = sample.weights @ np.square(np.square(sample.scores).sum(axis=1))
    return float(3 * (found / normal - 1)) if normal > 0 else 0.0


def fit_nig(sample: Sample) -> NigFit:
    """Data with no excess kurtosis get the NIG that is all but normal, which is where their likelihood leads."""
    size, kurtosis = sample.rank, excess_kurtosis(sample)
    start = math.log(3 / kurtosis if kurtosis > 0 else _NORMAL_SHAPE)
    guess = _Guess.within_bounds(np.zeros(size), np.zeros(size), np.eye(size), start)
    steps, converged = 0, True
    if kurtosis > 0:
        guess, steps, converged = _maximise(sample, guess)
    skew = guess.whitening.T @ guess.drift
    root = sample.basis @ np.linalg.cholesky(guess.scatter)
    log_likelihood = sample.log_likelihood(_expect(sample, guess)[0])
    return NigFit(
        alpha=math.sqrt(guess.shape + skew @ skew),
        beta=sample.dual @ guess.whitening @ skew,
        delta=math.sqrt(guess.shape),
        mu=sample.mean + sample.basis @ guess.location,
        gamma=root @ root.T,
        shape=guess.shape,
        sd=np.sqrt(np.square(root).sum(axis=1) + np.square(sample.basis @ guess.drift) / guess.shape),
        quality=Quality(log_likelihood, size * (size + 5) // 2 + 1, steps, converged),
    )


def _maximise(sample: Sample, guess: _Guess) -> tuple[_Guess, int, bool]:
    """EM with squared extrapolation: a leap along two steps, kept only if it does better than they did."""
    before, reach = -math.inf, 4.0
    for cycle in range(1, _MAX_CYCLES + 1):
        density, once = _step(sample, guess)
        gain, before = sample.count * (density - before), density
        report("fitting", 3 * cycle, max(gain / _TOLERANCE, 0) if cycle > 1 else None)
        if gain < _TOLERANCE:
            return once, 3 * cycle - 2, True
        density, twice = _step(sample, once)
        first = once.packed() - guess.packed()
        bend = twice.packed() - once.packed() - first
        length = float(np.clip(np.linalg.norm(first) / max(float(np.linalg.norm(bend)), 1e-300), 1, reach))
        leap = _Guess.unpacked(guess.packed() + 2 * length * first + length**2 * bend, sample.rank)
        reached, landed = _step(sample, leap)
        guess, reach = (landed, max(reach, 4 * length)) if reached >= density else (twice, max(length / 2, 2))
    return guess, 3 * _MAX_CYCLES, False


def _step(sample: Sample, guess: _Guess) -> tuple[float, _Guess]:
    """The mean log density of the guess, and a better guess. The mean of `W` is fitted too, and then scaled away."""
    density, mixing, precision = _expect(sample, guess)
    weights = sample.weights * precision
    mean, mean_precision = float(sample.weights @ mixing), float(weights.sum())
    excess = max(mean * mean_precision - 1, 1e-12)
    drift = -(weights @ sample.scores) / excess
    location = -mean * drift
    rooted = (sample.scores - location) * np.sqrt(weights)[:, None]
    scatter = rooted.T @ rooted - mean * np.outer(drift, drift)
    return density, _Guess.within_bounds(location, mean * drift, mean * scatter, -math.log(excess))


def _expect(sample: Sample, guess: _Guess) -> tuple[float, Floats, Floats]:
    """The mean log density, and for each scenario the means of `W` and of `1 / W`."""
    centred, skew = (sample.scores - guess.location) @ guess.whitening, guess.drift @ guess.whitening
    chi, psi = guess.shape + np.einsum("ij,ij->i", centred, centred), guess.shape + skew @ skew
    order, argument, scale = (sample.rank + 1) / 2, np.sqrt(chi * psi), np.sqrt(chi / psi)
    log_bessel, ratio = _bessel(order, argument)
    constant = math.log(4 * guess.shape) / 2 + guess.shape - order * math.log(2 * math.pi)
    varying = sample.weights @ (centred @ skew + log_bessel - order * np.log(scale))
    density = constant + np.log(np.linalg.norm(guess.whitening, axis=0)).sum() + varying
    return float(density), scale * ratio, (ratio + 2 * order / argument) / scale


def _bessel(order: float, x: Floats) -> tuple[Floats, Floats]:
    """`log K(order, x)` and `K(order - 1, x) / K(order, x)`, by the recurrence, which cannot overflow as K does."""
    if order.is_integer():
        reached, scaled = 1.0, special.k1e(x)
        ratio = special.k0e(x) / scaled
    else:
        reached, scaled, ratio = 0.5, np.sqrt(np.pi / 2 / x), np.ones_like(x)
    log_bessel = np.log(scaled) - x
    for below in np.arange(reached, order):
        ratio = 1 / (ratio + 2 * below / x)
        log_bessel -= np.log(ratio)
    return log_bessel, ratio
