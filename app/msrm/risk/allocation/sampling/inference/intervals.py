"""What a sample can and cannot vouch for, as a `Solution`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.allocation.layout import MARGINAL, MEMBERS, POOLED, TOTAL
from msrm.risk.allocation.problem import AllocationProblem, Cost, Solution
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.allocation.sampling.exact.exponential import MAX_LOG_LOSS
from msrm.risk.allocation.sampling.exact.optimum import SampleOptimum, lengths, optimal_set_width
from msrm.risk.allocation.sampling.inference.sample_moments import SampleMoments
from msrm.risk.allocation.sampling.inference.sandwich import LinearisedKkt
from msrm.risk.allocation.sampling.sample import summing_noise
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

    total_error = 0.0 if given else objective
    solution = replace(
        without_intervals(problem, optimum, expansion, kkt.marginal),
        allocation_error=np.minimum(members, room(problem, point)),
        total_error=total_error,
        multiplier_error=_multiplier_error(problem, optimum, moments, kkt.marginal, total_error, marginal),
        undetermined=undetermined,
        scale_derivative=moments.scale_derivative,
        expected_loss_error=objective if given else math.nan,
    )
    return SampleEstimate(solution, float(min(counts.min(), pooled_count)))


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
    overflow = np.maximum(kkt.reduced_multiplier + marginal_error - moments.gradient_jumps, 0)
    return np.where(kkt.free & (problem.model.sd == 0), overflow / (loss.square - loss.coupling), 0)


def _bandwidth_error(moments: SampleMoments) -> Floats | float:
    """A member that moves with the others is placed by the few draws in which it is covered and they are not.

    With `k` of them, it is known to `1 / sqrt(1 + k)` of its bandwidth, as far as its kink gives it its curvature.
    """
    if not (bandwidth := moments.bandwidths.members) or not moments.loss.coupling:
        return 0.0
    reach = np.maximum(bandwidth.high - bandwidth.low, 0) / 2
    return np.asarray(moments.kink_share * reach / np.sqrt(1 + moments.surplus_ess))


def _multiplier_error(
    problem: AllocationProblem,
    optimum: SampleOptimum,
    moments: SampleMoments,
    marginal: float,
    total_error: float,
    error: float,
) -> float:
    """`(exp(error / marginal) - 1) / marginal`, but no bound where the total's interval holds a jump of the multiplier.

    It jumps where the floors alone are enough, and at the kink of a summed loss that has no variance.
    """
    point = optimum.allocation
    on_kink = problem.loss.pooled_hinge and moments.bandwidths.pooled is None
    if point.sum() - problem.lower.sum() < total_error or (
        on_kink and abs((problem.model.mean - point).sum()) <= total_error
    ):
        return math.inf
    if optimum.excess < 0:
        return 0.0
    if optimum.excess > 0 or marginal < LEAST or error > _MAX_LOG_ERROR * marginal:
        return math.inf
    return math.expm1(error / marginal) / marginal
