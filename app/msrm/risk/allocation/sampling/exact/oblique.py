"""The exact optimum of hinges along any directions on scenarios, by aggregation. The method is derived here.

The linear program has one variable for each scenario and hinge, which is too many. So each hinge's scenarios are put
in groups by value, and a group is replaced by its mean. By Jensen's inequality that can only lower the expected loss,
and it changes nothing where the whole group is on one side of the kink. So an optimum of the small program whose kinks
cut no group is an optimum of the full one. Groups that a kink does cut are split, and the program is solved again.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import linalg

from msrm.risk.allocation.box import distribute_total
from msrm.risk.allocation.sampling.directions import SparseRows, project, sparse_rows
from msrm.risk.allocation.sampling.exact import piecewise_linear
from msrm.risk.allocation.sampling.exact.interior_point import HingeProgram, solve_hinge_program
from msrm.risk.allocation.sampling.exact.optimum import ExactSolver, ObliqueTies, SampleOptimum, SampleProblem
from msrm.risk.compiled import compiled
from msrm.risk.losses.base import Hinges, Term
from msrm.risk.runtime import report
from msrm.risk.types import EPSILON, LEAST, Floats, Ints, Mask

# A group is split into this many of equal width. Fewer mean more rounds, and more mean larger programs.
_PIECES = 6
# Each round narrows a cut group sixfold, so 16 reach rounding. The rest is for kinks that move on to other groups.
_MAX_ROUNDS = 200
# The duality gaps, relative to each hinge's length, of a round that only shows which groups to split and of the last.
_ROUGH_GAP, _FINAL_GAP = 1e-3, 1e-13
# A scenario this near a kink, relative to the hinge's length, is on it. It is well above what the last gap leaves.
_ON_KINK = 1e-9
# Scenarios this close, in the same unit, are tied.
_TIED = 1e-12


@dataclass(frozen=True)
class _Groups:
    """Of scenarios. Each has its hinge, its weight, and the mean, least and greatest of `direction . X` in it."""

    hinge: Ints
    weight: Floats
    mean: Floats
    low: Floats
    high: Floats

    def split(self, chosen: Mask, hinges: Hinges, columns: Floats, weights: Floats) -> Self:
        """With each chosen group in pieces. `columns` is members by scenarios."""
        rows, hinge = sparse_rows(hinges.directions), self.hinge[chosen]
        weight, moment, low, high = _pieces(columns, weights, rows, hinge, self.low[chosen], self.high[chosen])
        kept = weight > 0
        mean = np.clip(moment[kept] / weight[kept], low[kept], high[kept])
        new = hinge.repeat(kept.sum(axis=1)), weight[kept], mean, low[kept], high[kept]
        return type(self)(
            *(np.append(getattr(self, f.name)[~chosen], n) for f, n in zip(fields(self), new, strict=True))
        )


@compiled
def _pieces(
    columns: Floats,
    weights: Floats,
    rows: SparseRows,
    hinge: Ints,
    low: Floats,
    high: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The weight, weighted sum, least and greatest value of each piece: (groups, pieces). Ends may be infinite."""
    shape, values = (len(hinge), _PIECES), np.empty(len(weights))
    weight, moment, least, most = np.zeros(shape), np.zeros(shape), np.full(shape, np.inf), np.full(shape, -np.inf)
    for g, k in enumerate(hinge):
        project(rows, k, columns, values)
        a, b = (low[g], high[g]) if np.isfinite(low[g]) else (values.min(), values.max())
        for i, value in enumerate(values):
            if (a <= value) & (value <= b):
                piece = min(int(_PIECES * (value - a) / (b - a)), _PIECES - 1) if b > a else 0
                weight[g, piece] += weights[i]
                moment[g, piece] += weights[i] * value
                least[g, piece], most[g, piece] = min(least[g, piece], value), max(most[g, piece], value)
    return weight, moment, least, most


def solve_oblique(posed: SampleProblem) -> SampleOptimum:
    """Each round is one pass over the scenarios for each hinge, and an interior-point solve of the groups."""
    problem, sample, hinges = posed.problem, posed.sample, posed.problem.loss.hinges
    assert hinges is not None
    columns, count, start = np.ascontiguousarray(sample.data.T), len(hinges.weights), _start(posed)
    lengths = sample.sd + np.abs(start - sample.mean)
    lengths = np.where(lengths > 0, lengths, lengths.max() or 1)
    spans, rounding = hinges.directions @ lengths, 16 * EPSILON * (hinges.directions @ np.abs(sample.mean))
    tolerance, tied = _ON_KINK * spans + 4 * rounding, _TIED * spans + rounding
    groups = _Groups(np.arange(count), np.ones(count), np.zeros(count), np.full(count, -np.inf), np.full(count, np.inf))
    cut, gap = np.ones(count, dtype=bool), _ROUGH_GAP
    for rounds in range(1, _MAX_ROUNDS + 1):
        report("solving the sample", rounds)
        groups = groups.split(cut, hinges, columns, sample.weights)
        found = solve_hinge_program(_program(posed, hinges, groups), start - sample.mean, lengths, gap)
        point = np.clip(sample.mean + found.point, problem.lower, problem.upper)
        kinks, near = (hinges.directions @ point)[groups.hinge], tolerance[groups.hinge]
        cut = (
            (groups.low < kinks + near) & (groups.high > kinks - near) & (groups.high - groups.low > tied[groups.hinge])
        )
        if not cut.any() and gap == _FINAL_GAP:
            break
        gap = max(gap / _PIECES, _FINAL_GAP) if cut.any() else _FINAL_GAP

    on_kink = np.abs(groups.mean - kinks) <= near
    at_kink, short = (np.bincount(groups.hinge, on_kink * groups.weight * part, count) for part in (1, found.shares))
    share = np.divide(short, at_kink, out=np.ones(count), where=at_kink > 0)
    own = hinges.of_one_member
    tie_share = (share * hinges.weights * own) @ hinges.directions / np.maximum(hinges.heights(own), LEAST)
    oblique = ~(own | hinges.of_the_total)
    point = _snapped(posed, point, _ON_KINK * lengths + 64 * EPSILON * np.abs(point))
    width = _optimal_face_width(posed, hinges, groups, point, found.held, found.balanced)
    ties = ObliqueTies(tolerance[oblique], share[oblique])
    return SampleOptimum(point, tie_share, width, rounds, found.converged and not cut.any(), oblique_ties=ties)


SOLVER = ExactSolver(solve_oblique, frozenset({Term.OBLIQUE_HINGE}), piecewise_linear.SOLVER.optional)


def _start(posed: SampleProblem) -> Floats:
    """A point at about the right total, which tells the size of the problem. A better one would save nothing."""
    problem, loss, point = posed.problem, posed.problem.loss, posed.feasible(posed.sample.mean)
    if problem.total is not None:
        return point
    assert loss.hinges is not None
    steepest = (loss.slopes + loss.hinges.weights @ loss.hinges.directions).max()
    excess = float(loss(posed.sample.mean - point)) - problem.threshold - problem.risk_tolerance * point.sum()
    total = point.sum() + excess / (steepest + loss.pooled_slope + problem.risk_tolerance)
    return distribute_total(point, total, problem.lower, problem.upper, posed.risk_shares)


def _program(posed: SampleProblem, hinges: Hinges, groups: _Groups) -> HingeProgram:
    """In the capital less the mean loss, so that a large mean costs no digits."""
    problem, loss, mean = posed.problem, posed.problem.loss, posed.sample.mean
    return HingeProgram(
        directions=hinges.directions,
        hinge=groups.hinge,
        costs=hinges.weights[groups.hinge] * groups.weight,
        kinks=groups.mean - (hinges.directions @ mean)[groups.hinge],
        slopes=loss.slopes + loss.pooled_slope + problem.risk_tolerance,
        constant=loss.constant - problem.threshold - problem.risk_tolerance * mean.sum(),
        lower=problem.lower - mean,
        upper=problem.upper - mean,
        total=None if problem.total is None else problem.total - mean.sum(),
    )


def _snapped(posed: SampleProblem, point: Floats, tolerance: Floats) -> Floats:
    """A member within `tolerance` of a bound or of one of its scenarios is exactly there."""
    problem, data = posed.problem, posed.sample.data
    nearest = np.clip(data[np.abs(data - point).argmin(axis=0), np.arange(len(point))], problem.lower, problem.upper)
    for target in (nearest, problem.lower, problem.upper):
        point = np.where(np.abs(point - target) <= tolerance, target, point)
    return point


def _optimal_face_width(
    posed: SampleProblem, hinges: Hinges, groups: _Groups, point: Floats, held: Mask, balanced: Mask
) -> Floats:
    """How far each member can move without changing the total, a `held` member, or a `balanced` group's shortfall.

    Such moves are all optimal. Each member follows its own direction among them to the first kink or bound.
    """
    problem, directions, width = posed.problem, hinges.directions, np.zeros(len(point))
    pinned = np.bincount(groups.hinge, balanced, directions.shape[0]) > 0
    rows = directions[pinned][:, ~held]
    flat = linalg.null_space((rows.T @ rows).toarray() + 1, rcond=_TIED) if not held.all() else np.empty((0, 0))
    if not flat.size:
        return width
    kinks, up, down = (directions @ point)[groups.hinge], np.full(len(pinned), np.inf), np.full(len(pinned), np.inf)
    above, loose = groups.mean > kinks, ~pinned[groups.hinge]
    np.minimum.at(up, groups.hinge[above & loose], (groups.low - kinks)[above & loose])
    np.minimum.at(down, groups.hinge[~above & loose], (kinks - groups.high)[~above & loose])
    up, down = np.append(up, problem.upper - point), np.append(down, point - problem.lower)
    for member, row in zip(np.flatnonzero(~held), flat, strict=True):
        move = np.zeros(len(point))
        move[~held] = flat @ row
        rates = np.append(directions @ move, move)
        if (moving := np.abs(rates) > _ON_KINK).any():
            ahead, behind = np.where(rates > 0, up, down)[moving], np.where(rates > 0, down, up)[moving]
            width[member] = move[member] * max((room / np.abs(rates[moving])).min() for room in (ahead, behind))
    return np.maximum(width, 0)
