"""Intervals for a weighted mean of independent terms that need not be near normal."""

import numpy as np
from scipy import special

from msrm.risk.types import Floats


class Spread:
    """Sums of powers of each term's weighted deviation from the mean, column by column."""

    def __init__(self, columns: int) -> None:
        self._unit = np.full(columns, 1e-300)
        self._powers = np.zeros((3, columns))

    def add(self, deviations: Floats) -> "Spread":
        # Scaled by the largest so far, so that fourth powers neither overflow nor vanish.
        unit = np.maximum(self._unit, np.abs(deviations).max(axis=0))
        self._powers *= (self._unit / unit) ** np.array([[2], [3], [4]])
        self._unit, scaled = unit, deviations / unit
        squares = scaled * scaled
        self._powers += squares.sum(axis=0), (squares * scaled).sum(axis=0), (squares * squares).sum(axis=0)
        return self

    def half_width(
        self, confidence: float, count: float, degrees: Floats | float = np.inf, skewness: float = 0
    ) -> Floats:
        """For `count` effective terms, where a factor of each column is itself known to these `degrees` of freedom.

        Student's quantile has Satterthwaite's degrees of freedom, which fall when a few terms carry the variance. The
        Cornish-Fisher term for skewness is added on both sides, since the reply's intervals are symmetric. A term's
        skewness is taken to be at least `skewness`.
        """
        if count < 1.5:
            return np.full(len(self._unit), np.inf)
        second, third, fourth = self._powers
        safe = np.where(second > 0, second, 1)
        roughness = np.maximum((fourth / safe**2 - 1 / count) / 2, 1 / max(count - 1, 1))
        level = 0.5 + confidence / 2
        reach = special.stdtrit(1 / np.minimum(roughness + 1 / degrees, 1), level)
        reach += (
            np.maximum(np.abs(third) / safe**1.5, skewness / np.sqrt(count)) * (2 * special.ndtri(level) ** 2 + 1) / 6
        )
        return np.asarray(reach * self._unit * np.sqrt(second * count / (count - 1)))
