"""What is shown of a book's tail risk."""

from collections.abc import Iterator

from msrm.schemas.common.base import Estimate
from msrm.schemas.display.facts import method_fact
from msrm.schemas.display.parts import Column, Display, Figure, Intervals, Table
from msrm.schemas.models.history_tables import history_parts, resamples
from msrm.schemas.tail_risk.reply import TailRiskReply, TailSensitivities
from msrm.schemas.tail_risk.request import TailRiskRequest


def display(request: TailRiskRequest, reply: TailRiskReply) -> Display:
    about, parts = reply.diagnostics, reply.contributions
    var, cvar = (f"{name} {100 * about.level:g}%" for name in ("VaR", "CVaR"))
    columns = [
        Column("Position", [each.name for each in parts], totals=[cvar, var], csv="position"),
        Column("Contribution", parts, totals=[reply.cvar, reply.var], csv="contribution"),
    ]
    table = Table("Contributions", f"Contributions to {cvar}", columns, largest_first=[each.value for each in parts])
    return Display(
        "Tail risk",
        [table, *_sensitivities(reply.sensitivities), *history_parts(reply.history)],
        figures=[Figure(var, reply.var), Figure(cvar, reply.cvar)],
        method=[method_fact(about)],
        intervals=Intervals(request.solver.confidence, about.interval, resamples(reply.history)),
        terms=["VaR is the quantile of the loss at the level, and CVaR the mean of the losses from there on."],
    )


def _sensitivities(sensitivities: TailSensitivities) -> Iterator[Table]:
    slopes: dict[str, Estimate] = {}
    for kind, found in sensitivities:
        slopes |= {kind: found} if isinstance(found, Estimate) else {f"{kind} {n}": e for n, e in (found or {}).items()}
    if slopes:
        columns = [
            Column("Parameter", list(slopes), short="CVaR by"),
            Column("Derivative", list(slopes.values()), short="sensitivity"),
        ]
        yield Table("Sensitivities", "The change in CVaR for one unit of each parameter", columns)
