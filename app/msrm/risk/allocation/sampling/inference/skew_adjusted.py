"""Intervals for a weighted mean of independent terms that need not be near normal."""

import numpy as np
from scipy import special

from msrm.risk.numerics.sample_statistics import skew_shift
from msrm.risk.types import LEAST, Floats

# One term shows no spread. Weights make a count fractional, so the line is drawn half way to two.
LEAST_COUNT = 1.5
# Where cutting two terms leaves less than this share of a variance, those two carry it.
_LEFT_BY_OUTLIERS = 0.1


class SkewAdjustedInterval:
    """From the sums `S2`, `S3` and `S4` of powers of each term's weighted deviation, column by column."""

    def __init__(self, columns: int, overlap: int = 1) -> None:
        self._unit, self._overlap = np.full(columns, LEAST), overlap
        self._powers, self._largest = np.zeros((3, columns)), np.zeros((3, columns))

    def add(self, deviations: Floats) -> "SkewAdjustedInterval":
        """`deviations` is terms by columns, each `weight * (term - mean)`."""
        # Scaled by the largest so far, so that fourth powers neither overflow nor vanish.
        sizes = np.abs(deviations)
        candidates = np.vstack([self._largest, sizes[(sizes > self._largest[0]).any(axis=1)]])
        self._largest = np.sort(candidates, axis=0)[-3:]
        unit = np.maximum(self._unit, self._largest[-1])
        self._powers *= (self._unit / unit) ** np.array([[2], [3], [4]])
        self._unit, scaled = unit, deviations / unit
        squares = scaled * scaled
        self._powers += squares.sum(axis=0), (squares * scaled).sum(axis=0), (squares * squares).sum(axis=0)
        return self

    def variance_ess(self) -> Floats:
        """`S2^2 / S4`: the effective number of terms that carry each variance. It is infinite where there is none.

        The two largest terms are first cut to the size of the third. A sample that happens to hold an outlier then
        counts like one that does not, and that is the sample whose interval misses.
        """
        largest = self._largest / self._unit
        second, fourth = (self._powers[k - 2] + 2 * largest[0] ** k - (largest[1:] ** k).sum(axis=0) for k in (2, 4))
        spread = second > _LEFT_BY_OUTLIERS * self._powers[0]
        counts = np.divide(second**2, fourth, out=np.full(len(second), 2.0), where=spread)
        return np.where(self._powers[0] > 0, counts / self._overlap, np.inf)

    def half_width(self, confidence: float, count: float, skewness: float = 0) -> Floats:
        """`(t(nu) + |g| (2 z^2 + 1) / 6) sqrt(S2 n / (n - 1))`, for `n = count` effective terms.

        `z` and `t` are the normal and Student's quantiles. `1 / nu = max((S4 / S2^2 - 1 / n) / 2, 1 / (n - 1))`
        is Satterthwaite's rule. `g = S3 / S2^1.5`, at least `skewness / sqrt(n)`, gives the Cornish-Fisher term of a
        studentised mean. It is added on both sides, since the reply's intervals are symmetric.
        """
        if count < LEAST_COUNT:
            return np.full(len(self._unit), np.inf)
        # Rows that overlap by h count as 1 / h as many, each of h times the weight.
        second, third, fourth = self._powers * float(self._overlap) ** np.array([[1], [2], [3]])
        safe = np.where(second > 0, second, 1)
        roughness = np.maximum((fourth / safe**2 - 1 / count) / 2, 1 / max(count - 1, 1))
        level = 0.5 + confidence / 2
        reach = special.stdtrit(1 / np.minimum(roughness, 1), level)
        reach += skew_shift(np.maximum(np.abs(third) / safe**1.5, skewness / np.sqrt(count)), special.ndtri(level))
        return np.asarray(reach * self._unit * np.sqrt(second * count / (count - 1)))
