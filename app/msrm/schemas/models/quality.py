"""How well a model fits, as both a fit and a history report it."""

from typing import Self

from msrm.risk.fitting.em import MixtureFit
from msrm.risk.fitting.fit import Fit
from msrm.schemas.common.base import Reply, finite


class FitQuality(Reply):
    log_likelihood: float | None
    """On the subspace that the data span. Null for a sample covariance of fewer scenarios than columns."""
    aic: float | None
    """Of two fits to the same data and of the same `rank`, the lower is the better."""
    parameters: int
    converged: bool
    iterations: int
    scenarios: float
    """Their number, or with weights that of equally weighted ones that would be as informative."""
    rank: int
    """The number of independent directions of risk in the model."""
    shrinkage: float | None = None
    """The share by which the correlations were pulled towards 0."""
    shape: float | None = None
    """The smaller, the heavier the tails of one period. Of an NIG it is `delta * sqrt(alpha^2 - beta' gamma beta)`, of
    a variance gamma `1 / kappa`, and of Student's t `dof`."""

    @classmethod
    def of(cls, fit: Fit, **fields: object) -> Self:
        found, sample, quality = fit.found, fit.sample, fit.found.quality
        return cls(
            log_likelihood=finite(quality.log_likelihood),
            aic=finite(quality.aic),
            parameters=quality.parameters,
            converged=quality.converged,
            iterations=quality.iterations,
            scenarios=round(sample.count, 6),
            rank=found.root.shape[1],
            shrinkage=None if isinstance(found, MixtureFit) else found.shrinkage,
            shape=found.shape if isinstance(found, MixtureFit) else None,
            **fields,
        )
