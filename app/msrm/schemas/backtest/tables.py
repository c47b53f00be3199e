"""What is shown of a backtest."""

from msrm.schemas.backtest.reply import AllocationBreaches, BacktestReply, CapitalBreaches, VarBreaches
from msrm.schemas.backtest.request import BacktestRequest
from msrm.schemas.display.parts import Column, Display, Fact, Figure, Style, Table, Value

_TERMS = [
    "Each day is forecast from the window before it. A breach is a loss strictly above the forecast.",
    "Kupiec's test is of the number of breaches, and the independence test of whether they come in clusters.",
]


def display(_: BacktestRequest, reply: BacktestReply) -> Display:
    about, dates = reply.diagnostics, reply.series.dates
    tables = [_var(reply), *([_capital(reply.allocation)] if reply.allocation else [])]
    filtered = "filtered" if about.filtered else "not filtered"
    facts = [
        Fact("days", f"{reply.days:,}", f" from {dates[0]} to {dates[-1]}" if dates else ""),
        Fact("model", f"{about.family}, {filtered}, window {about.window}, horizon {about.horizon}"),
    ]
    figures = [Figure("Days", reply.days, "count"), *(each for table in tables for each in table.total_figures())]
    terms = ["The figures above are those of the members' summed loss.", *_TERMS]
    return Display("Backtest", [*tables, reply.verdict, *facts, _days(reply)], figures=figures, terms=terms)


def _column(heading: str, short: str, values: list[Value], style: Style) -> Column:
    """The last of the values is that of the members together."""
    return Column(heading, values[:-1], style, totals=values[-1:], short=short)


def _var(reply: BacktestReply) -> Table:
    records: list[VarBreaches] = [*reply.members, reply.net]
    var = f"VaR {100 * reply.diagnostics.level:g}%"
    columns = [
        Column("Member", [each.name for each in reply.members], totals=["sum"], short=var),
        _column("VaR breaches", "breaches", [each.breaches for each in records], "count"),
        _column("Expected", "expected", [each.expected for each in records], "mean_count"),
        _column("Most in 250 days", "worst 250", [each.worst_250_days for each in records], "count"),
        _column("Basel zone", "zone", [each.zone for each in records], "count"),
        _column("Kupiec p", "Kupiec p", [each.kupiec.p_value for each in records], "p_value"),
        _column("Independence p", "independence p", [each.independence.p_value for each in records], "p_value"),
    ]
    return Table("Members", f"Each member's own loss against its {var}", columns)


def _capital(allocation: AllocationBreaches) -> Table:
    records: list[CapitalBreaches] = [*allocation.members, allocation.total]
    columns = [
        Column("Member", [each.name for each in allocation.members], totals=["total"], short="capital"),
        _column("Capital breaches", "breaches", [each.breaches for each in records], "count"),
        _column("Expected by the model", "expected", [each.expected for each in records], "mean_count"),
    ]
    for rises in zip(*(each.largest_rises for each in records), strict=True):
        span = f"{rises[0].days}-day rise"
        columns.append(_column(f"Largest {span}", f"most {span}", [rise.amount for rise in rises], "rough"))
    return Table("Capital", "Each member's own loss against its capital", columns)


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
    return Table("Days", "The loss and its forecast, day by day", columns, in_terminal=False)
