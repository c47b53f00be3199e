"""Intervals for members whose scenarios are tied, or have a gap, near their capital. The method is derived here.

The sandwich formula turns an error in a member's marginal loss into capital by a straight line, whose slope is the
density. On such data the marginal loss is a staircase, and other data could have put the member on its next step. So
the error is turned into capital by the staircase itself, as Woodruff's interval for a quantile does.
"""

import numpy as np

from msrm.risk.allocation.layout import MARGINAL, MEMBERS, TOTAL
from msrm.risk.allocation.sampling.exact.optimum import SampleProblem, optimal_set_width
from msrm.risk.allocation.sampling.inference.kink_density import KinkBandwidth
from msrm.risk.allocation.sampling.inference.sample_moments import SampleMoments
from msrm.risk.allocation.sampling.inference.sandwich import LinearisedKkt, ResidualSample
from msrm.risk.types import LEAST, Floats, Mask

# Halvings of the search for the multiplier's shift, which leave a millionth of its range.
_HALVINGS = 20
# A hinge whose bandwidth holds fewer scenarios than this is uneven by chance alone.
_LEAST_IN_BANDWIDTH = 20
# Marginal losses this close, relatively, are equal.
_SAME_MARGINAL = 1e-9


def tie_errors(
    posed: SampleProblem, moments: SampleMoments, kkt: LinearisedKkt, residuals: ResidualSample, errors: Floats
) -> Floats:
    """Half-widths laid out as an outcome, which are 0 on smooth data. `errors` are those of the sandwich formula."""
    found, loss, bandwidths = np.zeros(len(errors)), posed.problem.loss, moments.bandwidths
    if moments.optimum.excess or not np.isfinite(errors).all():
        return found
    slack, risky = 0.0 if posed.problem.total is not None else float(errors[TOTAL]), posed.sample.sd > 0
    if loss.oblique_hinges:
        found[MEMBERS] = _to_the_next_value(posed, moments)
    elif bandwidths.members and (bandwidths.members.uneven & risky).any():
        doubt = _marginal_errors(posed, moments, kkt, residuals, errors[MEMBERS])
        sides = (_Staircases(posed, moments, kkt, side) for side in (-1, 1))
        down, up = (side.reach(doubt + side.shift(slack)) for side in sides)
        found[MEMBERS] = optimal_set_width(down, up, slack)
    # Under a linear loss the common marginal loss is a staircase too, whose next step may be of any height.
    kinks = (bandwidths.members, risky), (bandwidths.pooled, True), (bandwidths.oblique, True)
    if not loss.square and any((_tied(each, moments) & counted).any() for each, counted in kinks if each):
        found[MARGINAL] = np.inf
    return found


def _marginal_errors(
    posed: SampleProblem, moments: SampleMoments, kkt: LinearisedKkt, residuals: ResidualSample, errors: Floats
) -> Floats:
    """The half-width of each member's marginal loss less the common one.

    By stationarity it is the member's curvature times its own error. But a member in a gap between its scenarios moves
    at no cost, so its marginal loss is the common one, and the others bear the whole error of their difference from it.
    """
    in_gap = (posed.sample.data != moments.optimum.allocation).all(axis=0)
    leader = int(np.where(kkt.free & (posed.sample.sd > 0), moments.kink_share + in_gap, -1).argmax())
    differences = residuals.interval(len(errors))
    for block in residuals.deviations:
        differences.add(block[:, MEMBERS] - block[:, [leader]])
    from_leader = residuals.half_width(differences) * moments.kink_share[leader]
    from_leader[leader] = np.median(from_leader)
    return np.asarray(np.maximum(kkt.expansion.hessian.diagonal() * errors, from_leader))


class _Staircases:
    """How far each member's marginal loss is from the common one after it moves by `t` to one `side`:

    `gap_j + jump_j |P(X_j > m_j + side t) - P(X_j > m_j)| + smooth_j t`, where `gap_j` is 0 unless a bound holds it.
    """

    def __init__(self, posed: SampleProblem, moments: SampleMoments, kkt: LinearisedKkt, side: int) -> None:
        point, ranked, bandwidth = moments.optimum.allocation, posed.ranked, moments.bandwidths.members
        assert bandwidth is not None
        self.curvature = np.maximum(kkt.expansion.hessian.diagonal(), LEAST)
        self.room = posed.problem.upper - point if side > 0 else point - posed.problem.lower
        self.gaps = side * (kkt.expansion.gradient + kkt.reduced_multiplier) * ~kkt.free
        self.gaps -= _SAME_MARGINAL * kkt.reduced_multiplier
        self.steps: dict[int, tuple[Floats, Floats]] = {}
        chances, smooth = ranked.exceedance(point, moments.optimum.tie_share), self.curvature - moments.point_masses
        for j in np.flatnonzero(bandwidth.uneven & (posed.sample.sd > 0)).tolist():
            values, first = np.unique(ranked.values[j, 1:-1], return_index=True)
            reached = ranked.tail[j, ranked.count - first]
            # The probability crossed on arriving at each value, and on leaving it.
            crossed = side * (chances[j] - np.column_stack([reached, np.append(reached[1:], 0)]))[::side, ::side]
            distances = side * (values - point[j])[::side]
            crossed, distances = crossed[distances >= 0].ravel().clip(0), distances[distances >= 0].repeat(2)
            costs = moments.gradient_jumps[j] * crossed + max(smooth[j], 0) * distances
            self.steps[j] = np.maximum.accumulate(np.append(0, costs)), np.append(0, distances)

    def reach(self, doubt: Floats | float) -> Floats:
        """The furthest that each member goes before that distance is `doubt`. An even member goes in a straight
        line."""
        budgets = doubt - self.gaps
        moves = np.maximum(budgets, 0) / self.curvature
        for j, (costs, distances) in self.steps.items():
            moves[j] = np.interp(budgets[j], costs, distances, left=0)
        return np.asarray(np.minimum(moves, self.room))

    def shift(self, total: float) -> float:
        """How far the common marginal loss must move for the members to change their sum by `total`."""
        low, high = 0.0, max(float(costs[-1] + self.gaps[j]) for j, (costs, _) in self.steps.items())
        for _ in range(_HALVINGS if self.reach(0.0).sum() < total else 0):
            middle = (low + high) / 2
            low, high = (middle, high) if self.reach(middle).sum() < total else (low, middle)
        return high if low else 0.0


def _to_the_next_value(posed: SampleProblem, moments: SampleMoments) -> Floats:
    """Oblique kinks move members jointly. Each may go as far as the bandwidth of any uneven hinge that it is in."""
    hinges, data, point = posed.problem.loss.oblique_hinges, posed.sample.data, moments.optimum.allocation
    assert hinges is not None
    own, oblique = np.zeros(len(point)), np.zeros(len(hinges.weights))
    for reach, bandwidth in ((own, moments.bandwidths.members), (oblique, moments.bandwidths.oblique)):
        if bandwidth:
            reach += _tied(bandwidth, moments) * np.maximum(-bandwidth.low, bandwidth.high)
    entries = hinges.directions.tocoo()
    np.maximum.at(own, entries.col, oblique[entries.row] / entries.data)
    return np.asarray(np.minimum(own, np.maximum(data.max(axis=0) - point, point - data.min(axis=0))))


def _tied(bandwidth: KinkBandwidth, moments: SampleMoments) -> Mask:
    """The kinks that are uneven by more than chance."""
    assert bandwidth.probability is not None
    return bandwidth.uneven & (bandwidth.probability * moments.count >= _LEAST_IN_BANDWIDTH)
