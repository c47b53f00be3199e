"""The reply of `POST /v1/tail-risk`."""

from typing import Literal

from msrm.schemas.common.base import Caveat, Estimate, NamedEstimate, Reply
from msrm.schemas.models.history_report import HistoryReport


class TailSensitivities(Reply):
    """Derivatives of CVaR, in money for one whole unit of the parameter. Those of other types of book are null."""

    rate: Estimate | None = None
    spot: dict[str, Estimate] | None = None
    """By asset, like `volatility` and `drift`."""
    volatility: dict[str, Estimate] | None = None
    drift: dict[str, Estimate] | None = None
    mean: dict[str, Estimate] | None = None
    """By factor of a delta-gamma book."""


class TailDiagnostics(Reply):
    method: Literal["closed_form", "fourier", "quadrature", "scenarios", "conditional_sampling", "importance_sampling"]
    converged: bool
    interval: Literal["numerical", "sampling"]
    """What the intervals cover: the error of the computation, or that of having only these scenarios."""
    level: float
    standard_deviation: float | None
    """Of the loss. It is a rough figure for a simulated book, where it only sets the tolerance."""
    points: int
    """For each replication. 0 where nothing was simulated."""
    replications: int
    evaluations: int
    """Of the loss or of an integrand, over the whole solve."""
    tail_scenarios: float | None
    """How many equally weighted scenarios the tail is worth. Null unless the model is a set of scenarios."""
    seed: int
    seconds: float
    version: str


class TailRiskReply(Reply):
    var: Estimate
    """Value at risk: the lower quantile of the loss at `level`."""
    cvar: Estimate
    """The mean of the worst `1 - level` of the losses."""
    contributions: list[NamedEstimate]
    """Euler contributions in the order of the positions. They add up to `cvar`, and a hedge's is negative."""
    sensitivities: TailSensitivities
    diagnostics: TailDiagnostics
    history: HistoryReport | None = None
    """Given a `history` model: what was fitted, and each factor's volatility today."""
    warnings: list[Caveat]
