"""The inverse gamma mixing law, which gives Student's t distribution."""

from dataclasses import dataclass

import numpy as np

from msrm.risk.models.mixing.base import MixingLaw
from msrm.risk.numerics.quantile_tables import radius
from msrm.risk.types import Floats


@dataclass(frozen=True)
class InverseGamma(MixingLaw):
    """`W = dof / chi-square(dof)`. Its tail is a power, so it has no cumulant function for any `q > 0`."""

    dof: float

    @property
    def mean(self) -> float:
        return self.dof / (self.dof - 2) if self.dof > 2 else np.inf

    @property
    def log_variance(self) -> float:
        return 2 / self.dof

    @property
    def moment_limit(self) -> float:
        return self.dof / 2

    def log_density(self, logs: Floats) -> Floats:
        return np.asarray(-self.dof / 2 * (logs + np.expm1(-logs)))

    def quantile(self, scores: Floats) -> Floats:
        return np.square(radius(scores, self.dof))
