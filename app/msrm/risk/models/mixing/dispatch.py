"""The transform laws as compiled code sees them: a row of numbers, whose first says which law's functions to call."""

import math

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.models.mixing import gamma, inverse_gaussian
from msrm.risk.models.mixing.base import Constant, TransformLaw
from msrm.risk.types import Floats

# A law that is missing here is an error in `mixing_row`, and never some other law's numbers.
_CODES: dict[type[TransformLaw], int] = {Constant: 0, inverse_gaussian.InverseGaussian: 1, gamma.Gamma: 2}

CODE, KAPPA, Q_LIMIT, DECAY_RATE = range(4)
MIXING_COLUMNS = 4


def mixing_row(law: TransformLaw) -> Floats:
    """The law's (MIXING_COLUMNS,) numbers."""
    return np.array([_CODES[type(law)], law.kappa, law.q_limit, law.decay_rate], dtype=np.float64)


def tilted_rows(law: TransformLaw, q: Floats) -> Floats:
    """(terms,) exponents to (terms, MIXING_COLUMNS): the laws of `W / C'(q)` under the weight `exp(q W)`.

    Their variance is `C''(q) / C'(q)^2`.
    """
    rows = np.tile(mixing_row(law), (len(q), 1))
    if law.kappa:
        _, slope, curvature = law.cumulants(q)
        rows[:, KAPPA], rows[:, Q_LIMIT] = curvature / slope**2, (law.q_limit - q) * slope
        rows[:, DECAY_RATE] *= np.sqrt(law.kappa / rows[:, KAPPA])
    return rows


@compiled
def real_cumulants(code: float, q: float, kappa: float) -> tuple[float, float, float]:
    """`C(q)`, `C'(q)` and `C''(q)` at a real `q` below the law's limit."""
    if code == 0:
        return q, 1.0, 0.0
    if code == 1:
        return inverse_gaussian.real_cumulants(q, kappa)
    if code == 2:
        return gamma.real_cumulants(q, kappa)
    return math.nan, math.nan, math.nan


@compiled
def transform_block(code: float, block: Floats, count: int, kappa: float, slope: bool) -> None:
    """Add `C(q)` to the block's `log M`, or with `slope` replace its `q` by `C'(q)`, for any law but the constant."""
    if code == 1:
        inverse_gaussian.transform_block(block, count, kappa, slope)
    elif code == 2:
        gamma.transform_block(block, count, kappa, slope)
    else:
        block[:] = math.nan
