"""An empirical distribution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from msrm.risk.models.base import Model, combine
from msrm.risk.numerics.points import student_quantile
from msrm.risk.numerics.sample_statistics import effective_count
from msrm.risk.types import Floats


@dataclass(frozen=True)
class Scenarios(Model):
    """`data` is scenarios by entries. The `weights` are positive and sum to 1.

    With an `overlap` above 1, the rows are moving sums of so many periods, in order of time, and not independent.
    """

    data: Floats
    weights: Floats
    overlap: int = 1

    @cached_property
    def mean(self) -> Floats:
        return self.weights @ self.data

    @cached_property
    def sd(self) -> Floats:
        varies = self.data.max(axis=0) > self.data.min(axis=0)
        deviations = self.data - self.mean
        return np.asarray(np.sqrt(self.weights @ np.square(deviations, out=deviations)) * varies)

    @cached_property
    def effective_count(self) -> float:
        """How many independent, equally likely scenarios would tell as much."""
        return effective_count(self.weights, self.overlap)

    def total_mean_error(self, confidence: float) -> float:
        count, sd = self.effective_count, self.project(np.ones((1, self.size))).sd[0]
        return float(student_quantile(confidence, count - 1) * sd / np.sqrt(count - 1)) if count >= 2 else np.inf

    def scaled(self, factor: float) -> Self:
        return type(self)(factor * self.data, self.weights, self.overlap)

    def project(self, matrix: Floats) -> Self:
        return type(self)(np.ascontiguousarray(combine(matrix, self.data.T).T), self.weights, self.overlap)
