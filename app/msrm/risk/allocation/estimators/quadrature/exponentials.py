"""The exponential terms of a loss: lognormal means given the mixing variable, summed over its density in logs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.allocation.estimators.base import MAX_LOG_TERM, ConstraintEstimate
from msrm.risk.allocation.estimators.quadrature.conditional import ConditionalNormal
from msrm.risk.allocation.layout import MEMBERS, POOLED, VALUE
from msrm.risk.losses.base import Loss
from msrm.risk.models.mixing.trapezoid import log_trapezoid
from msrm.risk.types import Floats

# Nodes times terms in one vectorised block, which keeps memory flat.
_BLOCK = 1_000_000


@dataclass(frozen=True)
class _Means:
    """`logs` is `log E term` with no capital, by each of the two rules. `tilt` is `E[W term] / E term`."""

    logs: Floats
    tilt: Floats


class ExponentialMoments:
    """The own terms are `exp(r_j x_j + s_k x_k)`, members by partners. With a power of 1 the one partner has
    `s = 0`."""

    def __init__(self, loss: Loss, normal: ConditionalNormal, halvings: int) -> None:
        self._loss, self._normal, self._halvings = loss, normal, halvings
        self.nodes = self.evaluations = 0
        if own := loss.exponentials:
            location, drift, fixed, mixed = normal.entries()
            constant, q = own.rates * (location + own.rates * fixed / 2), own.rates * (drift + own.rates * mixed / 2)
            constant, q = constant[:, None], q[:, None]
            if own.power == 2:
                products = np.outer(own.rates, own.rates)
                constant, q = constant + constant.T + products * normal.fixed, q + q.T + products * normal.mixed
            self._own = self._means(own.log_weight + constant, q)
        if pooled := loss.pooled_exponential:
            location, drift, fixed, mixed = ConditionalNormal(
                normal.model.project(np.full((1, loss.size), pooled.rates[0]))
            ).entries()
            self._pooled = self._means(pooled.log_weight + location + fixed / 2, drift + mixed / 2)

    def _means(self, constant: Floats, q: Floats) -> _Means:
        """Of the terms whose mean given `W` is `exp(constant + W q)`."""
        if not self._normal.model.mixed_parts:
            return _Means(np.array([constant + q] * 2), np.ones_like(q))
        flat = q.ravel()
        logs, tilt = np.empty((2, q.size)), np.empty(q.size)
        for side in (flat >= 0, flat < 0):
            terms = np.flatnonzero(side)
            extreme = float(max(flat[terms], key=abs, default=0))
            log_nodes, log_weights = log_trapezoid(self._normal.law, self._halvings, 0.0, 0.0, extreme)
            self.nodes, self.evaluations = (
                max(self.nodes, len(log_nodes)),
                self.evaluations + len(log_nodes) * len(terms),
            )
            for block in np.array_split(terms, 1 + len(terms) * len(log_nodes) // _BLOCK) if len(terms) else ():
                summands = log_weights[:, None] + np.outer(flat[block], np.exp(log_nodes))
                logs[:, block] = special.logsumexp(summands, axis=-1)
                tilt[block] = np.exp(summands[0] - logs[0, block, None] + log_nodes).sum(axis=-1)
        return _Means(constant + logs.reshape(2, *q.shape), tilt.reshape(q.shape))

    def _capital(self, allocation: Floats) -> Floats:
        own = self._loss.exponentials
        assert own is not None
        capital = (own.rates * allocation)[:, None]
        return capital + capital.T if own.power == 2 else capital

    def add_to(self, estimate: ConstraintEstimate, allocation: Floats) -> float:
        """Returns the log of the unit in which the own derivatives are counted: the largest term, if they stand
        alone."""
        loss, log_unit = self._loss, 0.0
        if own := loss.exponentials:
            capital = self._capital(allocation)
            if not (loss.has_kinks or loss.slopes.any()):
                log_unit = min(float((self._own.logs[0] - capital).max()), MAX_LOG_TERM)
            terms, absolute = _terms(self._own.logs, capital + log_unit, own.log_weight)
            unit, rates = math.exp(log_unit), own.power * own.rates
            estimate.add(VALUE, unit * terms.sum(axis=(1, 2)), unit * absolute.sum())
            estimate.add(MEMBERS, -rates * terms.sum(axis=2), rates * absolute.sum(axis=1))
            estimate.add_curvature(own.rates * rates * terms[0].sum(axis=1))
            if own.power == 2:
                estimate.hessian += np.outer(own.rates, rates) * terms[0]
        if pooled := loss.pooled_exponential:
            rate = float(pooled.rates[0])
            terms, absolute = _terms(self._pooled.logs, rate * allocation.sum(), pooled.log_weight)
            estimate.add(VALUE, terms[:, 0], absolute[0])
            estimate.add(POOLED, -rate * terms[:, 0], rate * absolute[0])
            estimate.pooled_curvature += rate * rate * float(terms[0, 0])
        return log_unit

    def scale_derivative(self, allocation: Floats) -> Floats:
        """These terms' share of `E[x_j * d loss / d x_j]`. A term `exp(y . x)` moves the mean of `x` by
        `covariance y`."""
        loss, normal = self._loss, self._normal
        location, drift, fixed, mixed = normal.entries()
        derivative = np.zeros(loss.size)
        if own := loss.exponentials:
            plain, tilted = (location - allocation + own.rates * fixed)[:, None], (drift + own.rates * mixed)[:, None]
            if own.power == 2:
                plain, tilted = plain + normal.fixed * own.rates, tilted + normal.mixed * own.rates
            terms = np.exp(self._own.logs[0] - self._capital(allocation))
            derivative += own.power * own.rates * (terms * (plain + self._own.tilt * tilted)).sum(axis=1)
        if pooled := loss.pooled_exponential:
            rate = pooled.rates[0]
            plain = location - allocation + rate * normal.fixed.sum(axis=1)
            tilted = drift + rate * normal.mixed.sum(axis=1)
            derivative += (
                rate * np.exp(self._pooled.logs[0] - rate * allocation.sum()) * (plain + self._pooled.tilt * tilted)
            )
        return derivative


def _terms(logs: Floats, less: Floats | float, log_weight: float) -> tuple[Floats, Floats]:
    """`exp(logs - less)` by each rule, and its size for rounding, which grows with the parts of the exponent."""
    terms = np.exp(np.minimum(logs - less, MAX_LOG_TERM))
    return terms, terms[0] * (1 + (np.abs(logs[0]) + abs(log_weight) + np.abs(less)) / 4)
