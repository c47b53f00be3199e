"""What a sample can and cannot vouch for, as a `Solution`."""

import math
from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.problem import AllocationProblem, Cost, Solution
from msrm.risk.allocation.sampling.exact.optimum import Optimum
from msrm.risk.allocation.sampling.inference.sample_moments import Tally
from msrm.risk.allocation.sampling.inference.sandwich import Linearised
from msrm.risk.allocation.sampling.sample import summing_noise
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.types import EPSILON, Floats, Mask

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
# The share of its window that a member who moves with the others is unsure of, and the draws that halve it. Both are
# set so that intervals cover at a correlation of 0.999, from 250 draws up.
_COARSE_SHARE, _COARSE_DRAWS = 0.33, 7.0
# The rule of three: an event that a sample lacks may be expected this many times in it.
_UNSEEN = 3.0
# The height of a kink is less well known than the price, so their gap is doubted by this many of the price's errors.
_PRICE_DOUBT = 3.0
# An error in the marginal loss of more than this factor, as a log, leaves the multiplier unbounded.
_MAX_LOG_ERROR = 5.0


@dataclass(frozen=True)
class Verdict:
    """`support` is the fewest draws of a tail that any figure rests on. It is infinite where no tail matters."""

    solution: Solution
    support: float


def judge(
    problem: AllocationProblem,
    optimum: Optimum,
    tally: Tally,
    expansion: QuadraticModel,
    local: Linearised,
    errors: Floats,
) -> Verdict:
    """`errors` are the half-widths of (each member, total, marginal loss) that the scatter of the draws gives."""
    point, sd = optimum.allocation, problem.model.sd
    rounding = 16 * EPSILON * abs(problem.loss.constant) + local.marginal * float(summing_noise(point))
    errors = errors if optimum.excess else errors + local.shift(rounding)
    members, total, marginal = errors[:-2], float(errors[-2]), float(errors[-1])
    members = np.hypot(members, _coarseness(tally) * local.free * (members > 0) * (local.free.sum() > 1))
    marginal += _unseen_price(problem, tally, local)
    if window := tally.windows.members:
        held = window.atoms & (members < _ON_ATOM * local.length)
        members = np.where(held, _slip(problem, optimum, tally, local, marginal), members)
    undetermined = optimum.leeway > np.maximum(np.maximum(_OPEN * sd, members), 1e-9 * local.length)
    members = np.where(undetermined, members + optimum.leeway, np.maximum(members, optimum.leeway))
    support = _support(problem, optimum, tally, local, undetermined)
    if (bare := support < NO_INTERVAL).any():
        members[bare[:-1]] = np.inf
        own_matters = expansion.unit * local.price > _MATERIAL * local.marginal
        if bare[-1] or (own_matters and (sd[bare[:-1]] > total).any()):
            members[local.free & (sd > 0)] = total = marginal = math.inf
    floors = _support_from_below(problem, optimum, tally, local)
    members[(floors < NO_INTERVAL) & ~undetermined] = np.inf
    multiplier, multiplier_error = _multiplier(problem, optimum, tally, local, total, marginal)
    solution = Solution(
        allocation=point,
        allocation_error=np.minimum(members, np.maximum(point - problem.lower, problem.upper - point)),
        total=float(point.sum()),
        total_error=total,
        multiplier=multiplier,
        multiplier_error=multiplier_error,
        converged=optimum.converged,
        undetermined=undetermined,
        expansion=expansion,
        work=Cost(optimum.iterations, 0, 0, 0),
        exposure=tally.exposure,
    )
    return Verdict(solution, float(min(support.min(), floors[~undetermined].min(initial=np.inf))))


def _support(
    problem: AllocationProblem, optimum: Optimum, tally: Tally, local: Linearised, undetermined: Mask
) -> Floats:
    """For each member's gradient and the pooled slope, the draws that carry it, if it matters and they are a tail."""
    loss, carriers = problem.loss, tally.carriers
    bends = loss.exponentials.rates > 0 if loss.exponentials else (loss.member_hinges > 0) | (loss.square > 0)
    # A member that takes all the remaining capital at its constant price needs no shortfall to be placed.
    placed = (carriers[:-1] == 0) & (loss.slopes > 0)
    members = local.free & bends & (problem.model.sd > 0) & ~placed & ~undetermined & (not optimum.excess)
    # Nor does the only free one, which holds what the total leaves, unless a member at its floor might take some.
    rivals = ~local.free & (optimum.allocation < problem.upper)
    if local.free.sum() == 1 and not rivals.any() and local.expansion.unit * local.price < _MATERIAL * local.marginal:
        members[:] = False
    pooled = -tally.mean[-2] > _MATERIAL * local.marginal and not optimum.excess
    return np.where(np.append(members, pooled) & (carriers < _TAIL_SHARE * tally.count), carriers, np.inf)


def _support_from_below(problem: AllocationProblem, optimum: Optimum, tally: Tally, local: Linearised) -> Floats:
    """Where only kinks tell members apart, those that nearly always fall short are split by the few other draws."""
    loss, covered = problem.loss, tally.covered
    deep = (
        local.free & ((loss.member_hinges > 0) | loss.pools_shortfalls) & (problem.model.sd > 0) & (not optimum.excess)
    )
    deep &= covered < min(FEW_DRAWS, _TAIL_SHARE * tally.count)
    return np.where(deep & (deep.sum() > 1), np.maximum(covered, 0), np.inf)


def _unseen_price(problem: AllocationProblem, tally: Tally, local: Linearised) -> float:
    """A kink that no draw has crossed may still be crossed with a chance of a few in the sample's size."""
    loss, short = problem.loss, tally.carriers
    one_sided = np.minimum(short, tally.count - short) < 0.5
    height = loss.member_hinges[local.free & one_sided[:-1] & (problem.model.sd > 0)].max(initial=0)
    height += loss.pooled_hinge * (one_sided[-1] and tally.windows.pooled is not None)
    return float(height * _UNSEEN / tally.count)


def _slip(
    problem: AllocationProblem, optimum: Optimum, tally: Tally, local: Linearised, marginal_error: float
) -> Floats:
    """How far a riskless member may have to fall short, if the common price could be above the height of its kink."""
    loss = problem.loss
    if loss.square == loss.coupling or optimum.excess:
        return np.zeros(loss.size)
    overflow = np.maximum(local.price + _PRICE_DOUBT * marginal_error - tally.heights, 0)
    return np.where(local.free & (problem.model.sd == 0), overflow / (loss.square - loss.coupling), 0)


def _coarseness(tally: Tally) -> Floats | float:
    """What to add where a member's window is too wide to show its curvature.

    A member that moves with the others is seldom covered while they are short, and its kink's height then changes many
    times over within the window. Its error is then a part of the window.
    """
    if not (window := tally.windows.members) or not tally.loss.coupling:
        return 0.0
    share = _COARSE_SHARE / (1 + tally.spared / _COARSE_DRAWS)
    return np.asarray(share * tally.kink_share * np.maximum(window.high - window.low, 0))


def _multiplier(
    problem: AllocationProblem, optimum: Optimum, tally: Tally, local: Linearised, total_error: float, error: float
) -> tuple[float, float]:
    point, marginal = optimum.allocation, max(local.marginal, 1e-300)
    if optimum.excess < 0:
        return 0.0, 1 / marginal if total_error > 0 else 0.0
    multiplier = 1 / marginal
    if optimum.excess > 0 or error > _MAX_LOG_ERROR * marginal:
        return multiplier, math.inf
    width = multiplier * math.expm1(error / marginal)
    if point.sum() - problem.lower.sum() < total_error:
        width = max(width, multiplier)
    hinge = problem.loss.pooled_hinge
    if hinge and tally.windows.pooled is None and abs((problem.model.mean - point).sum()) <= total_error:
        # A total without variance, within reach of its kink: the multiplier may be that of the other side.
        other = marginal - hinge if tally.mean[-2] else marginal + hinge
        width = max(width, abs(1 / other - multiplier) if other > 1e-12 * marginal else math.inf)
    return multiplier, width
