"""What every way of computing VaR and CVaR takes and returns."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.points import Sequence
from msrm.risk.types import LEAST, Floats, Note

Method = Literal["closed_form", "fourier", "quadrature", "scenarios", "conditional_sampling", "importance_sampling"]

CONTRIBUTIONS = "contributions"
# The contract gives contributions and sensitivities this many times the tolerance of VaR and CVaR.
_PARTS_ALLOWANCE = 5


@dataclass(frozen=True)
class TailOptions:
    """`rtol` bounds the half-widths, as `TailRisk.worst_error` says. `confidence` is the intervals' level."""

    level: float
    rtol: float = 1e-3
    confidence: float = 0.95
    seed: int = 0
    sequence: Sequence = "sobol"

    @property
    def tail(self) -> float:
        """The tail's probability."""
        return 1 - self.level


@dataclass(frozen=True)
class EstimateVector:
    """Estimates of one kind. A half-width below `rounding` is as good as double precision allows.

    The tolerance is relative to the largest value, or to `negligible` where all are below that.
    """

    values: Floats
    half_widths: Floats
    rounding: float = 0.0
    negligible: float = 0.0


@dataclass(frozen=True)
class TailRisk:
    """`parts` holds the contributions, and each kind of sensitivity under its name."""

    var: Interval
    cvar: Interval
    parts: dict[str, EstimateVector]
    sd: float
    method: Method
    converged: bool = True
    points: int = 0
    replications: int = 0
    evaluations: int = 0
    tail_scenarios: float | None = None
    notes: tuple[Note, ...] = field(default=())

    def worst_error(self, rtol: float) -> tuple[float, str]:
        """The widest interval as a multiple of its tolerance, and whose it is.

        The tolerance is `rtol max(|value|, sd)` for VaR and CVaR, and `5 rtol max |values|` for each of `parts`.
        """
        rounding = self.parts[CONTRIBUTIONS].rounding
        pairs = {
            name: (found.half_width, max(rtol * max(abs(found.value), self.sd), rounding))
            for name, found in (("var", self.var), ("cvar", self.cvar))
        }
        for name, part in self.parts.items():
            tolerance = _PARTS_ALLOWANCE * rtol * max(float(np.abs(part.values).max()), part.negligible)
            pairs[name] = float(part.half_widths.max()), max(tolerance, part.rounding)
        return max((min(error / max(tolerance, LEAST), 1 / LEAST), name) for name, (error, tolerance) in pairs.items())


RISKLESS = Note(
    "riskless_book",
    "The positions cancel, as a clearing house's do, or hold no risk: the loss is a constant. Each contribution is "
    "just that position's mean loss. To see a position's own risk, send it alone.",
)


def not_converged(error: float, name: str) -> Note:
    """The warning, from what `TailRisk.worst_error` returns."""
    return Note(
        "not_converged",
        f"The interval of {name} is {error:.3g} times as wide as rtol asks, and no more work is allowed or would help. "
        "Read the intervals, or raise <<rtol>>.",
    )
