"""What is shown of a default fund."""

from collections.abc import Iterator

from msrm.schemas.allocation.tables import loss_fact, split_method
from msrm.schemas.common.base import Estimate
from msrm.schemas.common.rules import MarginRule
from msrm.schemas.default_fund.reply import DefaultFundReply
from msrm.schemas.default_fund.request import CoverSize, DefaultFundRequest
from msrm.schemas.display.facts import statistic
from msrm.schemas.display.parts import Column, Display, Fact, Figure, Intervals, Table
from msrm.schemas.models.history_tables import history_parts, resamples
from msrm.schemas.what_if.tables import what_if_tables, what_if_warnings
from msrm.tables.cells.grid import listing

_SIZE = "Size of the fund"
_TERMS = [
    "A group's uncovered loss is the sum of what its members lose beyond their margins.",
    "The two pro-rata columns split the same fund under the same floor, for comparison.",
]


def display(request: DefaultFundRequest, reply: DefaultFundReply) -> Display:
    tables = [_members(request, reply), *what_if_tables(reply.what_if, "Size", "Contribution", "contribution")]
    body = [*tables, *_size(request, reply), *_driver(request, reply), *_stretch(reply)]
    if isinstance(request.margin, MarginRule):
        body.append(Fact("margin", f"{statistic(request.margin)} of each member's own loss"))
    figures = [
        Figure(_SIZE, reply.size),
        Figure("Collected, after rounding", reply.collected),
        Figure("Margins", sum(each.margin.value for each in reply.members)),
        Figure("Members at the floor", sum(each.at_floor for each in reply.members), "count"),
    ]
    figures += [Figure("Stretch", reply.stretch, "rough")] if reply.stretch else []
    return Display(
        "Default fund",
        [*body, loss_fact(request.loss, scaled=False), *history_parts(reply.history)],
        figures=figures,
        method=list(split_method(reply.diagnostics)),
        intervals=Intervals(request.solver.confidence, reply.diagnostics.interval, resamples(reply.history)),
        terms=_TERMS,
        warnings=what_if_warnings(reply.what_if),
    )


def _members(request: DefaultFundRequest, reply: DefaultFundReply) -> Table:
    members = reply.members
    paid, margins = [each.contribution for each in members], [each.margin.value for each in members]
    # What is collected is as uncertain as the size that it rounds up.
    rounding, ends = reply.collected - reply.size.value, reply.size.ci
    shifted = Estimate(value=reply.collected, ci=ends and (ends[0] + rounding, ends[1] + rounding))
    collected = reply.size if request.round_to is None else shifted
    columns = [
        Column("Member", [each.name for each in members], totals=["total"], csv="member"),
        Column("Contribution", paid, totals=[collected], csv="contribution"),
        Column("Share", [each.share for each in members], "share", csv="share"),
        Column("At the floor", [each.at_floor for each in members], "flag", short="at floor", csv="at_floor"),
        Column("Margin", margins, totals=[sum(margins)], csv="margin"),
    ]
    for basis, amounts in (
        ("margin", [each.by_margin for each in members]),
        ("stress loss", [each.by_stress_loss for each in members]),
    ):
        totals, short = [] if None in amounts else [reply.size.value], f"by {basis}"
        columns.append(Column(f"Pro rata to {basis}", amounts, totals=totals, short=short, csv=short.replace(" ", "_")))
    return Table("Members", "Who pays how much", columns, largest_first=[each.value for each in paid])


def _size(request: DefaultFundRequest, reply: DefaultFundReply) -> Iterator[Fact]:
    yield Fact("size", Figure(_SIZE, reply.size))
    if isinstance(size := request.size, CoverSize):
        basis = "the worst stress scenario" if size.level is None else f"the {100 * size.level:g}% VaR"
        buffer = f", plus {100 * size.buffer:g}%" if size.buffer else ""
        yield Fact("rule", f"Cover {size.cover} at {basis}{buffer}")


def _driver(request: DefaultFundRequest, reply: DefaultFundReply) -> Iterator[Fact | Table]:
    if driver := reply.driver:
        stress = request.size.stress if isinstance(request.size, CoverSize) else None
        labels = (stress and stress.labels) or []
        name = repr(labels[driver.scenario]) if 0 <= driver.scenario < len(labels) else f"number {driver.scenario + 1}"
        yield Fact("driver", f"stress scenario {name}, with the default of {listing(driver.groups)}")
        columns = [Column("Groups that set the size", driver.groups), Column("Uncovered loss", driver.uncovered)]
        yield Table(None, "What sets the size", columns, in_terminal=False)


def _stretch(reply: DefaultFundReply) -> Iterator[Fact]:
    if reply.stretch and reply.split_level:
        level = f"at the {100 * reply.split_level:g}% level"
        words = (
            f"{level} the fund withstands {reply.stretch:,.2f} times today's losses, and is split on losses that large"
        )
        unstretched = f"none: {level} today's losses already use the whole fund"
        yield Fact("stretch", words if reply.stretch > 1 else unstretched)
