"""What the EM needs to know of each mixing law. A law has one `shape`: the smaller, the heavier the tails."""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from scipy import special

from msrm.risk.fitting.gig import Gig
from msrm.risk.models.mixing.base import MixingLaw
from msrm.risk.models.mixing.gamma import Gamma
from msrm.risk.models.mixing.inverse_gamma import InverseGamma
from msrm.risk.models.mixing.inverse_gaussian import InverseGaussian
from msrm.risk.types import Floats

FamilyName = Literal["gaussian", "nig", "variance_gamma", "student_t"]

# At this shape every family has an excess kurtosis under 0.001, which no sample can tell from 0.
NORMAL_SHAPE = 1e4
# The least `E W E 1/W - 1` or the like. It is 0 only for a constant `W`, and rounding may take it below.
_LEAST_SPREAD = 1e-12


class MixtureFamily(ABC):
    """`title` is its name in a sentence, and `heaviest` the least shape that is fitted."""

    title: str
    heaviest: float
    has_drift = True
    has_pole = False
    """Whether the density can be infinite at the location."""

    @abstractmethod
    def law(self, shape: float) -> MixingLaw: ...

    @abstractmethod
    def gig(self, shape: float) -> tuple[float, float, float]:
        """The law's `index`, `chi` and `psi`."""

    @abstractmethod
    def maximise(self, given: Gig, weights: Floats, mean: float, inverse: float) -> tuple[float, float]:
        """The M step: the shape, and the factor `c`, for which `c W` best explains the laws `given` the scenarios.

        `mean` and `inverse` are the weighted averages of their `E W` and `E 1/W`.
        """


class NigFamily(MixtureFamily):
    """`W` is inverse Gaussian of mean 1 and variance `1 / shape`."""

    title = "NIG"
    # An excess kurtosis of 3,000.
    heaviest = 1e-3

    def law(self, shape: float) -> MixingLaw:
        return InverseGaussian(1 / shape)

    def gig(self, shape: float) -> tuple[float, float, float]:
        return -0.5, shape, shape

    def maximise(self, given: Gig, weights: Floats, mean: float, inverse: float) -> tuple[float, float]:
        return 1 / max(mean * inverse - 1, _LEAST_SPREAD), mean


class VarianceGammaFamily(MixtureFamily):
    """`W` is gamma of mean 1 and variance `1 / shape`."""

    title = "variance gamma"
    # An excess kurtosis of 30. Beyond it, most of the probability is a spike at the location.
    heaviest = 0.1
    has_pole = True

    def law(self, shape: float) -> MixingLaw:
        return Gamma(1 / shape)

    def gig(self, shape: float) -> tuple[float, float, float]:
        return shape, 0, 2 * shape

    def maximise(self, given: Gig, weights: Floats, mean: float, inverse: float) -> tuple[float, float]:
        return _gamma_shape(math.log(mean) - float(weights @ given.mean_log())), mean


class StudentFamily(MixtureFamily):
    """`1 / W` is gamma of mean 1, and `shape` is the degrees of freedom."""

    title = "Student's t"
    # Just above Cauchy's, which has no mean.
    heaviest = 1.05
    has_drift = False

    def law(self, shape: float) -> MixingLaw:
        return InverseGamma(shape)

    def gig(self, shape: float) -> tuple[float, float, float]:
        return -shape / 2, shape, 0

    def maximise(self, given: Gig, weights: Floats, mean: float, inverse: float) -> tuple[float, float]:
        return 2 * _gamma_shape(math.log(inverse) + float(weights @ given.mean_log())), 1 / inverse


MIXTURES: dict[FamilyName, MixtureFamily] = {
    "nig": NigFamily(),
    "variance_gamma": VarianceGammaFamily(),
    "student_t": StudentFamily(),
}


def _gamma_shape(gap: float) -> float:
    """The `a` with `log(a) - digamma(a) = gap`, where `gap` is the log of a mean less the mean of the logs.

    Newton's method in `1 / a`, in which the left side is nearly straight: four steps reach rounding.
    """
    gap = max(gap, 1 / (4 * NORMAL_SHAPE))
    shape = 1 / (2 * gap)
    for _ in range(4):
        slope = shape * (shape * special.zeta(2, shape) - 1)
        shape = 1 / (1 / shape - (np.log(shape) - special.digamma(shape) - gap) / slope)
    return float(shape)
