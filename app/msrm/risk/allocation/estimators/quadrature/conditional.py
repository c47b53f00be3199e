"""A mixture as it is given its one mixing variable."""

from functools import cached_property

import numpy as np

from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.mixing.base import Constant
from msrm.risk.types import Floats


class ConditionalNormal:
    """Given `W`, the entries are normal with mean `location + W drift` and covariance `fixed + W mixed`."""

    def __init__(self, model: Mixture) -> None:
        self.model, self.drift = model, np.sum([part.drift for part in model.parts], axis=0)
        self.law = model.mixed_parts[0].mixing if model.mixed_parts else Constant()
        nothing = np.empty((model.size, 0))
        self.fixed_root = model.parts[0].root if model.parts[0].is_gaussian else nothing
        self.mixed_root = model.mixed_parts[0].root if model.mixed_parts else nothing

    @cached_property
    def fixed(self) -> Floats:
        return self.fixed_root @ self.fixed_root.T

    @cached_property
    def mixed(self) -> Floats:
        return self.mixed_root @ self.mixed_root.T

    def entries(self) -> Floats:
        """(4, entries): the location, the drift, and the diagonals of `fixed` and `mixed`."""
        variances = (np.square(root).sum(axis=1) for root in (self.fixed_root, self.mixed_root))
        return np.array([self.model.location, self.drift, *variances])
