"""Closed-form Gaussian moments, integrated over the mixing variable by the trapezoidal rule.

This is the independent check of the Fourier methods: it has no transform, no contour and no random point.
"""

import numpy as np

from msrm.risk.allocation.estimators.base import ConstraintEstimate, Surrogate
from msrm.risk.allocation.estimators.exponential_terms import ExponentialTerms
from msrm.risk.allocation.estimators.gaussian_moments import kinked_moments
from msrm.risk.allocation.problem import AllocationOptions, AllocationProblem, Cost
from msrm.risk.allocation.sqp.quadratic_model import QuadraticModel
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats

_MAX_HALVINGS = 5
# Nodes times pairs in one vectorised block, which keeps memory flat.
_BLOCK = 100_000


def has_quadrature(model: Mixture) -> bool:
    return sum(part.kappa > 0 for part in model.parts) <= 1


class Quadrature(Surrogate):
    """Its two replications are the rule and the one with every other node. Their gap overstates the rule's error."""

    def __init__(self, problem: AllocationProblem, model: Mixture, controls: AllocationOptions) -> None:
        self._problem, self._model, self._size = problem, model, model.size
        self._exponentials = ExponentialTerms(problem, model)
        # The total is one more entry.
        self._extended = extended = model.project(np.vstack([np.eye(model.size), np.ones(model.size)]))
        grams = [(part.kappa, part.root @ part.root.T) for part in extended.parts]
        nothing = np.zeros((model.size + 1,) * 2)
        self._fixed = sum((gram for kappa, gram in grams if kappa == 0), nothing)
        self._mixed = sum((gram for kappa, gram in grams if kappa > 0), nothing)
        self._drift = sum((part.drift for part in extended.parts), np.zeros(model.size + 1))
        self._kappa = max(part.kappa for part in model.parts)
        self._terms = model.size * (model.size + 1) // 2 if problem.loss.coupling else model.size
        self._halvings = self._nodes_used = self._spent = 0

    def expand(self, allocation: Floats, distance: float) -> QuadraticModel:
        loss = self._problem.loss
        self._allocation, self._sums = allocation, ConstraintEstimate.linear(self._problem, allocation, 2)
        self._kinked_exposure = -(loss.slopes + loss.pooled_slope) * allocation
        log_unit = self._exponentials.log_unit(allocation)
        self._exponentials.add_to(self._sums, allocation, log_unit)
        if loss.has_kinks or loss.pooled_hinge:
            nodes, weights = self._rule(allocation)
            count = max(1, _BLOCK // self._size**2)
            for start in range(0, len(nodes), count):
                self._add_nodes(nodes[start : start + count], weights[:, start : start + count])
            self._nodes_used = len(nodes)
            self._spent += len(nodes) * self._terms
        self.rounding = self._sums.rounding()
        return self._sums.expansion(self._sums.rows[0], log_unit)

    def _rule(self, allocation: Floats) -> tuple[Floats, Floats]:
        """Equal steps in the log of the mixing variable, in which its density decays doubly exponentially."""
        if not (kappa := self._kappa):
            return np.ones(1), np.ones((2, 1))
        # The rule must reach the rarest event that matters: any member's shortfall, or the likeliest surplus.
        moneyness = allocation / self._model.sd
        rarest = max(moneyness.max(), np.abs(moneyness).min())
        if self._problem.loss.pooled_hinge and (total_sd := self._extended.sd[-1]):
            rarest = max(rarest, allocation.sum() / total_sd)
        depth = 50 + min(rarest, 35) ** 2 / 2
        reach = 2 * np.arcsinh(np.sqrt(kappa * depth / 2))
        half = 2 * int(np.ceil(reach / min(0.6, 0.9 * np.sqrt(kappa)) * 2**self._halvings))
        logs = np.linspace(-reach, reach, 2 * half + 1)
        density = np.exp(-2 * np.sinh(logs / 2) ** 2 / kappa - logs / 2)
        weights = np.array([density, density * (np.arange(len(logs)) % 2 == 0)])
        return np.exp(logs), weights / weights.sum(axis=1, keepdims=True)

    def _add_nodes(self, nodes: Floats, weights: Floats) -> None:
        loss, sums, fine = self._problem.loss, self._sums, weights[0]
        capital = np.append(self._allocation, self._allocation.sum())
        mean = self._extended.location - capital + np.outer(nodes, self._drift)
        covariance = self._fixed + nodes[:, None, None] * self._mixed
        given = kinked_moments(loss, mean, covariance)
        sums.add(-1, weights @ given.value, fine @ given.value_mass)
        sums.add(slice(-1), -weights @ given.slope, fine @ given.slope_mass)
        sums.hessian += np.tensordot(fine, given.hessian, 1)
        # Stein's identity: E[x f] = E[x] E[f] + Cov(x, .) E[grad f].
        own = mean * given.slope + (covariance * given.hessian).sum(axis=2)
        pooled = mean * given.slope[:, -1:] + covariance[:, :, -1] * given.hessian[:, -1, -1:]
        self._kinked_exposure = self._kinked_exposure + fine @ (own + pooled)[:, :-1]

    def error(self, influence: Floats) -> Floats:
        gaps = np.abs(self._sums.rows[0] - self._sums.rows[1]) @ np.abs(influence)
        self._worst = float(gaps.max())
        return np.asarray(gaps)

    def refine(self, goal: float) -> bool:
        if self._halvings == _MAX_HALVINGS or self._worst <= goal:
            return False
        self._halvings += 1
        return True

    def exposure(self) -> Floats:
        return self._kinked_exposure + self._exponentials.exposure(self._allocation)

    def work(self, iterations: int, total_influence: Floats) -> Cost:
        return Cost(iterations, self._nodes_used, 0, self._spent)
