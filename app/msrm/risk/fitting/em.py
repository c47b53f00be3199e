"""Maximum likelihood for a normal mean-variance mixture, by EM. The formulas are derived in docs/method.md.

The scores of a sample are `location + W * drift + sqrt(W) * N(0, scatter)`. The E step finds the law of `W` given each
scenario, and the M step is a regression weighted by `E 1/W`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.fitting.families import NORMAL_SHAPE, MixtureFamily
from msrm.risk.fitting.gig import Gig
from msrm.risk.fitting.whitening import Quality, Sample
from msrm.risk.models.mean_variance_mixture import Mixture, mixture
from msrm.risk.runtime import report
from msrm.risk.types import EPSILON, Floats, Mask

# Of the log-likelihood of the whole sample, in one cycle. Sampling error moves it by about 1.
_TOLERANCE = 1e-6
# The same for one of many fits to similar samples, where only the forecast matters. At ten times this, a
# 90 % CVaR from 200 rows was off by 0.3 %.
_WARM_TOLERANCE = 1e-3
_MAX_CYCLES = 300
# Very skewed data leave no variance to the normal part along the drift. This much stays, so that beta is finite.
_LEAST_SCATTER = 1e-4
# The variance by which each score is blurred under a density with a pole, times the number of scenarios. It is a
# hundredth of the variance of the sample's mean. On simulated samples, up to a kappa of 3, it kept the bias of
# the shape within about a tenth; a hundred times less let the pole pull the shape of 60 scenarios off by a third.
_BLUR = 0.01
# The shapes that are tried as starts: from very heavy tails to all but normal ones.
_START_SHAPES = (0.5, 2.0, 8.0, 32.0)
# The shares of the variance along the skew that a skewed start gives to the drift.
_START_DRIFTS = (0.3, 0.9)
# EM moves the shape by steps of order `1 / shape`, so above this it may stall, and is not started.
_STALLING_SHAPE = 200.0
# With more of a direction's variance in the drift, the shorter tail falls over 70 times as fast as the longer one.
_ONE_SIDED = 0.95
# A skewness below this many of its standard errors under normality is none: the usual test, at 20 %.
_NO_SKEW = 1.28
# The longest first leap, in EM steps, and the factor by which a leap that paid off raises that limit.
_LEAP = 4.0


@dataclass(frozen=True)
class MixtureFit:
    """`location + W * drift + sqrt(W) * root @ Z`, in the units of the data.

    `at_pole` marks the scenarios that the location has met, where the density is infinite. `is_one_sided` says
    that next to no normal part is left along the drift, so that the model has no tail against it.
    """

    family: MixtureFamily
    location: Floats
    drift: Floats
    root: Floats
    shape: float
    quality: Quality
    at_pole: Mask
    is_one_sided: bool

    def model(self) -> Mixture:
        return mixture(self.location, self.drift, self.root, self.family.law(self.shape))

    @property
    def is_heaviest(self) -> bool:
        """Whether the tails stopped at their limit, not at a maximum of the likelihood."""
        return self.shape < 1.01 * self.family.heaviest


@dataclass(frozen=True)
class _Iterate:
    """In the coordinates of the scores. `whitening.T @ scatter @ whitening` is the identity."""

    location: Floats
    drift: Floats
    scatter: Floats
    whitening: Floats
    shape: float

    @property
    def drift_share(self) -> float:
        """Of the variance, along the direction in which `W * drift` has the most of it."""
        ratio = float(np.square(self.drift @ self.whitening).sum()) / self.shape
        return ratio / (1 + ratio)

    def packed(self) -> Floats:
        return np.concatenate([[math.log(self.shape)], self.location, self.drift, self.scatter.ravel()])


@dataclass(frozen=True)
class _Run:
    """Where EM ended. `log_density` is the mean over the scenarios, one step before."""

    found: _Iterate
    log_density: float
    steps: int
    converged: bool


def fit_mixture(sample: Sample, family: MixtureFamily, start: tuple[MixtureFit, Sample] | None = None) -> MixtureFit:
    """The most likely member of the family. `start` is a similar sample with its fit, and only saves time."""
    em = _Em(sample, family)
    if start and start[0].shape < _STALLING_SHAPE and start[1].rank == sample.rank:
        starts = [em.carried_over(*start)]
    else:
        starts = [max(group, key=em.log_density) for group in em.starts()]
    runs = [em.maximise(one, _WARM_TOLERANCE if start else _TOLERANCE) for one in starts]
    steps, runs = sum(run.steps for run in runs), [run for run in runs if not _rests_on_an_edge(sample, run.found)]
    # The normal distribution is the limit of every family, which EM only creeps towards.
    runs.append(_Run(em.symmetric(NORMAL_SHAPE), -sample.rank * (1 + math.log(2 * math.pi)) / 2, 0, True))
    run = max(runs, key=lambda run: run.log_density)
    best, converged = run.found, run.converged
    log_density, at_pole = em.unblurred(best)
    parameters = sample.rank * (sample.rank + 3) // 2 + sample.rank * family.has_drift + 1
    return MixtureFit(
        family,
        location=sample.mean + sample.basis @ best.location,
        drift=sample.basis @ best.drift,
        root=sample.basis @ np.linalg.cholesky(best.scatter),
        shape=best.shape,
        quality=Quality(sample.log_likelihood(log_density), parameters, steps, converged),
        at_pole=at_pole,
        is_one_sided=best.drift_share > _ONE_SIDED,
    )


def _rests_on_an_edge(sample: Sample, found: _Iterate) -> bool:
    """Whether a maximum is skewed where the data are neither skewed nor heavy-tailed.

    Data with sharp edges, such as uniform ones, are a little likelier under a law that ends at one of them. That law
    would put all the risk on the other side, for no reason.
    """
    if found.drift_share < _ONE_SIDED / 2 or sample.excess_kurtosis > 0:
        return False
    direction = np.linalg.solve(found.scatter, found.drift)
    skewness = max(float(sample.skewness(direction / np.linalg.norm(direction))), abs(_most_skewed(sample)[1]))
    return bool(skewness < _NO_SKEW * math.sqrt(6 * sample.rank / sample.count))


def _most_skewed(sample: Sample) -> tuple[Floats, float]:
    """A direction and its skewness: a column of the data, or `E |z|^2 z` of the scores, which a drift points along."""
    pooled = (sample.weights * np.square(sample.scores).sum(axis=1)) @ sample.scores
    directions = np.vstack([sample.basis[sample.varies], pooled])
    lengths = np.linalg.norm(directions, axis=1)
    directions = directions[lengths > 0] / lengths[lengths > 0, None]
    skewness = sample.skewness(directions)
    best = np.abs(skewness).argmax()
    return directions[best], float(skewness[best])


class _Em:
    """Where the density has a pole, the likelihood is infinite once the location meets a scenario. So each squared
    distance is replaced by its mean under a little noise in the scores. That is bounded, and EM still raises it."""

    def __init__(self, sample: Sample, family: MixtureFamily) -> None:
        self._sample, self._family = sample, family
        self._blur = _BLUR / sample.count if family.has_pole else 0.0

    def bounded(self, location: Floats, drift: Floats, scatter: Floats, log_shape: float) -> _Iterate:
        values, vectors = np.linalg.eigh(scatter)
        values = np.maximum(values, _LEAST_SCATTER * max(values[-1], _LEAST_SCATTER))
        shape = math.exp(min(max(log_shape, math.log(self._family.heaviest)), math.log(NORMAL_SHAPE)))
        return _Iterate(location, drift, (vectors * values) @ vectors.T, vectors / np.sqrt(values), shape)

    def symmetric(self, shape: float) -> _Iterate:
        zero, identity = np.zeros(self._sample.rank), np.eye(self._sample.rank)
        return _Iterate(zero, zero, identity, identity, max(shape, self._family.heaviest))

    def starts(self) -> Iterator[list[_Iterate]]:
        """Groups of starts, of which the likeliest is run. Tails and skew can each lead to a maximum of their own."""
        yield [self.symmetric(shape) for shape in _START_SHAPES]
        if not self._family.has_drift:
            return
        (direction, skewness), skewed = _most_skewed(self._sample), []
        for share in _START_DRIFTS:
            # The NIG with the sample's mean and covariance, and with its skewness along this direction.
            shape = min(9 * share / max(skewness**2, EPSILON), _STALLING_SHAPE)
            drift = math.copysign(math.sqrt(share * shape), skewness) * direction
            scatter = np.eye(len(drift)) - share * np.outer(direction, direction)
            skewed.append(self.bounded(-drift, drift, scatter, math.log(shape)))
        yield skewed

    def carried_over(self, fit: MixtureFit, fitted: Sample) -> _Iterate:
        """Another sample's fit, at this one's means and deviations. A location that sat on a pole is let go."""
        sample = self._sample
        dual = sample.dual * np.divide(sample.sd, fitted.sd, out=np.zeros(len(sample.sd)), where=fitted.varies)[:, None]
        root, centre = dual.T @ fit.root, np.array([fit.location - fitted.mean, fit.drift]) @ dual
        location, drift = centre * (not fit.at_pole.any())
        return self.bounded(location, drift, root @ root.T, math.log(fit.shape))

    def maximise(self, now: _Iterate, tolerance: float) -> _Run:
        """EM with squared extrapolation: a leap along two steps, kept only if it does better than they did.

        It ends when a leap gains less than `tolerance`, or a whole cycle does.
        """
        size, count, before, reach = self._sample.rank, self._sample.count, -math.inf, _LEAP
        for cycle in range(1, _MAX_CYCLES + 1):
            density, once = self._step(now)
            gain, before = count * (density - before), density
            report("fitting", 3 * cycle, max(gain / tolerance, 0) if cycle > 1 else None)
            if gain < tolerance:
                return _Run(once, density, 3 * cycle - 2, True)
            density, twice = self._step(once)
            origin, middle = now.packed(), once.packed()
            first, bend = middle - origin, twice.packed() - 2 * middle + origin
            length = min(max(float(np.linalg.norm(first) / (np.linalg.norm(bend) + EPSILON)), 1), reach)
            leap = origin + 2 * length * first + length**2 * bend
            rows = leap[1:].reshape(size + 2, size)
            reached, landed = self._step(self.bounded(rows[0], rows[1], rows[2:], leap[0]))
            if 0 <= count * (reached - density) < tolerance and length < reach:
                return _Run(landed, reached, 3 * cycle, True)
            now, reach = (landed, max(reach, _LEAP * length)) if reached >= density else (twice, max(length / 2, 2))
        return _Run(now, max(density, reached), 3 * _MAX_CYCLES, False)

    def log_density(self, now: _Iterate) -> float:
        """The mean over the scenarios: what EM raises."""
        given, _, offset = self._condition(now)
        return offset + float(self._sample.weights @ given.log_integral())

    def unblurred(self, now: _Iterate) -> tuple[float, Mask]:
        """The model's own mean log density, and the scenarios at its pole. Those count as lying one blur away."""
        given, blur, offset = self._condition(now)
        exact = replace(given, chi=np.maximum(given.chi - blur, blur))
        at_pole = (given.chi < 2 * blur) & (given.index <= 0)
        return offset + float(self._sample.weights @ exact.log_integral()), at_pole

    def _condition(self, now: _Iterate) -> tuple[Gig, float, float]:
        """The laws of `W` given the scenarios, what the blur adds to their `chi`, and the part of the mean log density
        that is not the mean of their `log_integral`."""
        sample, (index, chi, psi) = self._sample, self._family.gig(now.shape)
        centred, skew = (sample.scores - now.location) @ now.whitening, now.drift @ now.whitening
        precisions = np.square(now.whitening).sum(axis=0)
        blur = self._blur * float(precisions.sum())
        distances = np.einsum("ij,ij->i", centred, centred)
        given = Gig(index - sample.rank / 2, chi + blur + distances, psi + float(skew @ skew))
        normal = np.log(precisions / (2 * math.pi)).sum() / 2 + sample.weights @ centred @ skew
        return given, blur, float(normal - Gig(index, np.array([chi], dtype=float), psi).log_integral()[0])

    def _step(self, now: _Iterate) -> tuple[float, _Iterate]:
        """`log_density(now)`, and a better iterate. The scale of `W` is fitted too, and moved into the other terms."""
        sample, (given, _, offset) = self._sample, self._condition(now)
        log_mass, means, inverses = given.moments()
        weights = sample.weights * inverses
        mean, inverse = float(sample.weights @ means), float(weights.sum())
        pull = weights @ sample.scores
        drift = -pull / max(mean * inverse - 1, EPSILON) if self._family.has_drift else np.zeros_like(pull)
        location = (pull - drift) / inverse
        rooted = (sample.scores - location) * np.sqrt(weights)[:, None]
        scatter = rooted.T @ rooted - mean * np.outer(drift, drift) + self._blur * inverse * np.eye(sample.rank)
        shape, scale = self._family.maximise(given, sample.weights, mean, inverse)
        better = self.bounded(location, scale * drift, scale * scatter, math.log(shape))
        return offset + float(sample.weights @ log_mass), better
