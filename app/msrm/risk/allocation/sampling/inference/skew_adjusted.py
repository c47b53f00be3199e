"""Intervals for a weighted mean of independent terms that need not be near normal."""

import numpy as np
from scipy import special

from msrm.risk.types import LEAST, Floats

# One term shows no spread. Weights make a count fractional, so the line is drawn half way to two.
LEAST_COUNT = 1.5


class SkewAdjustedInterval:
    """From the sums `S2`, `S3` and `S4` of powers of each term's weighted deviation, column by column."""

    def __init__(self, columns: int, overlap: int = 1) -> None:
        self._unit, self._overlap = np.full(columns, LEAST), overlap
        self._powers = np.zeros((3, columns))

    def add(self, deviations: Floats) -> "SkewAdjustedInterval":
        """`deviations` is terms by columns, each `weight * (term - mean)`."""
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
        """`(t(nu) + |g| (2 z^2 + 1) / 6) sqrt(S2 n / (n - 1))`, for `n = count` effective terms.

        `z` and `t` are the normal and Student's quantiles. `1 / nu = max((S4 / S2^2 - 1 / n) / 2, 1 / (n - 1)) +
        1 / degrees` is Satterthwaite's rule, where a factor of each column is itself known to these `degrees` of
        freedom. `g = S3 / S2^1.5`, at least `skewness / sqrt(n)`, gives the Cornish-Fisher term of a studentised mean.
        It is added on both sides, since the reply's intervals are symmetric.
        """
        if count < LEAST_COUNT:
            return np.full(len(self._unit), np.inf)
        # Rows that overlap by h count as 1 / h as many, each of h times the weight.
        second, third, fourth = self._powers * float(self._overlap) ** np.array([[1], [2], [3]])
        safe = np.where(second > 0, second, 1)
        roughness = np.maximum((fourth / safe**2 - 1 / count) / 2, 1 / max(count - 1, 1))
        level = 0.5 + confidence / 2
        reach = special.stdtrit(1 / np.minimum(roughness + 1 / degrees, 1), level)
        reach += (
            np.maximum(np.abs(third) / safe**1.5, skewness / np.sqrt(count)) * (2 * special.ndtri(level) ** 2 + 1) / 6
        )
        return np.asarray(reach * self._unit * np.sqrt(second * count / (count - 1)))
