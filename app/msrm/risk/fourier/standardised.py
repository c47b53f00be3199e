"""A model laid out for the compiled loops."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from msrm.risk.fourier.contour import DRIFT, KAPPA, LAW_COLUMNS, VARIANCE
from msrm.risk.models.mean_variance_mixture import Mixture, Part
from msrm.risk.types import Floats, Ints


@dataclass(frozen=True)
class Standardised:
    """Each entry divided by its standard deviation `sd`, which must be positive.

    Part `k` owns the columns `columns[k]:columns[k + 1]` of `roots`, and column `k` of `drifts`. Part 0 is Gaussian.
    """

    sd: Floats
    location: Floats
    roots: Floats
    columns: Ints
    drifts: Floats
    kappas: Floats

    @classmethod
    def of(cls, model: Mixture) -> Self:
        parts, sd = model.parts, model.sd[:, None]
        if parts[0].kappa > 0:
            parts = (Part(np.empty((model.size, 0)), np.zeros(model.size), 0.0), *parts)
        return cls(
            model.sd,
            model.location / model.sd,
            np.ascontiguousarray(np.hstack([part.root for part in parts]) / sd),
            np.cumsum([0] + [part.root.shape[1] for part in parts]),
            np.column_stack([part.drift for part in parts]) / sd,
            np.array([part.kappa for part in parts]),
        )

    @cached_property
    def correlation(self) -> Floats:
        return np.asarray(self.roots @ self.roots.T + (self.drifts * self.kappas) @ self.drifts.T)

    @cached_property
    def covariance(self) -> Floats:
        """Of the entries before they were divided."""
        return self.correlation * self.sd * self.sd[:, None]

    @cached_property
    def owner(self) -> Floats:
        """Columns of `roots` by parts, with a 1 where the part owns the column."""
        return np.repeat(np.eye(len(self.kappas)), np.diff(self.columns), axis=0)

    @cached_property
    def variances(self) -> Floats:
        """Entries by parts, given that the part's mixing variable is 1."""
        return np.asarray(np.square(self.roots) @ self.owner)

    def located(self, allocation: Floats) -> Floats:
        """The location of `(X - allocation) / sd`."""
        return np.asarray(self.location - allocation / self.sd)

    def moneyness(self, allocation: Floats) -> Floats:
        """How many standard deviations the allocation is above the mean."""
        return np.asarray(-self.located(allocation) - self.drifts.sum(axis=1))


def univariate_parameters(location: Floats, variances: Floats, drifts: Floats, kappas: Floats) -> Floats:
    """Laws of single variables, from arrays of variables by parts. The second variable is an idle standard normal."""
    laws = np.zeros((*variances.shape, LAW_COLUMNS))
    laws[..., VARIANCE], laws[..., DRIFT], laws[..., KAPPA] = variances, drifts, kappas
    laws[:, 0, DRIFT] += location
    laws[:, 0, VARIANCE + 1] = 1
    return laws
