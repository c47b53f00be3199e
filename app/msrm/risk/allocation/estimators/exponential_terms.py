"""The exponential terms of a loss, from the moment generating function. They are kept in logs.

`E exp(y . (X - m)) = M(y) exp(-y . m)`, which is the residue that the two contours of Ben Hammouda and Nguyen enclose.
"""

import math

import numpy as np

from msrm.risk.allocation.estimators.base import MAX_LOG_TERM, ConstraintEstimate, scatter
from msrm.risk.allocation.layout import MEMBERS, POOLED, VALUE
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.fourier.standardised import gaussian_first
from msrm.risk.losses.base import Exponentials
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.mixing.dispatch import tilted_rows
from msrm.risk.types import Floats, Ints


class _Terms:
    """Terms `weight * exp(rates[0] * x[entries[0]] + rates[1] * x[entries[1]])`, where the last entry is the total."""

    def __init__(self, model: Mixture, source: Exponentials, pooled: bool) -> None:
        count = len(source.rates)
        local = np.array(np.triu_indices(count) if source.power == 2 else [np.arange(count)] * 2)
        self.model, self.parts, self.pooled = model, gaussian_first(model), pooled
        self.entries = local + pooled * (model.size - 1)
        self.rates = source.rates[local] * np.array([[1], [source.power - 1]])
        self.location = (self.rates * model.location[self.entries]).sum(axis=0)
        self.drifts = np.column_stack([(self.rates * part.drift[self.entries]).sum(axis=0) for part in self.parts])
        self.variances = np.maximum((self.rates[:, :, None] * self._covariances(self.entries)).sum(axis=0), 0)
        self.exponents = self.drifts + self.variances / 2
        cumulants = [part.transform.cumulants(q) for part, q in zip(self.parts, self.exponents.T, strict=True)]
        self.log_mgf = self.location + sum(value for value, _, _ in cumulants)
        # The mean of each mixing variable under the weight of the term.
        self.tilts = np.column_stack([slope for _, slope, _ in cumulants])
        self.log_weights = source.log_weight + math.log(2) * (local[0] != local[1])

    def _covariances(self, others: Ints) -> Floats:
        """Of the entries `others` with each term's exponent, by part."""
        grams = (part.root @ part.root.T for part in self.parts)
        found = [
            sum(rate * gram[others, entry] for rate, entry in zip(self.rates, self.entries, strict=True))
            for gram in grams
        ]
        return np.stack(found, axis=-1)

    def capital(self, allocation: Floats) -> Floats:
        return np.asarray((self.rates * np.append(allocation, allocation.sum())[self.entries]).sum(axis=0))

    def logs(self, allocation: Floats) -> Floats:
        return np.asarray(self.log_weights + self.log_mgf - self.capital(allocation))

    def tilted_mean(self, others: Ints) -> Floats:
        """`E[X[others] * term] / E[term]`."""
        drifts = np.column_stack([part.drift for part in self.parts])[others]
        return np.asarray(
            self.model.location[others] + ((drifts + self._covariances(others)) * self.tilts).sum(axis=-1)
        )

    def tilted(self, allocation: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The distribution of each term's exponent under the weight of that term, which is again a mixture.

        Its location is (terms,), its variances and drifts are terms by parts, and so are its rows of mixing laws.
        """
        laws = [tilted_rows(part.transform, q) for part, q in zip(self.parts, self.exponents.T, strict=True)]
        drifts = (self.drifts + self.variances) * self.tilts
        return self.location - self.capital(allocation), self.variances * self.tilts, drifts, np.stack(laws, axis=1)

    def add_to(self, estimate: ConstraintEstimate, allocation: Floats, log_unit: float, factors: Floats) -> None:
        """`factors` multiplies the terms, replications by terms."""
        terms = factors * np.exp(np.minimum(self.logs(allocation) - log_unit, MAX_LOG_TERM))
        mean, size = terms.mean(axis=0), len(allocation)
        # An exponent's rounding is relative to its parts, and can be many times that of the term.
        roundings = 1 + (np.abs(self.log_mgf) + np.abs(self.log_weights) + np.abs(self.capital(allocation))) / 4
        absolute, unit = np.abs(mean) * roundings, math.exp(min(log_unit, MAX_LOG_TERM))
        estimate.add(VALUE, unit * terms.sum(axis=1), unit * absolute.sum())
        if self.pooled:
            rate = float(self.rates[0, 0])
            estimate.add(POOLED, -rate * terms[:, 0], rate * absolute[0])
            estimate.pooled_curvature += rate * rate * float(mean[0])
            return
        for rates, entry in zip(self.rates, self.entries, strict=True):
            slopes = np.array([scatter(entry, rates * row, size) for row in terms])
            estimate.add(MEMBERS, -slopes, scatter(entry, rates * absolute, size))
            for other_rates, other in zip(self.rates, self.entries, strict=True):
                np.add.at(estimate.hessian, (entry, other), rates * other_rates * mean)


class ExponentialTerms:
    """A problem's own and pooled exponential terms. Either may be missing."""

    def __init__(self, problem: AllocationProblem, model: Mixture) -> None:
        loss, size = problem.loss, model.size
        self._own = self._pooled = None
        if loss.exponentials or loss.pooled_exponential:
            extended = model.project(np.vstack([np.eye(size), np.ones(size)]))
            self._own = loss.exponentials and _Terms(extended, loss.exponentials, pooled=False)
            self._pooled = loss.pooled_exponential and _Terms(extended, loss.pooled_exponential, pooled=True)
        self.groups = [group for group in (self._own, self._pooled) if group]
        self._alone = not (loss.has_kinks or loss.slopes.any())

    def log_unit(self, allocation: Floats) -> float:
        """The log of the largest own term, by which their derivatives are divided."""
        return min(float(self._own.logs(allocation).max()), MAX_LOG_TERM) if self._own and self._alone else 0.0

    def add_to(
        self, estimate: ConstraintEstimate, allocation: Floats, log_unit: float, factors: list[Floats] | None
    ) -> None:
        """`factors` multiplies each group's closed forms, replications by terms."""
        for index, group in enumerate(self.groups):
            factor = np.ones((1, 1)) if factors is None else factors[index]
            group.add_to(estimate, allocation, 0.0 if group.pooled else log_unit, factor)

    def scale_derivative(self, allocation: Floats) -> Floats:
        """These terms' share of `E[x_j * d loss / d x_j]`, (members,): each slope times the tilted mean of `x_j`."""
        size = len(allocation)
        derivative = np.zeros(size)
        if own := self._own:
            terms = np.exp(own.logs(allocation))
            for rate, entry in zip(own.rates, own.entries, strict=True):
                derivative += scatter(entry, rate * terms * (own.tilted_mean(entry) - allocation[entry]), size)
        if pooled := self._pooled:
            slope = pooled.rates[0] * np.exp(pooled.logs(allocation))
            derivative += slope * (pooled.tilted_mean(np.arange(size)) - allocation)
        return derivative
