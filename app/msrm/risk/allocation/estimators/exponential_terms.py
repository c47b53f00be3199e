"""The exponential terms of a loss, from the moment generating function. They are kept in logs."""

import math

import numpy as np

from msrm.risk.allocation.estimators.base import ConstraintEstimate, scatter
from msrm.risk.allocation.problem import AllocationProblem
from msrm.risk.losses.base import Exponentials
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats, Ints

# An allocation this bad is only ever passed through, so its terms need only be huge and finite.
_MAX_LOG = 230.0


class _Terms:
    """Terms `weight * exp(rates[0] * x[entries[0]] + rates[1] * x[entries[1]])`, where the last entry is the total."""

    def __init__(self, model: Mixture, source: Exponentials, first_entry: int) -> None:
        count = len(source.rates)
        local = np.array(np.triu_indices(count) if source.power == 2 else [np.arange(count)] * 2)
        self.model, self.entries = model, local + first_entry
        self.rates = source.rates[local] * np.array([[1], [source.power - 1]])
        self.location = (self.rates * model.location[self.entries]).sum(axis=0)
        self.kappas = np.array([part.kappa for part in model.parts])
        self.drifts = np.column_stack([(self.rates * part.drift[self.entries]).sum(axis=0) for part in model.parts])
        self.variances = np.maximum((self.rates[:, :, None] * self._covariances(self.entries)).sum(axis=0), 0)
        exponents = self.drifts + self.variances / 2
        self.roots = np.sqrt(1 - 2 * self.kappas * exponents)
        self.log_mgf = self.location + (2 * exponents / (1 + self.roots)).sum(axis=1)
        self.log_weights = source.log_weight + math.log(2) * (local[0] != local[1])

    def _covariances(self, others: Ints) -> Floats:
        """Of the entries `others` with each term's exponent, by part."""
        grams = (part.root @ part.root.T for part in self.model.parts)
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
        drifts = np.column_stack([part.drift for part in self.model.parts])[others]
        return np.asarray(
            self.model.location[others] + ((drifts + self._covariances(others)) / self.roots).sum(axis=-1)
        )

    def add_to(self, sums: ConstraintEstimate, allocation: Floats, log_unit: float, factors: Floats) -> None:
        """`factors` multiplies the terms, replications by terms."""
        logs = self.logs(allocation)
        terms = factors * np.exp(np.minimum(logs - log_unit, _MAX_LOG))
        mean, size = terms.mean(axis=0), len(sums.hessian)
        # An exponent's rounding is relative to its parts, and can be many times that of the term.
        roundings = 1 + (np.abs(self.log_mgf) + np.abs(self.log_weights) + np.abs(self.capital(allocation))) / 4
        mass, unit = np.abs(mean) * roundings, math.exp(min(log_unit, _MAX_LOG))
        sums.add(-1, unit * terms.sum(axis=1), unit * mass.sum())
        for rate, entry in zip(self.rates, self.entries, strict=True):
            slopes = np.array([scatter(entry, rate * row, size) for row in terms])
            sums.add(slice(size), -slopes, scatter(entry, rate * mass, size))
            for other_rate, other in zip(self.rates, self.entries, strict=True):
                np.add.at(sums.hessian, (entry, other), rate * other_rate * mean)


class ExponentialTerms:
    """A problem's own and pooled exponential terms. Either may be missing."""

    def __init__(self, problem: AllocationProblem, model: Mixture) -> None:
        loss, size = problem.loss, model.size
        self._own = self._pooled = None
        if loss.exponentials or loss.pooled_exponential:
            extended = model.project(np.vstack([np.eye(size), np.ones(size)]))
            self._own = loss.exponentials and _Terms(extended, loss.exponentials, 0)
            self._pooled = loss.pooled_exponential and _Terms(extended, loss.pooled_exponential, size)
        self.groups = [group for group in (self._own, self._pooled) if group]
        self._alone = not (loss.has_kinks or loss.slopes.any())

    def log_unit(self, allocation: Floats) -> float:
        """The log of the largest own term, by which their derivatives are divided."""
        return min(float(self._own.logs(allocation).max()), _MAX_LOG) if self._own and self._alone else 0.0

    def add_to(
        self, sums: ConstraintEstimate, allocation: Floats, log_unit: float, factors: list[Floats] | None = None
    ) -> None:
        for index, group in enumerate(self.groups):
            factor = np.ones((1, 1)) if factors is None else factors[index]
            group.add_to(sums, allocation, log_unit if group is self._own else 0.0, factor)

    def exposure(self, allocation: Floats) -> Floats:
        size = len(allocation)
        exposure = np.zeros(size)
        if own := self._own:
            terms = np.exp(own.logs(allocation))
            for rate, entry in zip(own.rates, own.entries, strict=True):
                exposure += scatter(entry, rate * terms * (own.tilted_mean(entry) - allocation[entry]), size)
        if pooled := self._pooled:
            slope = pooled.rates[0] * np.exp(pooled.logs(allocation))
            exposure += slope * (pooled.tilted_mean(np.arange(size)) - allocation)
        return exposure

    def tilted(self, allocation: Floats) -> list[tuple[Floats, Floats, Floats, Floats]]:
        """For each group, the distribution of each exponent under the weight of its own term.

        That is again a mixture: its location, and its variances, drifts and kappas by part.
        """
        return [
            (
                g.location - g.capital(allocation),
                g.variances / g.roots,
                (g.drifts + g.variances) / g.roots,
                g.kappas / g.roots,
            )
            for g in self.groups
        ]
