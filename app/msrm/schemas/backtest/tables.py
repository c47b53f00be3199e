"""What is shown of a backtest."""

from msrm.schemas.backtest.reply import (
    AllocationBreaches,
    BacktestReply,
    CapitalBreaches,
    ComparedSplit,
    MemberCapitalBreaches,
    MemberVarBreaches,
    VarBreaches,
)
from msrm.schemas.backtest.request import BacktestRequest
from msrm.schemas.backtest.verdict import RULE_NAMES, judged_loss
from msrm.schemas.display.parts import Column, Display, Fact, Figure, Style, Table, Value

_TERMS = [
    "Each day is forecast from the window before it. A breach is a loss strictly above the forecast.",
    "The exact test and Kupiec's are of the number of breaches, and the independence test of whether they cluster.",
    "A ridge statistic of -0.2 says that CVaR was a fifth too low. A test fails where its p is below 0.05.",
]
_CAPITAL_TERMS = ["Peak to trough is the highest capital over the lowest."]
_SPLIT_TERMS = [
    "A day's uncovered loss is the sum of each member's loss beyond its capital.",
    "Turnover is the share of the total that moves between members from one day to the next.",
]


def display(_: BacktestRequest, reply: BacktestReply) -> Display:
    about, dates = reply.diagnostics, reply.series.dates
    tables = [_var(reply), *([_capital(reply.allocation)] if reply.allocation else [])]
    filtered = "filtered" if about.filtered else "not filtered"
    facts = [
        Fact("days", f"{reply.days:,}", f" from {dates[0]} to {dates[-1]}" if dates else ""),
        Fact("model", f"{about.family}, {filtered}, window {about.window}, horizon {about.horizon}"),
    ]
    if about.portfolios > 1:
        facts.append(Fact("portfolios", f"{about.portfolios:,}, by date"))
    figures = [Figure("Days", reply.days, "count"), *(each for table in tables for each in table.total_figures())]
    terms = ["The figures above are those of the members together.", *_TERMS]
    if test := reply.net.shortfall:
        statistic = Figure("CVaR's ridge statistic", test.statistic, "magnitude")
        facts.append(Fact("CVaR", "ridge statistic ", statistic, ", p ", Figure("CVaR's p", test.p_value, "p_value")))
    if reply.allocation:
        facts += _total_tests(reply.allocation.total)
        terms += _CAPITAL_TERMS
        if reply.allocation.splits:
            tables.append(_splits(reply.allocation.splits))
            terms += _SPLIT_TERMS
    return Display("Backtest", [*tables, reply.verdict, *facts, _days(reply)], figures=figures, terms=terms)


def _column(heading: str, short: str, values: list[Value], style: Style) -> Column:
    """The last of the values is that of the members together."""
    return Column(heading, values[:-1], style, totals=values[-1:], short=short)


def _var(reply: BacktestReply) -> Table:
    records: list[MemberVarBreaches | VarBreaches] = [*reply.members, reply.net]
    var = f"VaR {100 * reply.diagnostics.level:g}%"
    columns = [
        Column("Member", [each.name for each in reply.members], totals=["sum"], short=var),
        _column("VaR breaches", "breaches", [each.breaches for each in records], "count"),
        _column("Expected", "expected", [each.expected for each in records], "mean_count"),
        _column("Most in 250 days", "worst 250", [each.worst_250_days for each in records], "count"),
        _column("Basel zone", "zone", [each.zone for each in records], "count"),
        _column("Kupiec p", "Kupiec p", [each.kupiec.p_value for each in records], "p_value"),
        _column("Independence p", "independence p", [each.independence.p_value for each in records], "p_value"),
        _column("Exact p", "exact p", [each.binomial_p_value for each in records], "p_value"),
    ]
    if len({each.days for each in records}) > 1:
        columns.append(_column("Days tested", "days", [each.days for each in records], "count"))
    return Table("Members", f"Each member's own loss against its {var}", columns)


def _capital(allocation: AllocationBreaches) -> Table:
    records: list[MemberCapitalBreaches | CapitalBreaches] = [*allocation.members, allocation.total]
    columns = [
        Column("Member", [each.name for each in allocation.members], totals=["total"], short="capital"),
        _column("Capital breaches", "breaches", [each.breaches for each in records], "count"),
        _column("Expected by the model", "expected", [each.expected for each in records], "mean_count"),
    ]
    for rises in zip(*(each.largest_rises for each in records), strict=True):
        span = f"{rises[0].days}-day rise"
        columns.append(_column(f"Largest {span}", f"most {span}", [rise.amount for rise in rises], "rough"))
    columns.append(_column("Peak to trough", "peak/trough", [each.peak_to_trough for each in records], "magnitude"))
    columns.append(_column("Mean capital", "mean", [each.mean_capital for each in records], "rough"))
    title = f"Each member's own loss against its capital, and the {judged_loss(allocation.total)} against the total"
    return Table("Capital", title, columns)


def _total_tests(total: CapitalBreaches) -> list[Fact]:
    """A reply of an earlier release has none."""
    if not total.independence:
        return []
    zone = Figure("The total's Basel zone", total.zone, "count")
    exact = Figure("The total's exact p", total.binomial_p_value, "p_value")
    order = Figure("The total's independence p", total.independence.p_value, "p_value")
    return [Fact("total", "zone ", zone, ", exact p ", exact, ", independence p ", order)]


def _splits(splits: list[ComparedSplit]) -> Table:
    columns = [
        Column("Split", [RULE_NAMES[each.rule] for each in splits]),
        Column("Mean uncovered", [each.mean_uncovered for each in splits], "rough"),
        Column("Root mean square", [each.rms_uncovered for each in splits], "rough"),
        Column("p of the gap", [each.p_value for each in splits], "p_value"),
        Column("Turnover", [each.turnover for each in splits], "share"),
    ]
    return Table("Splits", f"The same total split in other ways, on {splits[0].days:,} days", columns)


def _days(reply: BacktestReply) -> Table:
    series = reply.series
    columns = [
        Column("Date", series.dates, csv="date")
        if series.dates
        else Column("Row, from 0", series.rows, "count", csv="row"),
        Column("Loss", series.loss, csv="loss"),
        Column("VaR", series.var, csv="var"),
        Column("CVaR", series.cvar, csv="cvar"),
        Column("Breach", list(map(int, series.breached)), "flag", csv="breached"),
    ]
    if series.total and series.allocations:
        blank = [None] * len(reply.members)
        by_member = zip(*(day or blank for day in series.allocations), strict=True)
        columns.append(Column("Total capital", series.total, csv="total"))
        columns += [Column(each.name, days, csv=each.name) for each, days in zip(reply.members, by_member, strict=True)]
    if series.total_loss and series.total_breached:
        columns.append(Column("Loss against the total", series.total_loss))
        columns.append(Column("Total breached", list(map(int, series.total_breached)), "flag"))
    return Table("Days", "The loss and its forecast, day by day", columns, in_terminal=False)
