"""The contract of a mixing law: the positive `W` in `W drift + sqrt(W) N(0, covariance)`.

Solvers know a law by this contract alone, and every law passes the same tests of it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from msrm.risk.types import Floats

# Real or complex.
Numbers = NDArray[Any]


class MixingLaw(ABC):
    """What sampling and quadrature need. A part may have a drift only if its law is a `TransformLaw`."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """`E W`, which may be infinite."""

    @property
    @abstractmethod
    def log_variance(self) -> float:
        """About the variance of `log W` while that is small: the scale on which its density changes."""

    @property
    def moment_limit(self) -> float:
        """`E W^p` is finite for `0 <= p` below this."""
        return np.inf

    @property
    def q_limit(self) -> float:
        """`E exp(q W)` is finite for `q` below this, and for `q <= 0`."""
        return 0.0

    @abstractmethod
    def log_density(self, logs: Floats) -> Floats:
        """The log of the density of `log W` at these values, up to a constant that puts it near 0 at `W = 1`."""

    @abstractmethod
    def quantile(self, scores: Floats) -> Floats:
        """`W` at the probabilities that these normal scores have, smoothly enough for quasi-Monte Carlo."""

    def averaged(self, copies: int) -> Self:
        """The law of the mean of independent copies. A family that does not hold that mean gives itself."""
        return self


@dataclass(frozen=True)
class TransformLaw(MixingLaw):
    """A law of mean 1 and variance `kappa` with a cumulant function `C(q) = log E exp(q W)`.

    The family must hold the means of its copies and, up to scale, its exponential tilts. The Fourier methods also need
    its compiled forms, which `dispatch.py` lists.
    """

    kappa: float

    @property
    def mean(self) -> float:
        return 1.0

    @property
    def log_variance(self) -> float:
        return self.kappa

    def averaged(self, copies: int) -> Self:
        return replace(self, kappa=self.kappa / copies)

    @abstractmethod
    def cumulants(self, q: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """`C(q)`, `C'(q)` and `C''(q)`, for real or complex `q` off the cut from `q_limit` to infinity."""

    @property
    @abstractmethod
    def decay_rate(self) -> float:
        """About `-C(-u^2 / 2) / u` where the transform has all but died out. It shapes contours, and moves no mean."""

    @property
    def decays_fast_enough(self) -> bool:
        """Whether the Fourier methods can integrate its pairs."""
        return True


@dataclass(frozen=True)
class Constant(TransformLaw):
    """`W = 1`, which makes a part Gaussian."""

    kappa: float = 0.0

    @property
    def q_limit(self) -> float:
        return np.inf

    def log_density(self, logs: Floats) -> Floats:
        return np.where(logs == 0, 0.0, -np.inf)

    def quantile(self, scores: Floats) -> Floats:
        return np.ones_like(scores)

    def cumulants(self, q: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        return q, np.ones_like(q), np.zeros_like(q)

    @property
    def decay_rate(self) -> float:
        return 0.0
