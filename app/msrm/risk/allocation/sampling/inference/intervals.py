"""What a sample can and cannot vouch for, as a `Solution`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation.layout import MARGINAL, MEMBERS, POOLED, TOTAL
from msrm.risk.allocation.problem import AllocationProblem, Cost, Solution
from msrm.risk.allocation.sampling.exact.exponential import MAX_LOG_LOSS
from msrm.risk.allocation.sampling.exact.optimum import SampleOptimum, lengths, optimal_set_width
from msrm.risk.allocation.sampling.inference.sample_moments import SampleMoments
from msrm.risk.allocation.sampling.inference.sandwich import LinearisedKkt
from msrm.risk.allocation.sampling.sample import summing_noise
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.models.rare_events import UNSEEN_EVENTS
from msrm.risk.types import EPSILON, LEAST, Floats, Mask

# An expectation that rests on fewer draws than this has a doubtful interval, and one on fewer than the next has none.
FEW_DRAWS, NO_INTERVAL = 30.0, 3.0
# Draws that are a smaller share of the sample than this are its tail, and say little about what lies beyond them.
_TAIL_SHARE = 0.1
# A term with a smaller share of the marginal loss than this cannot move the total.
_MATERIAL = 0.01
# The split is open where a member could move by this many of its deviations, and by more than its interval.
_OPEN = 0.25
# A member on an atom whose error is below this share of its size is held there by it.
_ON_ATOM = 1e-6
# The share of its bandwidth that a member who moves with the others is unsure of, and the draws that halve it. Both are
# set so that intervals cover at a correlation of 0.999, from 250 draws up.
_COARSE_SHARE, _COARSE_DRAWS = 0.33, 7.0
# A gradient's jump is less well known than the multiplier, so their gap is doubted by this many of the latter's errors.
_JUMP_DOUBT = 3.0
# An error in the marginal loss of more than this factor, as a log, leaves the multiplier unbounded.
_MAX_LOG_ERROR = 5.0
# A difference below this share of a figure is the solvers' rounding.
_RESOLUTION = 1e-9


@dataclass(frozen=True)
class SampleEstimate:
    """`effective_tail_count` is the fewest draws of a tail that any figure rests on: infinite where no tail matters."""

    solution: Solution
    effective_tail_count: float


def confidence_intervals(
    problem: AllocationProblem,
    optimum: SampleOptimum,
    moments: SampleMoments,
    expansion: QuadraticModel,
    kkt: LinearisedKkt,
    errors: Floats,
) -> SampleEstimate:
    """`errors` are the half-widths of the outcome that the spread of the draws gives, as in `sandwich.py`.

    They are widened for what that spread cannot show, and are infinite where too few draws carry a figure.
    """
    point, sd, given = optimum.allocation, problem.model.sd, problem.total is not None
    rounding = 16 * EPSILON * abs(problem.loss.constant) + kkt.marginal * float(summing_noise(point))
    errors = errors if optimum.excess else errors + kkt.shift(rounding)
    members, objective, marginal = errors[MEMBERS], float(errors[TOTAL]), float(errors[MARGINAL])
    members = np.hypot(members, _bandwidth_error(moments) * kkt.free * (members > 0) * (kkt.free.sum() > 1))
    marginal += _rule_of_three_error(problem, moments, kkt)
    if bandwidth := moments.bandwidths.members:
        held = bandwidth.atoms & (members < _ON_ATOM * kkt.length)
        members = np.where(held, _atom_error(problem, optimum, moments, kkt, marginal), members)
    width = optimum.optimal_set_width
    undetermined = may_be_open(problem, optimum) & (width > members)
    members = np.where(undetermined, members + width, np.maximum(members, width))

    counts, pooled_count = _tail_counts(problem, optimum, moments, kkt, undetermined)
    unsupported = counts < NO_INTERVAL
    members[unsupported] = np.inf
    own_matters = expansion.unit * kkt.reduced_multiplier > _MATERIAL * kkt.marginal
    spreads = unsupported.any() if given else own_matters and (sd[unsupported] > objective).any()
    if spreads or pooled_count < NO_INTERVAL:
        objective = marginal = math.inf
        # At a given total the pooled terms do not touch the split.
        members[kkt.free & (sd > 0) & (spreads or not given)] = np.inf
    surplus_counts = np.where(undetermined, np.inf, _surplus_counts(problem, optimum, moments, kkt))
    members[surplus_counts < NO_INTERVAL] = np.inf

    total_error = 0.0 if given else objective
    solution = replace(
        without_intervals(problem, optimum, expansion, kkt.marginal),
        allocation_error=np.minimum(members, room(problem, point)),
        total_error=total_error,
        multiplier_error=_multiplier_error(problem, optimum, moments, kkt, total_error, marginal),
        undetermined=undetermined,
        scale_derivative=moments.scale_derivative,
        expected_loss_error=objective if given else math.nan,
    )
    return SampleEstimate(solution, float(min(counts.min(), pooled_count, surplus_counts.min())))


def without_intervals(
    problem: AllocationProblem, optimum: SampleOptimum, expansion: QuadraticModel, marginal: float
) -> Solution:
    """The values at this marginal loss. Every error is infinite, but that of a given total."""
    point, given = optimum.allocation, problem.total is not None
    if given and not expansion.value < math.exp(MAX_LOG_LOSS):
        raise OverflowError("the expected loss at this total is out of range")
    multiplier = 0.0 if optimum.excess < 0 else 1 / max(marginal, LEAST)
    return Solution(
        allocation=point,
        allocation_error=np.full(len(point), np.inf),
        total=float(point.sum()) if problem.total is None else problem.total,
        total_error=0.0 if given else math.inf,
        multiplier=math.inf if given and marginal < LEAST else multiplier,
        multiplier_error=math.inf,
        converged=optimum.converged,
        undetermined=np.zeros(len(point), dtype=bool),
        expansion=replace(expansion, value=0.0) if given else expansion,
        work=Cost(optimum.iterations, 0, 0, 0),
        expected_loss=expansion.value if given else math.nan,
        expected_loss_error=math.inf if given else math.nan,
    )


def may_be_open(problem: AllocationProblem, optimum: SampleOptimum) -> Mask:
    """The members that can move far and still be optimal."""
    least = np.maximum(_OPEN * problem.model.sd, _RESOLUTION * lengths(problem, optimum.allocation))
    return np.asarray(optimum.optimal_set_width > least)


def nearer_the_body(problem: AllocationProblem) -> str:
    """The remedy for an optimum that lies too far in the tail."""
    if problem.total is None:
        return "raise <<scale>> or <<threshold>>"
    return "raise <<scale>>" if problem.loss.exponentials else "bring the split nearer to the body with <<split_level>>"


def room(problem: AllocationProblem, point: Floats) -> Floats:
    """The furthest that the bounds, and a given total, let each member be from `point`."""
    down, up = point - problem.lower, problem.upper - point
    return np.asarray(np.maximum(down, up)) if problem.total is None else optimal_set_width(down, up)


def _tail_counts(
    problem: AllocationProblem, optimum: SampleOptimum, moments: SampleMoments, kkt: LinearisedKkt, undetermined: Mask
) -> tuple[Floats, float]:
    """The draws that carry each member's gradient, and the pooled slope, where it matters and they are a tail."""
    loss, given = problem.loss, problem.total is not None
    rare = np.append(loss.has_kinks & (moments.covered_count > (1 - _TAIL_SHARE) * moments.count), False)
    counts = np.where(rare | (moments.gradient_ess < _TAIL_SHARE * moments.count), moments.gradient_ess, np.inf)
    counts, pooled = counts[: loss.size], float(counts[loss.size])
    bends = loss.exponentials.rates > 0 if loss.exponentials else (loss.member_hinges > 0) | (loss.square > 0)
    # A member that takes all the remaining capital at its constant slope needs no shortfall to be placed.
    placed = (counts == 0) & (loss.slopes > 0)
    # A total beyond every draw leaves the split open on the sample, though not on the distribution behind it.
    is_open = undetermined & ~(given & (counts == 0))
    members = kkt.free & (bends | _in_oblique_hinge(problem)) & (problem.model.sd > 0) & ~placed & ~is_open
    # Nor does the only free one, which holds what the total leaves, unless a member at its floor might take some.
    rivals = ~kkt.free & (optimum.allocation < problem.upper)
    known_total = kkt.expansion.unit * kkt.reduced_multiplier < _MATERIAL * kkt.marginal
    if optimum.excess or (kkt.free.sum() == 1 and not rivals.any() and known_total and not given):
        members[:] = False
    pooled_matters = -moments.mean[POOLED] > _MATERIAL * kkt.marginal and not optimum.excess
    return np.where(members, counts, np.inf), pooled if pooled_matters else math.inf


def _in_oblique_hinge(problem: AllocationProblem) -> Mask:
    hinges = problem.loss.oblique_hinges
    return np.asarray(hinges.weights @ hinges.directions > 0) if hinges else np.zeros(problem.loss.size, dtype=bool)


def _surplus_counts(
    problem: AllocationProblem, optimum: SampleOptimum, moments: SampleMoments, kkt: LinearisedKkt
) -> Floats:
    """Where only their own kinks tell members apart, those that nearly always fall short are split by the rest."""
    loss, covered = problem.loss, moments.covered_count
    deep = kkt.free & ((loss.member_hinges > 0) | loss.pools_shortfalls) & (problem.model.sd > 0) & (not optimum.excess)
    deep &= (covered < min(FEW_DRAWS, _TAIL_SHARE * moments.count)) & ~_in_oblique_hinge(problem)
    return np.where(deep & (deep.sum() > 1), np.maximum(covered, 0), np.inf)


def _rule_of_three_error(problem: AllocationProblem, moments: SampleMoments, kkt: LinearisedKkt) -> float:
    """A kink that no draw has crossed may still be crossed with a chance of a few in the sample's size."""
    loss, short = problem.loss, moments.gradient_ess
    one_sided = np.minimum(short, moments.count - short) < 0.5
    height = loss.member_hinges[kkt.free & one_sided[: loss.size] & (problem.model.sd > 0)].max(initial=0)
    height += loss.pooled_hinge * (one_sided[loss.size] and moments.bandwidths.pooled is not None)
    return float(height * UNSEEN_EVENTS / moments.count)


def _atom_error(
    problem: AllocationProblem,
    optimum: SampleOptimum,
    moments: SampleMoments,
    kkt: LinearisedKkt,
    marginal_error: float,
) -> Floats:
    """How far a riskless member may have to fall short, if the multiplier could be above the jump at its kink."""
    loss = problem.loss
    if loss.square == loss.coupling or optimum.excess:
        return np.zeros(loss.size)
    overflow = np.maximum(kkt.reduced_multiplier + _JUMP_DOUBT * marginal_error - moments.gradient_jumps, 0)
    return np.where(kkt.free & (problem.model.sd == 0), overflow / (loss.square - loss.coupling), 0)


def _bandwidth_error(moments: SampleMoments) -> Floats | float:
    """What to add where a member's bandwidth is too wide to show its curvature.

    A member that moves with the others is seldom covered while they are short, and its gradient's jump then changes
    many times over within the bandwidth. The error is
    `0.33 / (1 + surplus_ess / 7) * kink_share * (high - low)`.
    """
    if not (bandwidth := moments.bandwidths.members) or not moments.loss.coupling:
        return 0.0
    share = _COARSE_SHARE / (1 + moments.surplus_ess / _COARSE_DRAWS)
    return np.asarray(share * moments.kink_share * np.maximum(bandwidth.high - bandwidth.low, 0))


def _multiplier_error(
    problem: AllocationProblem,
    optimum: SampleOptimum,
    moments: SampleMoments,
    kkt: LinearisedKkt,
    total_error: float,
    error: float,
) -> float:
    """`multiplier * (exp(error / marginal) - 1)`, and more near a kink or bound."""
    point, marginal = optimum.allocation, max(kkt.marginal, LEAST)
    if problem.total is not None and kkt.marginal < LEAST:
        return math.inf
    if optimum.excess < 0:
        return 1 / marginal if total_error > 0 else 0.0
    multiplier = 1 / marginal
    if optimum.excess > 0 or error > _MAX_LOG_ERROR * marginal:
        return math.inf
    width = multiplier * math.expm1(error / marginal)
    if total_error and point.sum() - problem.lower.sum() < total_error:
        width = max(width, multiplier)
    hinge = problem.loss.pooled_hinge
    if hinge and moments.bandwidths.pooled is None and abs((problem.model.mean - point).sum()) <= total_error:
        # A total without variance, within reach of its kink: the multiplier may be that of the other side.
        other = marginal - hinge if moments.mean[POOLED] else marginal + hinge
        width = max(width, abs(1 / other - multiplier) if other > _RESOLUTION * marginal else math.inf)
    return width
