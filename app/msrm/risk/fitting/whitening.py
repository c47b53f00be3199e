"""Scenarios in the coordinates that every fit works in: centred, uncorrelated, of variance 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import EPSILON, Floats, Mask

# A direction with less of the largest correlation eigenvalue is an exact dependence, blurred by rounding.
_DEPENDENT = 1e-11
# The square of anything much smaller underflows.
_LEAST_SD = 1e-100
# A column whose projection on the span falls this far short of itself is not in it. Rounding leaves far less.
_OUT_OF_SPAN = 1e-6


def constant_columns(data: Floats) -> Mask:
    """Returns on a fixed rate differ in their last digit, and that is no risk."""
    least, most = data.min(axis=0), data.max(axis=0)
    return np.asarray(most - least <= 4 * EPSILON * np.maximum(most, -least))


@dataclass(frozen=True)
class Sample:
    """The data are `mean + scores @ basis.T`, and `scores` are `(data - mean) @ dual`.

    Constant and dependent columns take no coordinate, so the fits never meet a singular matrix.
    """

    mean: Floats
    sd: Floats
    basis: Floats
    dual: Floats
    scores: Floats
    weights: Floats

    @classmethod
    def of(cls, scenarios: Scenarios) -> "Sample":
        """By the eigenvectors of the correlation matrix. `basis` and `dual` are (columns, rank)."""
        data, weights = scenarios.data, scenarios.weights
        varies = ~constant_columns(data) & (scenarios.sd > _LEAST_SD)
        mean, sd = np.where(varies, scenarios.mean, data[0]), scenarios.sd * varies
        inverse_sd = varies / np.where(varies, sd, 1)
        standard = (data - mean) * inverse_sd
        values, vectors = np.linalg.eigh((standard.T * weights) @ standard)
        keep = values > _DEPENDENT * max(values[-1], 1)
        whitening = vectors[:, keep] / np.sqrt(values[keep])
        basis = sd[:, None] * whitening * values[keep]
        return cls(mean, sd, basis, inverse_sd[:, None] * whitening, standard @ whitening, weights)

    @property
    def rank(self) -> int:
        return int(self.scores.shape[1])

    @property
    def varies(self) -> Mask:
        return self.sd > 0

    @cached_property
    def count(self) -> float:
        """The number of equally weighted scenarios that would be as informative."""
        return float(1 / np.square(self.weights).sum())

    @property
    def dependent(self) -> Mask:
        """The columns that others explain. Any other column that varies lies wholly in the span of the scores."""
        return np.asarray(self.varies & ((self.basis * self.dual).sum(axis=1) < 1 - _OUT_OF_SPAN))

    @cached_property
    def excess_kurtosis(self) -> float:
        """Mardia's `E |scores|^4`, beyond what normal data of this size show, scaled to be that of one column."""
        normal = self.rank * (self.rank + 2) * (self.count - 1) / (self.count + 1)
        found = self.weights @ np.square(np.square(self.scores).sum(axis=1))
        return float(3 * (found / normal - 1)) if normal > 0 else 0.0

    def skewness(self, directions: Floats) -> Floats:
        """Of the scores along each row of `directions`, which has length 1."""
        along = directions @ self.scores.T
        return np.asarray((along * along * along) @ self.weights)

    @property
    def is_short(self) -> bool:
        """Whether the rank is set by the number of rows, not by the columns."""
        return len(self.scores) - 1 <= self.rank < self.varies.sum() or len(self.scores) == 1

    def log_likelihood(self, log_density: float) -> float:
        """Of the data, on the subspace that they span, from the mean log density of their scores."""
        # QR keeps small rows exact only if the large ones come first.
        stretch = np.diag(np.linalg.qr(self.basis[np.argsort(-self.sd)], mode="r"))
        return self.count * float(log_density - np.log(np.abs(stretch)).sum())


@dataclass(frozen=True)
class Quality:
    """`log_likelihood` is NaN where the data are too few to have one."""

    log_likelihood: float
    parameters: int
    iterations: int = 0
    converged: bool = True

    @property
    def aic(self) -> float:
        return 2 * (self.parameters - self.log_likelihood)
