"""Closed-form Gaussian moments, integrated over the mixing variable by the trapezoidal rule.

This is the independent check of the Fourier methods: it has no transform, no contour and no random point.
"""

import numpy as np
from scipy import special

from app.risk.allocation.expansion import Expansion
from app.risk.allocation.exponential_terms import ExponentialTerms
from app.risk.allocation.problem import Controls, Problem, Work
from app.risk.allocation.surrogate import Sums, Surrogate
from app.risk.models.mixture import Mixture
from app.risk.types import Floats

_MAX_HALVINGS = 5
# Nodes times pairs in one vectorised block, which keeps memory flat.
_BLOCK = 100_000


def has_quadrature(model: Mixture) -> bool:
    return sum(part.kappa > 0 for part in model.parts) <= 1


class Quadrature(Surrogate):
    """Its two replications are the rule and the one with every other node. Their gap overstates the finer one's error."""

    def __init__(self, problem: Problem, model: Mixture, controls: Controls) -> None:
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
        self._pairs = np.triu_indices(model.size if problem.loss.coupling else 0, 1)
        self._halvings = self._nodes_used = self._spent = 0

    def expand(self, allocation: Floats, distance: float) -> Expansion:
        loss = self._problem.loss
        self._allocation, self._sums = allocation, Sums.linear(self._problem, allocation, 2)
        self._kinked_exposure = -(loss.slopes + loss.pooled_slope) * allocation
        log_unit = self._exponentials.log_unit(allocation)
        self._exponentials.add_to(self._sums, allocation, log_unit)
        if loss.has_kinks or loss.pooled_hinge:
            nodes, weights = self._rule(allocation)
            count = max(1, _BLOCK // self._size**2)
            for start in range(0, len(nodes), count):
                self._add_nodes(nodes[start : start + count], weights[:, start : start + count])
            self._nodes_used = len(nodes)
            self._spent += len(nodes) * (self._size + len(self._pairs[0]))
        self.rounding = self._sums.rounding()
        return self._sums.expansion(self._sums.rows[0], log_unit)

    def _rule(self, allocation: Floats) -> tuple[Floats, Floats]:
        """Equal steps in the log of the mixing variable, in which its density decays doubly exponentially."""
        if not (kappa := self._kappa):
            return np.ones(1), np.ones((2, 1))
        moneyness = np.abs(allocation / self._model.sd).min()
        depth = 50 + min(moneyness**2 / 2, 600)
        reach = 2 * np.arcsinh(np.sqrt(kappa * depth / 2))
        half = 2 * int(np.ceil(reach / min(0.6, 0.9 * np.sqrt(kappa)) * 2**self._halvings))
        logs = np.linspace(-reach, reach, 2 * half + 1)
        density = np.exp(-2 * np.sinh(logs / 2) ** 2 / kappa - logs / 2)
        weights = np.array([density, density * (np.arange(len(logs)) % 2 == 0)])
        return np.exp(logs), weights / weights.sum(axis=1, keepdims=True)

    def _add_nodes(self, nodes: Floats, weights: Floats) -> None:
        """Given the mixing variable, `x = sd * (Z - h)` with `Z` standard normal. Arrays are nodes by entries."""
        loss, sums, size, fine = self._problem.loss, self._sums, self._size, weights[0]
        mean = (
            self._extended.location - np.append(self._allocation, self._allocation.sum()) + np.outer(nodes, self._drift)
        )
        covariance = self._fixed + nodes[:, None, None] * self._mixed
        sd = np.maximum(np.sqrt(covariance.diagonal(axis1=1, axis2=2)), 1e-150)
        h = np.clip(-mean / sd, -1e100, 1e100)
        tail, density = special.ndtr(-h), _density(h)
        first, first_mass = mean * tail + sd * density, np.abs(mean) * tail + sd * density
        second, second_mass = (mean * first + sd * sd * tail) / 2, (np.abs(mean) * first_mass + sd * sd * tail) / 2
        hinges = np.append(loss.hinges, loss.pooled_hinge)
        squares = np.append(np.full(size, loss.square), 0)
        value, value_mass = first @ hinges + second @ squares, first_mass @ hinges + second_mass @ squares
        slope, slope_mass = tail * hinges + first * squares, tail * hinges + first_mass * squares
        hessian = np.zeros((len(nodes), size + 1, size + 1))
        # A total with no variance has a kink, which is no curvature to steer by.
        curve = np.where(sd > 1e-150, density / sd, 0) * hinges + tail * squares
        j, k = self._pairs
        if len(j):
            rho = np.clip(covariance[:, j, k] / (sd[:, j] * sd[:, k]), -1, 1)
            both, edges = _bivariate(h[:, j], h[:, k], rho), []
            spread = np.sqrt(np.maximum((1 - rho) * (1 + rho), 1e-200))
            for a, b in ((j, k), (k, j)):
                # On the edge x_a = 0: the density there, times the chance and the mean of x_b+.
                gap = _residual(h[:, b], h[:, a], rho)
                beyond = np.clip(gap / spread, -1e100, 1e100)
                edges.append(density[:, a] * special.ndtr(-beyond))
                shortfall = spread * density[:, a] * _density(beyond) - gap * edges[-1]
                np.add.at(curve.T, a, (loss.coupling * sd[:, b] / sd[:, a] * shortfall).T)
            # Owen's formula is exact relative to the margins' smaller sides, not to the corner.
            rare = np.minimum(tail, 1 - tail)
            margins = np.abs(both) + rare[:, j] + rare[:, k]
            for a, b, own, other in ((j, k, *edges), (k, j, *edges[::-1])):
                term = loss.coupling * (sd[:, b] * (other + rho * own) + mean[:, b] * both)
                np.add.at(slope.T, a, term.T)
                mass = loss.coupling * (sd[:, b] * (other + own) + np.abs(mean[:, b]) * margins)
                np.add.at(slope_mass.T, a, mass.T)
            # Stein's identity for E[x_k * 1{x_k > 0} x_j+], where `term` and `shortfall` are those of a = k.
            cross = loss.coupling * covariance[:, j, k] * both
            value += (mean[:, k] * term + cross + loss.coupling * sd[:, j] * sd[:, k] * shortfall).sum(axis=1)
            value_mass += ((np.abs(mean[:, k]) + sd[:, k]) * mass).sum(axis=1)
            hessian[:, j, k] = hessian[:, k, j] = loss.coupling * both
        hessian[:, np.arange(size + 1), np.arange(size + 1)] = curve
        sums.add(-1, weights @ value, fine @ value_mass)
        sums.add(slice(-1), -weights @ slope, fine @ slope_mass)
        sums.hessian += np.tensordot(fine, hessian, 1)
        # Stein's identity again: E[x f] = E[x] E[f] + Cov(x, .) E[grad f].
        own = mean * slope + (covariance * hessian).sum(axis=2)
        pooled = mean * slope[:, -1:] + covariance[:, :, -1] * curve[:, -1:]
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

    def work(self, iterations: int, total_influence: Floats) -> Work:
        return Work(iterations, self._nodes_used, 0, self._spent)


def _density(z: Floats) -> Floats:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def _residual(k: Floats, h: Floats, rho: Floats) -> Floats:
    """`k - rho h`, without the rounding that a nearly collinear pair would magnify."""
    sign = np.copysign(1, rho)
    return np.asarray((k - sign * h) + (sign - rho) * h)


def _bivariate(h: Floats, k: Floats, rho: Floats) -> Floats:
    """`P(Z1 > h, Z2 > k)` by Owen's T function."""
    # The formula divides by both, and the nudge changes nothing that a double can see.
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
    spread = np.sqrt(np.maximum((1 - rho) * (1 + rho), 1e-200))
    with np.errstate(over="ignore"):
        wedges = special.owens_t(h, _residual(k, h, rho) / h / spread) + special.owens_t(
            k, _residual(h, k, rho) / k / spread
        )
    # Where the signs differ, the half that the formula subtracts is taken from the larger tail before it is rounded.
    tails = np.where(
        h * k > 0, special.ndtr(-h) + special.ndtr(-k), special.ndtr(-np.maximum(h, k)) - special.ndtr(np.minimum(h, k))
    )
    return np.asarray(tails / 2 - wedges)
