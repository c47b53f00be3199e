"""What every model offers. Throughout, a model describes a vector `X` of losses."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from msrm.risk.numerics.work import work
from msrm.risk.types import EPSILON, Floats, Mask

# A sum that is below this share of its terms' sizes is rounding.
CANCELLATION = 16 * EPSILON
# A Student with fewer degrees of freedom takes the `sd` of one with these, which is three times its scale.
LEAST_DOF_FOR_SD = 2.25
# For a refusal that gives a `moment_limit`.
HALVED = "A loss has those of its heaviest factor, or half as many where a rate of exchange moves with a price."


class Model(ABC):
    """The law of a vector of losses. Linear maps keep its family, so factors and members share one type."""

    @property
    @abstractmethod
    def mean(self) -> Floats:
        """`E X`, one number an entry."""

    @property
    @abstractmethod
    def sd(self) -> Floats:
        """Each entry's standard deviation, or a stand-in of the same size where that is infinite."""

    @abstractmethod
    def project(self, matrix: Floats) -> Self:
        """The model of `matrix @ X`, where `matrix` is new entries by old ones."""

    def total_mean_error(self, confidence: float) -> float:
        """The half-width of `sum(mean)`, for a model that only estimates it."""
        return 0.0

    def scaled(self, factor: float) -> Self:
        """The model of `factor * X`."""
        return self.project(factor * np.eye(self.size))

    @property
    def size(self) -> int:
        return len(self.mean)


class Simulated(Model):
    """A model that turns independent standard normals, its scores, into losses."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """How many scores one draw takes, at least 1. The first ones matter most."""

    @abstractmethod
    def sample(self, scores: Floats) -> Floats:
        """(draws, dimension) scores to (draws, size) losses."""

    @property
    def underlying(self) -> "Simulated | None":
        """The model of the factors, where these losses are a function of its draws on the same scores."""
        return None

    @property
    def cost(self) -> float:
        """The `work` of `sample` for one draw. This is that of a linear map, and a costlier model states its own."""
        return work(values=self.dimension, products=self.dimension * (self.dimension + self.size))

    def tail_controls(self, tail: float) -> Callable[[Floats], tuple[Floats, Mask]] | None:
        """A `sample` that also gives, for each entry, an event of probability `tail` that is much like its upper tail.

        None if the model has no such events. They are control variates, which only lower a variance.
        """
        return None

    def moment_limit(self) -> Floats:
        """For each entry, `E |X|^p` is finite for `p` below this."""
        return np.full(self.size, np.inf)

    @abstractmethod
    def has_exponential_moment(self, directions: Floats) -> Mask:
        """For each row `y`, whether `E exp(y . X)` is finite."""


def combine(matrix: Floats, rows: Floats) -> Floats:
    """`matrix @ rows`, where a row that cancels to rounding noise is exactly zero: a perfect hedge has no risk.

    (new, old) and (old, columns) give (new, columns).
    """
    product = matrix @ rows
    product[_lengths(product) <= CANCELLATION * (abs(matrix) @ _lengths(rows))] = 0
    return product


def _lengths(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))
