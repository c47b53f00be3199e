"""From a solve of VaR and CVaR to its reply."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msrm import __version__
from msrm.risk.fields import with_members
from msrm.risk.numerics.intervals import Interval
from msrm.risk.types import Note
from msrm.risk.var_cvar.result import CONTRIBUTIONS, EstimateVector, TailOptions, TailRisk
from msrm.schemas.common.base import Estimate, NamedEstimate, caveats, finite
from msrm.schemas.common.fields import FIELDS
from msrm.schemas.tail_risk.reply import TailDiagnostics, TailRiskReply, TailSensitivities


@dataclass(frozen=True)
class Plan:
    """`positions` names the contributions, and `factors` the sensitivities that come by name."""

    solve: Callable[[], TailRisk]
    positions: list[str]
    factors: list[str]
    notes: list[Note]


def answer(plan: Plan, options: TailOptions) -> TailRiskReply:
    start = time.perf_counter()
    result = plan.solve()
    shares = result.parts[CONTRIBUTIONS]
    sensitivities: dict[str, Any] = {
        kind: _estimates(parts)[0] if kind == "rate" else dict(zip(plan.factors, _estimates(parts), strict=True))
        for kind, parts in result.parts.items()
        if kind != CONTRIBUTIONS
    }
    return TailRiskReply(
        var=_estimate(result.var),
        cvar=_estimate(result.cvar),
        contributions=[
            NamedEstimate.around(value, width, name=name)
            for name, value, width in zip(plan.positions, shares.values, shares.half_widths, strict=True)
        ],
        sensitivities=TailSensitivities(**sensitivities),
        diagnostics=TailDiagnostics(
            method=result.method,
            converged=result.converged,
            interval="sampling" if result.method == "scenarios" else "numerical",
            level=options.level,
            standard_deviation=finite(result.sd),
            points=result.points,
            replications=result.replications,
            evaluations=result.evaluations,
            tail_scenarios=result.tail_scenarios,
            seed=options.seed,
            seconds=time.perf_counter() - start,
            version=__version__,
        ),
        warnings=caveats([*plan.notes, *result.notes], with_members(FIELDS, plan.positions)),
    )


def _estimate(found: Interval) -> Estimate:
    return Estimate(value=found.value, ci=(found.low, found.high) if math.isfinite(found.half_width) else None)


def _estimates(parts: EstimateVector) -> list[Estimate]:
    return [Estimate.around(value, width) for value, width in zip(parts.values, parts.half_widths, strict=True)]
