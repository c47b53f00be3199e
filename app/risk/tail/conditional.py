"""Dimension reduction and smoothing for a separable book.

A pilot finds the directions that matter in the tail. Each point of the cube then picks a line, the line is cut where
the loss enters and leaves a band about VaR, and every piece gives one draw, weighted by the piece's probability. So
the jump of the tail's indicator becomes a smooth weight. The draws are valued exactly: a cut that is misplaced or
missed costs variance, and never bias.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from app.risk.points import Stream
from app.risk.tail.histogram import Band, Draws
from app.risk.tail.lines import Parallel, Radial, Sweep
from app.risk.tail.result import CONTRIBUTIONS, Goal
from app.risk.tail.separable import SeparableBook, Table
from app.risk.tail.simulation import Sampler, pilot_band, pilot_tails, weighted_quantile
from app.risk.types import Floats, Ints

# A pilot is this many nets of this many points, and their spread says which sweep is the better.
_PILOT_NETS = 16
_PILOT_POINTS = 64
# A direction leads if it has this many times its even share of the gradients. The others keep the book's own axes,
# along which the loss is additive.
_LEADING = 2.0
_MOST_LEADING = 8
_PROBES = np.linspace(-8, 8, 129)


@dataclass(frozen=True)
class _Pilot:
    """Weighted draws in `z`, whose weights have a mean sum of 1. `nets` says which net gave each."""

    points: Floats
    losses: Floats
    weights: Floats
    nets: Ints


class ConditionalSampler(Sampler):
    def __init__(self, book: SeparableBook, goal: Goal) -> None:
        self._book = book
        curves, guide = book.curves()
        self._table, self._guide = Table(curves), None if guide is None else Table(guide)
        self.method, self.kinds = "conditional_sampling", book.kinds
        # Losses that differ by less are ties.
        self._noise = 1e-12 * book.kinds[CONTRIBUTIONS].size
        scores, rank = book.loadings.shape
        uniforms = Stream(rank + 1, goal.sequence, goal.seed, 0).draw(2 * _PILOT_NETS * _PILOT_POINTS)
        points = special.ndtri(uniforms[:, :rank])
        losses = self._table.values(points @ book.loadings.T)
        self.sd = float(losses.std())
        pilot = _Pilot(points, losses, np.full(len(points), 1 / len(points)), np.zeros(0, dtype=np.int64))
        for tail in pilot_tails(goal.tail):
            threshold = weighted_quantile(pilot.losses, pilot.weights, tail)
            sweeps = self._sweeps(pilot, threshold)
            trials = [self._trial(sweep, uniforms[: len(uniforms) // 2], threshold) for sweep in sweeps]
            best = _steadiest(trials, threshold + self._noise)
            self._sweep, pilot = sweeps[best], trials[best]
        self.band = pilot_band(pilot.losses, pilot.weights, goal.tail)
        self.dimension = self._sweep.dimension
        self._axes = book.loadings @ self._sweep.basis
        self._seen = np.zeros((2, scores))
        # A point has two lines, and the band splits each of the pilot's cuts in two.
        draws = 2 * len(pilot.losses) / (_PILOT_NETS * _PILOT_POINTS) - 2
        search = (2 * len(self._sweep.nodes) + 5 * draws) * (2.5 * scores + 3)
        self.cost = draws * (book.cost + 12 * scores + 200) + search + rank * (30 + scores / 16)

    def draw(self, uniforms: Floats, band: Band) -> Draws:
        bundle = self._sweep.bundle(uniforms, self._axes)
        lines, ends = self._table.strata(bundle.bases, bundle.directions, self._sweep.nodes, band.low, band.high)
        positions, masses = _place(self._sweep, ends, bundle.uniforms[lines])
        scores = bundle.bases[lines] + positions[:, None] * bundle.directions[lines]
        np.minimum(self._seen[0], scores.min(axis=0), out=self._seen[0])
        np.maximum(self._seen[1], scores.max(axis=0), out=self._seen[1])
        losses, values = self._book.evaluate(scores)
        return Draws(losses, masses * bundle.weights[lines], values)

    def unseen(self, var: float) -> float:
        """Along each score's own axis, beyond its furthest draw: where a short far-out option hides its losses."""
        losses, overlap = self._probes
        beyond = (self._seen[0][:, None] > _PROBES) | (self._seen[1][:, None] < _PROBES)
        masses = np.exp(-np.square(_PROBES) / 2) * (_PROBES[1] - _PROBES[0]) / np.sqrt(2 * np.pi)
        return float((np.maximum(losses - var - self._noise, 0) * beyond) @ masses @ (1 / overlap))

    @cached_property
    def _probes(self) -> tuple[Floats, Floats]:
        """The loss when one score moves and takes the others with it, and how many scores that stands for."""
        correlation = self._book.loadings @ self._book.loadings.T
        losses = np.array([self._table.values(np.outer(_PROBES, row)) for row in correlation])
        return losses, np.power(correlation, 4).sum(axis=1)

    def _trial(self, sweep: Sweep, uniforms: Floats, threshold: float) -> _Pilot:
        loadings = self._book.loadings
        bundle = sweep.bundle(uniforms[:, : sweep.dimension], sweep.basis)
        bases, directions = bundle.bases @ loadings.T, bundle.directions @ loadings.T
        cut = threshold + self._noise
        lines, ends = self._table.strata(bases, directions, sweep.nodes, cut, cut)
        positions, masses = _place(sweep, ends, bundle.uniforms[lines])
        points = bundle.bases[lines] + positions[:, None] * bundle.directions[lines]
        losses = self._table.values(bases[lines] + positions[:, None] * directions[lines])
        weights = masses * bundle.weights[lines] / len(uniforms)
        return _Pilot(points, losses, weights, lines % len(uniforms) // _PILOT_POINTS)

    def _sweeps(self, pilot: _Pilot, threshold: float) -> list[Sweep]:
        """The candidates, fitted to the pilot's draws in the tail."""
        excess = np.maximum(pilot.losses - threshold - self._noise, 0)
        if (mean_excess := excess @ pilot.weights) > 0:
            weights = pilot.weights * ((excess > 0) / (pilot.weights @ (excess > 0)) + excess / mean_excess)
        else:
            weights = pilot.weights * (pilot.losses >= threshold - self._noise)
        points, weights = pilot.points[weights > 0], weights[weights > 0] / weights.sum()
        rank = points.shape[1]
        activity = self._activity(self._table, points, weights)
        shares, directions = np.linalg.eigh(activity)
        leading = [directions[:, -1:]]
        if self._guide is not None:
            leading.append(np.linalg.eigh(self._activity(self._guide, points, weights))[1][:, -1:])
        others = np.count_nonzero(shares[:-1] > _LEADING * shares[:-1].sum() / max(rank - 1, 1))
        leading.append(directions[:, ::-1][:, 1 : 1 + min(others, _MOST_LEADING)])
        axes = np.eye(rank)[:, np.argsort(-np.diag(activity), kind="stable")]
        turned = np.linalg.qr(np.hstack([*leading, axes])[:, :rank])[0]
        sweeps: list[Sweep] = [Parallel(turned, _stretch(np.square(points @ turned), weights, 1.0))]
        if rank > 1:
            basis = turned if shares[-1] > _LEADING / rank else axes
            squares = np.square(points @ basis)
            sweeps.append(Radial(basis, _stretch(squares, weights, float(np.median(weights @ squares)))))
        return sweeps

    def _activity(self, table: Table, points: Floats, weights: Floats) -> Floats:
        """The mean outer product of the gradient's direction, whose eigenvectors span the active subspace."""
        gradients = table.slopes(points @ self._book.loadings.T) @ self._book.loadings
        gradients /= np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), 1e-150)
        return np.asarray((gradients.T * weights) @ gradients)


def _place(sweep: Sweep, ends: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """One position in each stratum, and the stratum's probability."""
    beyond = sweep.above(ends)
    masses = np.maximum(np.where(np.isinf(np.roll(ends, 1)), 1, np.roll(beyond, 1)) - beyond, 0)
    return sweep.position(beyond + uniforms * masses), masses


def _stretch(squares: Floats, weights: Floats, usual: float) -> Floats:
    """Where the tail is wider than usual by more than the pilot's noise. Never below 1, which bounds the weights."""
    ratios = weights @ squares / max(usual, 1e-9)
    noise = np.sqrt(2 * (weights @ weights) * 2 * np.log(2 * squares.shape[1]))
    return np.asarray(np.sqrt(np.where(ratios > 1.2 + noise, np.minimum(ratios, 25), 1)))


def _steadiest(trials: list[_Pilot], threshold: float) -> int:
    """Whose nets agree best on the tail's probability and excess. A trial that missed part of the tail is charged."""
    errors = np.zeros(len(trials))
    for power in (0, 1):
        terms = (t.weights * (t.losses > threshold) * np.abs(t.losses - threshold) ** power for t in trials)
        sums = np.array([np.bincount(t.nets, term, _PILOT_NETS) for t, term in zip(trials, terms, strict=True)])
        if (largest := sums.mean(axis=1).max()) > 0:
            errors += np.square(sums / largest - 1).mean(axis=1)
    return int(np.argmin(errors))
