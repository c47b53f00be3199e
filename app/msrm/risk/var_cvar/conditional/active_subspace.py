"""Finds, on the tables alone, the kind of lines that integrates a book's tail best.

The constants here are tuned. They decide the variance and the time, and never what is estimated.
"""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.importance.proposal import unit_rows
from msrm.risk.numerics.sample_statistics import tail_quantile
from msrm.risk.types import Floats, Ints
from msrm.risk.var_cvar.conditional.line_sampling import (
    CoordinateLines,
    DirectionalSampling,
    LineSampler,
    ParallelLines,
)
from msrm.risk.var_cvar.conditional.separable import LossTable

# A trial is this many nets, and their spread says how good a sampler is.
NETS = 16
# Parallel lines gain the most from more points, so another sampler must beat them by this factor in variance.
_HANDICAP = 2.0
# No other is tried if one net of them has this relative error, and they find the tail that the last trial found.
_GOOD_ENOUGH, _SAME_TAIL = 0.03, 0.15
# Of a variance: a stretch below the first is not worth its weights, and one above the second is the pilot's noise.
_LEAST_STRETCH, _MOST_STRETCH = 1.2, 25.0
# Among more directions than this, the median one shows a stretch that all have in common.
_FEW_DIRECTIONS = 8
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
    """Losses that differ by less than `noise` tie."""

    loadings: Floats
    table: LossTable
    uniforms: Floats
    noise: float

    def step(self, last: PilotSample, tail: float) -> tuple[LineSampler, PilotSample]:
        """Fits each kind of line sampler to this tail of the last trial, tries them all, and returns the best."""
        threshold = float(tail_quantile(last.losses, last.weights, tail)) + self.noise
        samplers = self._candidates(*self._tail_of(last, threshold))
        trials = [self._try(samplers[0], threshold)]
        found = trials[0].by_net(threshold, 0) * NETS / tail
        if found.std() > _GOOD_ENOUGH or abs(found.mean() - 1) > _SAME_TAIL or self.table.kinked:
            trials += [self._try(sampler, threshold) for sampler in samplers[1:]]
        best = _cheapest(trials, threshold)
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
        """The first direction is the leading one of the gradients. The others keep the book's own axes if they can,
        along which the loss is additive, and the most active come first."""
        rank, gradients = points.shape[1], unit_rows(self.table.slopes(points @ self.loadings.T) @ self.loadings)
        activity = (gradients.T * weights) @ gradients
        axes = np.eye(rank)[:, np.argsort(-np.diag(activity), kind="stable")]
        basis = np.linalg.qr(np.hstack([np.linalg.eigh(activity)[1][:, -1:], axes[:, :-1]]))[0]
        moments = weights @ np.square(points @ basis)
        common = max(float(np.median(moments)), 1.0) if rank > _FEW_DIRECTIONS else 1.0
        samplers: list[LineSampler] = [ParallelLines(basis, np.sqrt(common) * _stretch(moments / common, weights))]
        if rank == 1:
            return samplers
        # A tail that is narrower than the whole is the cap of a peak: the book is long gamma, and rays start there.
        middle = weights @ points
        is_cap = np.median(weights @ np.square((points - middle) @ basis)) < 1
        for centre in (np.zeros(rank), middle)[: 1 + is_cap]:
            moments = weights @ np.square((points - centre) @ basis)
            stretch = _stretch(moments / max(np.median(moments), _LEAST_MOMENT), weights)
            samplers.append(DirectionalSampling(basis, stretch, centre @ basis))
        return [*samplers, CoordinateLines(np.eye(rank), self.loadings, self.table)]

    def _try(self, sampler: LineSampler, threshold: float) -> PilotSample:
        count, plain = len(self.uniforms), sampler.batch(self.uniforms[:, : sampler.dimension], sampler.basis)
        batch = replace(plain, bases=plain.bases @ self.loadings.T, directions=plain.directions @ self.loadings.T)
        lines, ends = self.table.strata(batch.bases, batch.directions, sampler.nodes, threshold, threshold)
        positions, scores, weights = sampler.place(batch, lines, ends)
        points = plain.bases[lines] + positions[:, None] * plain.directions[lines]
        return PilotSample(points, self.table.values(scores), weights / count, lines % count // (count // NETS))


def _stretch(ratios: Floats, weights: Floats) -> Floats:
    """Where the tail is wider than usual by more than the pilot's noise. Never below 1, which bounds the weights."""
    noise = np.sqrt(4 * (weights @ weights) * np.log(2 * len(ratios)))
    return np.asarray(np.sqrt(np.where(ratios > _LEAST_STRETCH + noise, np.minimum(ratios, _MOST_STRETCH), 1)))


def _cheapest(trials: list[PilotSample], threshold: float) -> int:
    """Whose nets agree best on the tail's probability and excess, for their draws. Missing part of it is charged."""
    errors = np.zeros(len(trials))
    for power in (0, 1):
        sums = np.array([trial.by_net(threshold, power) for trial in trials])
        if (largest := sums.max()) > 0:
            means, variances = sums.mean(axis=1) / largest, np.var(sums / largest, axis=1)
            doubts = 2 * np.sqrt(variances / NETS)
            shortfalls = np.maximum(1 - (means + doubts) / max(np.max(means - doubts), _LEAST_MEAN), 0)
            errors += np.where(means > 0, variances / np.maximum(means, _LEAST_MEAN) ** 2, NETS)
            errors += NETS * shortfalls**2
    errors[1:] *= _HANDICAP
    return int(np.argmin(errors * [len(trial.losses) for trial in trials]))
