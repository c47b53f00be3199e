"""The reply of `POST /v1/loss-probability`."""

from typing import Literal

from msrm.risk.nested import NestedMethod
from msrm.schemas.common.base import Caveat, Estimate, Reply


class NestedLevel(Reply):
    """The first level is a probability, and each later one corrects it with twice the inner samples."""

    level: int
    inner_samples: int
    """For each scenario."""
    outer_samples: int
    mean: float
    variance: float
    """Of one scenario's term."""
    standard_error: float
    """Of `mean`."""
    cost: int
    """Inner samples over all scenarios."""


class NestedRates(Reply):
    """Powers of the inner sample size, fitted over the corrections. Null where too few of them differ from 0."""

    alpha: float | None
    """How fast the means fall."""
    beta: float | None
    """How fast the variances fall. Above `gamma`, the cost is of order `rmse^-2`."""
    gamma: float | None
    """How fast the cost of a scenario grows."""


class LossProbabilityDiagnostics(Reply):
    method: NestedMethod
    converged: bool
    interval: Literal["numerical"]
    rmse: float
    """The estimated root mean square error, with both biases."""
    standard_error: float
    """Of the sampling, with that of `book_value`."""
    level_bias: float
    """From stopping at a finite number of inner samples."""
    truncation_bias: float
    """From cutting off the Fourier integral that smooths the indicator."""
    bandwidth: float | None
    """The width of the smoothed step, in money. Null where the step is sharp."""
    book_value: Estimate
    """Today. The loss is measured from it."""
    levels: list[NestedLevel]
    """Empty where the payoffs alone settle the answer."""
    rates: NestedRates
    evaluations: int
    """Inner samples over the whole solve."""
    seed: int
    seconds: float
    version: str


class LossProbabilityReply(Reply):
    probability: Estimate
    """Of a loss above the threshold."""
    diagnostics: LossProbabilityDiagnostics
    warnings: list[Caveat]
