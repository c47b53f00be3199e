"""A model's entries, each divided by its standard deviation, laid out for the compiled loops.

The parameters of a moment generating function, `mgf`, describe two variables `a` and `b` of unit variance. There is one
row for each independent part, with the Gaussian part first, whose drift is the location. A part adds `C(q)` to `log M`,
where `q = y . drift + y' covariance y / 2` and `C` is its mixing law's cumulant function.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from msrm.risk.models.mean_variance_mixture import Mixture, Part
from msrm.risk.models.mixing import dispatch
from msrm.risk.models.mixing.base import Constant
from msrm.risk.types import Floats, Mask

# The columns of `mgf`. The variance and the drift of `b` follow those of `a`.
VARIANCE, COVARIANCE, DRIFT, MIXING = 0, 2, 3, 5
CODE, KAPPA, Q_LIMIT, DECAY_RATE = MIXING + np.array(
    [dispatch.CODE, dispatch.KAPPA, dispatch.Q_LIMIT, dispatch.DECAY_RATE]
)
MGF_COLUMNS = MIXING + dispatch.MIXING_COLUMNS


def gaussian_first(model: Mixture) -> tuple[Part, ...]:
    """The model's parts, after an empty Gaussian one if it has none."""
    if model.parts[0].is_gaussian:
        return model.parts
    return Part(np.empty((model.size, 0)), np.zeros(model.size), Constant()), *model.parts


@dataclass(frozen=True)
class Standardised:
    """`variances` (given that a part's mixing variable is 1) and `drifts` are entries by parts.

    `mixing` is parts by MIXING_COLUMNS. `sd` is what each entry was divided by, and is positive.
    """

    sd: Floats
    location: Floats
    variances: Floats
    drifts: Floats
    mixing: Floats

    @classmethod
    def of(cls, model: Mixture, chosen: Mask | slice = slice(None)) -> Self:
        """Of the chosen entries, which must all have some risk."""
        parts, sd = gaussian_first(model), model.sd[chosen]
        return cls(
            sd,
            model.location[chosen] / sd,
            np.column_stack([part.conditional_variance[chosen] / sd**2 for part in parts]),
            np.column_stack([part.drift[chosen] / sd for part in parts]),
            np.array([dispatch.mixing_row(part.transform) for part in parts]),
        )

    @cached_property
    def heaviness(self) -> Floats:
        """A third of each entry's excess kurtosis, were it symmetric."""
        return np.asarray(np.square(self.variances) @ self.mixing[:, dispatch.KAPPA])

    @cached_property
    def _mean(self) -> Floats:
        return np.asarray(self.location + self.drifts.sum(axis=1))

    def located(self, allocation: Floats) -> Floats:
        """The location of `(X - allocation) / sd`."""
        return np.asarray(self.location - allocation / self.sd)

    def moneyness(self, allocation: Floats) -> Floats:
        """How many standard deviations the allocation is above the mean."""
        return np.asarray(allocation / self.sd - self._mean)


def univariate_parameters(location: Floats, variances: Floats, drifts: Floats, mixing: Floats) -> Floats:
    """(variables, parts, MGF_COLUMNS), from arrays of variables by parts. Variable `b` is an idle standard normal."""
    mgfs = np.zeros((*variances.shape, MGF_COLUMNS))
    mgfs[..., VARIANCE], mgfs[..., DRIFT], mgfs[..., MIXING:] = variances, drifts, mixing
    mgfs[:, 0, DRIFT] += location
    mgfs[:, 0, VARIANCE + 1] = 1
    return mgfs
