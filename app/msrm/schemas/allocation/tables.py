"""What is shown of an allocation."""

from collections.abc import Iterator

from msrm.schemas.allocation.reply import Adequacy, AllocationDiagnostics, AllocationReply
from msrm.schemas.allocation.request import AllocationRequest
from msrm.schemas.common.losses import LossSpec
from msrm.schemas.common.rules import SizingRule
from msrm.schemas.display.facts import method_fact, statistic
from msrm.schemas.display.parts import Column, Display, Fact, Figure, Intervals, Table
from msrm.schemas.models.history_tables import history_parts, resamples
from msrm.schemas.what_if.tables import what_if_tables, what_if_warnings

_ADEQUACY_TERMS = [
    "In the net loss, one member's gain offsets another's loss. In the gross loss it does not.",
    "The expected excess is the mean, over all outcomes, of what a member's capital leaves uncovered.",
]
_LAMBDA = "Lambda is the capital, in units of the loss's scale, that one more unit of threshold would save."


def display(request: AllocationRequest, reply: AllocationReply) -> Display:
    about = reply.diagnostics
    body = [
        _members(reply, request.measure.total),
        *_sensitivities(reply),
        *what_if_tables(reply.what_if, "Total", "Capital", "allocation"),
        *_total_rule(request.measure.total),
        *_cover(reply.adequacy),
        loss_fact(request.loss, scaled=request.measure.total is None),
        *history_parts(reply.history),
    ]
    return Display(
        "Capital allocation",
        body,
        figures=[Figure("Total capital", reply.total)],
        method=[*split_method(about), *_conditioning(reply)],
        intervals=Intervals(request.solver.confidence, about.interval, resamples(reply.history)),
        terms=[*(_ADEQUACY_TERMS if reply.adequacy else ()), _LAMBDA],
        warnings=what_if_warnings(reply.what_if),
    )


def _members(reply: AllocationReply, rule: float | SizingRule | None) -> Table:
    members = reply.allocations
    columns = [
        Column("Member", [each.name for each in members], totals=["total"], csv="member"),
        Column("Capital", members, totals=[reply.total], short="allocation", csv="allocation"),
        Column("Share", [each.share for each in members], "share", csv="share"),
        Column("At a bound", [each.at_bound for each in members], short="bound", csv="at_bound"),
    ]
    if cover := reply.adequacy:
        chances = [each.breach_probability for each in cover.members]
        excesses = [each.expected_excess.value for each in cover.members]
        offsets = not isinstance(rule, SizingRule) or rule.of == "net"
        of_total = cover.net if offsets else cover.gross
        columns += [
            Column("Chance of exceeding it", chances, "chance", totals=[of_total], short="exceeded"),
            Column("Expected excess", excesses, "rough", short="mean excess"),
        ]
    return Table("Members", "Who holds how much", columns, largest_first=[each.value for each in members])


def _sensitivities(reply: AllocationReply) -> Iterator[Table]:
    if slopes := reply.sensitivities:
        names = [each.name for each in reply.allocations]
        columns = [Column("Member", names, totals=["total"])]
        for name, slope in (("threshold", slopes.threshold), ("tolerance", slopes.risk_tolerance)):
            heading = f"Its capital, by the {name}"
            columns.append(Column(heading, slope.allocations, "rough", totals=[slope.total], short=f"d/d {name}"))
        sizes = [slopes.size.get(name) for name in names]
        columns.append(Column("The total, by its size", sizes, "rough", short="d total/d size"))
        yield Table("Sensitivities", "Derivatives, in money", columns)


def _total_rule(rule: float | SizingRule | None) -> Iterator[Fact]:
    if isinstance(rule, SizingRule):
        of = f"{rule.count} largest losses" if rule.of == "largest" else f"{rule.of} loss"
        yield Fact("total", f"{statistic(rule)} of the {of}")


def _cover(cover: Adequacy | None) -> Iterator[Fact]:
    if cover:
        net = Figure("Chance that the net loss exceeds the total", cover.net, "chance")
        gross = Figure("Chance that the gross loss exceeds the total", cover.gross, "chance")
        some = Figure("Chance that some member exceeds its capital", cover.any_member, "chance")
        yield Fact("exceeded", "by the net loss ", net, " of the time, and by the gross loss ", gross)
        yield Fact("", "some member exceeds its own capital ", some, " of the time")


def _conditioning(reply: AllocationReply) -> Iterator[Fact]:
    about = reply.diagnostics
    yield Fact("", "lambda ", Figure("Lambda", reply.multiplier))
    if about.condition_number is not None:
        scaled = Figure("Condition number, free of units", about.scaled_condition_number, "magnitude")
        unit_free = (", or ", scaled, " free of units") if scaled.value else ()
        yield Fact("", "condition number ", Figure("Condition number", about.condition_number, "magnitude"), *unit_free)


def loss_fact(loss: LossSpec, scaled: bool) -> Fact:
    """With `scaled`, the default scale is shown too."""
    shown = sorted((loss.model_fields_set | ({"scale"} if scaled else set())) - {"type"})
    settings = {name: value for name in shown if (value := getattr(loss, name)) is not None}
    words = (
        f"{name} {'by member' if isinstance(value, list) else f'{value:.10g}'}" for name, value in settings.items()
    )
    return Fact("loss", ", ".join([loss.type, *words]))


def split_method(about: AllocationDiagnostics) -> Iterator[Fact]:
    if check := about.cross_check:
        yield Fact(
            "check", f"{check.method} {'agrees' if check.agrees else 'DISAGREES'}, with a gap of {check.gap:.1e}"
        )
    yield method_fact(about)
