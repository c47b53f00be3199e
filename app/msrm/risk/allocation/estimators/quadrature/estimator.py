"""The expected loss by quadrature, for a mixture with at most one mixing variable."""

import numpy as np

from msrm.risk.allocation.estimators.base import ConstraintEstimate, Surrogate
from msrm.risk.allocation.estimators.quadrature.conditional import ConditionalNormal
from msrm.risk.allocation.estimators.quadrature.exponentials import ExponentialMoments
from msrm.risk.allocation.estimators.quadrature.gaussian_moments import normal_tail, quadratic_moments
from msrm.risk.allocation.estimators.quadrature.hinges import HingeMoments
from msrm.risk.allocation.layout import MEMBERS, VALUE
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Cost
from msrm.risk.allocation.quadratic_model import QuadraticModel
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.mixing.trapezoid import trapezoid
from msrm.risk.types import EPSILON, Floats, Ints

# Each halving squares the error, so more than this gains nothing on an integrand that is smooth at all.
_MAX_HALVINGS = 5
# Nodes times pairs in one vectorised block, which keeps memory flat.
_BLOCK = 100_000


class Quadrature(Surrogate):
    """Its two replications are the rule and the one with every other node. Their gap overstates the rule's error."""

    def __init__(self, problem: AllocationProblem, model: Mixture, options: AllocationOptions) -> None:
        loss, size = problem.loss, model.size
        self._problem, self._normal = problem, ConditionalNormal(model)
        self._hinges = loss.hinges and HingeMoments(loss.hinges, self._normal)
        self._halvings = self._nodes_used = self._spent = 0
        self._exponentials = ExponentialMoments(loss, self._normal, self._halvings)
        self._terms = size * (size + 1) // 2 if loss.coupling else size * (loss.square > 0)
        self._terms += len(loss.hinges.weights) if loss.hinges else 0

    @property
    def steers_unrefined(self) -> bool:
        """Without a mixing variable, everything is in closed form."""
        return not self._normal.model.mixed_parts

    def expand(self, allocation: Floats, distance: float) -> QuadraticModel:
        loss = self._problem.loss
        self._allocation = allocation
        self._estimate = estimate = ConstraintEstimate.linear(self._problem, allocation, 2)
        self._scale_derivative = -(loss.slopes + loss.pooled_slope) * allocation
        log_unit = self._exponentials.add_to(estimate, allocation)
        if self._terms:
            rarest, power = self._rarest(allocation), 1.0 if loss.square else 0.5
            nodes, weights = self._rule = trapezoid(self._normal.law, self._halvings, rarest, power)
            if self._hinges:
                self._hinges.add_to(estimate, allocation, nodes, weights)
            if loss.square:
                needed, count = self._needed(nodes, weights.max(axis=0)), max(1, _BLOCK // loss.size**2)
                for block in np.split(needed, range(count, len(needed), count)):
                    self._add_quadratic(nodes[block], weights[:, block])
            self._nodes_used = len(nodes)
            self._spent += len(nodes) * self._terms
        self.rounding = estimate.rounding()
        return estimate.expansion(estimate.rows[0], log_unit)

    def _rarest(self, allocation: Floats) -> float:
        """The rule must reach the rarest event that matters: any term's shortfall, or the likeliest surplus."""
        moneyness = allocation / self._normal.model.sd
        return float(
            max(moneyness.max(), np.abs(moneyness).min(), self._hinges.rarest(allocation) if self._hinges else 0)
        )

    def _needed(self, nodes: Floats, weights: Floats) -> Ints:
        """The nodes that can change a digit of the quadratic terms. In a power tail most cannot, and pairs are costly.

        By Cauchy and Schwarz, a node's value is at most `r^2` and a slope `r sqrt(P(x_j > 0))`, with `r` the sum of the
        members' `sqrt(E x+^2)`. The members' own terms, summed over the rule, are less than the whole.
        """
        if len(nodes) == 1:
            return np.zeros(1, dtype=np.int64)
        location, drift, fixed, mixed = self._normal.entries()
        mean = location - self._allocation + np.outer(nodes, drift)
        sd, _, tail, density = normal_tail(mean, fixed + np.outer(nodes, mixed))
        first = np.abs(mean * tail + sd * density)
        second = np.abs(mean * first + sd * sd * tail)
        reach = np.sqrt(second).sum(axis=1)
        most = (weights * reach)[:, None] * np.column_stack([np.sqrt(tail), reach])
        least = weights @ np.column_stack([first, second.sum(axis=1)])
        return np.flatnonzero((most >= EPSILON / 8 * least).any(axis=1))

    def _add_quadratic(self, nodes: Floats, weights: Floats) -> None:
        normal, estimate, fine = self._normal, self._estimate, weights[0]
        mean = normal.model.location - self._allocation + np.outer(nodes, normal.drift)
        covariance = normal.fixed + nodes[:, None, None] * normal.mixed
        given = quadratic_moments(self._problem.loss, mean, covariance)
        estimate.add(VALUE, weights @ given.value, fine @ given.absolute_value)
        estimate.add(MEMBERS, -weights @ given.slope, fine @ given.absolute_slope)
        estimate.hessian += np.tensordot(fine, given.hessian, 1)
        # Stein's identity: E[x f] = E[x] E[f] + Cov(x, .) E[grad f].
        self._scale_derivative += fine @ (mean * given.slope + (covariance * given.hessian).sum(axis=2))

    def error(self, influence: Floats) -> Floats:
        gaps = np.abs(self._estimate.rows[0] - self._estimate.rows[1]) @ np.abs(influence)
        self._worst = float(gaps.max())
        return np.asarray(gaps)

    def refine(self, goal: float) -> bool:
        if self._halvings == _MAX_HALVINGS or self._worst <= goal:
            return False
        self._halvings += 1
        self._exponentials = ExponentialMoments(self._problem.loss, self._normal, self._halvings)
        return True

    def scale_derivative(self) -> Floats:
        hinges = self._hinges.scale_derivative(self._allocation, *self._rule) if self._hinges else 0
        return np.asarray(self._scale_derivative + hinges + self._exponentials.scale_derivative(self._allocation))

    def cost(self, iterations: int, total_influence: Floats) -> Cost:
        nodes = max(self._nodes_used, self._exponentials.nodes)
        return Cost(iterations, nodes, 0, self._spent + self._exponentials.evaluations)
