"""Finds, on the tables alone, the kind of lines that integrates a book's tail best.

The constants here are tuned. They decide the variance and the time, and never what is estimated.
"""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.numerics.sample_statistics import tail_quantile
from msrm.risk.types import TINY, Floats, Ints
from msrm.risk.var_cvar.conditional.line_sampling import (
    CoordinateLines,
    DirectionalSampling,
    LineSampler,
    ParallelLines,
)
from msrm.risk.var_cvar.conditional.separable import LossTable

# A trial is this many nets, and their spread says how good a sampler is.
NETS = 16
# A direction leads if it has this many times its even share of the gradients. The others keep the book's own axes,
# along which the loss is additive.
_LEADING = 2.0
_MOST_LEADING = 4
# Parallel lines gain the most from more points, so another sampler must beat them by this factor in variance.
_HANDICAP = 2.0
# The same for lines across several kinks, which gain still more. Chosen on puts and butterflies that expire.
_KINKED_HANDICAP = 24.0
# No other is tried if one net of them has this relative error, and they find the tail that the last trial found.
_GOOD_ENOUGH, _SAME_TAIL = 0.03, 0.15
# Of a variance: a stretch below the first is not worth its weights, and one above the second is the pilot's noise.
_LEAST_STRETCH, _MOST_STRETCH = 1.2, 25.0
# Floors for a divisor: a second moment, and a mean as a share of the largest.
_LEAST_MOMENT, _LEAST_MEAN = 1e-12, 1e-9


@dataclass(frozen=True)
class PilotSample:
    """Weighted draws of `z`, whose weights have a mean sum of 1. `nets` says which net gave each."""

    points: Floats
    losses: Floats
    weights: Floats
    nets: Ints

    def by_net(self, threshold: float, power: int) -> Floats:
        """Each net's share of the tail's probability, for the power 0, or of its expected excess, for 1."""
        terms = self.weights * (self.losses > threshold) * np.abs(self.losses - threshold) ** power
        return np.asarray(np.bincount(self.nets, terms, NETS), dtype=np.float64)

    def resampled(self, threshold: float, count: int) -> Floats:
        """`count` equally likely points whose loss is at least `threshold`, by systematic resampling."""
        cumulative = np.cumsum(self.weights * (self.losses >= threshold))
        return np.asarray(self.points[np.searchsorted(cumulative, cumulative[-1] * (np.arange(count) + 0.5) / count)])


@dataclass(frozen=True)
class SubspacePilot:
    """`guide` is a sensitivity that should be integrated well too. Losses that differ by less than `noise` tie."""

    loadings: Floats
    table: LossTable
    guide: LossTable | None
    uniforms: Floats
    noise: float

    @property
    def _kinked(self) -> Ints:
        """The scores that have a kink."""
        return np.unique(self.table.kinks.indices)

    def step(self, last: PilotSample, tail: float) -> tuple[LineSampler, PilotSample]:
        """Fits each kind of line sampler to this tail of the last trial, tries them all, and returns the best."""
        threshold = float(tail_quantile(last.losses, last.weights, tail)) + self.noise
        samplers = self._candidates(*self._tail_of(last, threshold))
        trials = [self._try(samplers[0], threshold)]
        found = trials[0].by_net(threshold, 0) * NETS / tail
        if found.std() > _GOOD_ENOUGH or abs(found.mean() - 1) > _SAME_TAIL or len(self._kinked) > 1:
            trials += [self._try(sampler, threshold) for sampler in samplers[1:]]
        best = _least_variance(trials, threshold, _KINKED_HANDICAP if len(self._kinked) > 1 else _HANDICAP)
        return samplers[best], trials[best]

    def _tail_of(self, trial: PilotSample, threshold: float) -> tuple[Floats, Floats]:
        """Its points, weighted half by probability and half by excess. A tail may also be all ties."""
        excess = np.maximum(trial.losses - threshold, 0)
        if (mean_excess := excess @ trial.weights) > 0:
            weights = trial.weights * ((excess > 0) / (trial.weights @ (excess > 0)) + excess / mean_excess)
        else:
            weights = trial.weights * (trial.losses >= threshold - 2 * self.noise)
        points, weights = trial.points[weights > 0], weights[weights > 0]
        # A fit to a few heavy draws would be a fit to their noise.
        weights = np.minimum(weights, np.sort(weights)[-int(np.sqrt(len(weights)))])
        return points, weights / weights.sum()

    def _candidates(self, points: Floats, weights: Floats) -> list[LineSampler]:
        rank = points.shape[1]
        activity = self._activity(self.table, points, weights)
        shares, directions = np.linalg.eigh(activity)
        leading = [directions[:, -1:]]
        if self.guide is not None:
            leading.append(np.linalg.eigh(self._activity(self.guide, points, weights))[1][:, -1:])
        others = int(np.count_nonzero(shares[:-1] > _LEADING * shares[:-1].sum() / max(rank - 1, 1)))
        leading.append(directions[:, ::-1][:, 1 : 1 + min(others, _MOST_LEADING)])
        axes = np.eye(rank)[:, np.argsort(-np.diag(activity), kind="stable")]
        turned = np.linalg.qr(np.hstack([*leading, axes])[:, :rank])[0]

        samplers: list[LineSampler] = [_parallel_lines(turned, points, weights)]
        if rank == 1:
            return samplers
        if len(kinked := self._kinked) > 1:
            # A kink that the lines run beside stays a jump between lines, so these cross all at the same speed.
            signs = np.where(self.loadings[kinked] @ turned[:, 0] < 0, -1.0, 1.0)
            across = np.linalg.lstsq(self.loadings[kinked], signs)[0]
            diagonal = np.linalg.qr(np.column_stack([across, axes[:, :-1]]))[0]
            samplers.insert(0, _parallel_lines(diagonal, points, weights))
        rays = [(axes, np.zeros(rank))]
        if shares[-1] > _LEADING / rank:
            rays.append((turned, np.zeros(rank)))
        middle = weights @ points
        # A tail that is narrower than the whole is the cap of a peak: the book is long gamma.
        if np.median(weights @ np.square((points - middle) @ turned)) < 1:
            rays.append((rays[-1][0], middle))
        for basis, centre in rays:
            moments = weights @ np.square((points - centre) @ basis)
            samplers.append(
                DirectionalSampling(
                    basis, _stretch(moments / max(np.median(moments), _LEAST_MOMENT), weights), centre @ basis
                )
            )
        return [*samplers, CoordinateLines(np.eye(rank), self.loadings)]

    def _activity(self, table: LossTable, points: Floats, weights: Floats) -> Floats:
        """The mean outer product of the gradient's direction, whose eigenvectors span the active subspace."""
        gradients = table.slopes(points @ self.loadings.T) @ self.loadings
        gradients /= np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), TINY)
        return np.asarray((gradients.T * weights) @ gradients)

    def _try(self, sampler: LineSampler, threshold: float) -> PilotSample:
        count, plain = len(self.uniforms), sampler.batch(self.uniforms[:, : sampler.dimension], sampler.basis)
        batch = replace(plain, bases=plain.bases @ self.loadings.T, directions=plain.directions @ self.loadings.T)
        lines, ends = self.table.strata(batch.bases, batch.directions, sampler.nodes, threshold, threshold)
        positions, scores, weights = sampler.place(batch, lines, ends)
        points = plain.bases[lines] + positions[:, None] * plain.directions[lines]
        return PilotSample(points, self.table.values(scores), weights / count, lines % count // (count // NETS))


def _parallel_lines(basis: Floats, points: Floats, weights: Floats) -> ParallelLines:
    moments = weights @ np.square(points @ basis)
    common = max(float(np.median(moments)), 1.0) if len(basis) > 2 * _MOST_LEADING else 1.0
    return ParallelLines(basis, np.sqrt(common) * _stretch(moments / common, weights))


def _stretch(ratios: Floats, weights: Floats) -> Floats:
    """Where the tail is wider than usual by more than the pilot's noise. Never below 1, which bounds the weights."""
    noise = np.sqrt(4 * (weights @ weights) * np.log(2 * len(ratios)))
    return np.asarray(np.sqrt(np.where(ratios > _LEAST_STRETCH + noise, np.minimum(ratios, _MOST_STRETCH), 1)))


def _least_variance(trials: list[PilotSample], threshold: float, handicap: float) -> int:
    """Whose nets agree best on the tail's probability and excess. A trial that missed part of the tail is charged."""
    errors = np.zeros(len(trials))
    for power in (0, 1):
        sums = np.array([trial.by_net(threshold, power) for trial in trials])
        if (largest := sums.max()) > 0:
            means, variances = sums.mean(axis=1) / largest, np.var(sums / largest, axis=1)
            doubts = 2 * np.sqrt(variances / NETS)
            shortfalls = np.maximum(1 - (means + doubts) / max(np.max(means - doubts), _LEAST_MEAN), 0)
            errors += np.where(means > 0, variances / np.maximum(means, _LEAST_MEAN) ** 2, NETS)
            errors += NETS * shortfalls**2
    errors[1:] *= handicap
    return int(np.argmin(errors))
