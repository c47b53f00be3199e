"""What a table says of a history and of a backtest."""

import textwrap
from collections.abc import Iterator
from typing import Any

from msrm.cli.figures import figures, table
from msrm.cli.terminal import printable
from msrm.schemas.backtest.reply import AllocationBreaches, BacktestReply, CapitalBreaches
from msrm.schemas.common.base import Estimate, Reply
from msrm.schemas.history.reply import HistoryReport

_WIDTH = 100


def with_data_intervals(reply: Any) -> Any:
    """A resampled reply with each `data_ci` in place of its `ci`, since that is the interval to show."""

    def swapped(node: Any) -> Any:
        if isinstance(node, Estimate):
            return node.model_copy(update={"ci": node.data_ci})
        if isinstance(node, Reply):
            return node.model_copy(update={name: swapped(value) for name, value in node if name != "diagnostics"})
        return list(map(swapped, node)) if isinstance(node, list) else node

    history = getattr(reply, "history", None)
    return swapped(reply) if history and history.resampling else reply


def history_lines(history: HistoryReport) -> Iterator[str]:
    span = f" from {history.first_date} to {history.last_date}" if history.first_date else ""
    shape = f", shape {history.fit.shape:.3g}" if history.fit and history.fit.shape else ""
    yield printable(f"history    {history.rows:,} rows{span}, {history.family}{shape}, horizon {history.horizon}")
    if history.filtered and (ratios := sorted((each.ratio, each.name) for each in history.volatility if each.ratio)):
        ends = " to ".join(f"{ratio:.2f} ({name})" for ratio, name in dict.fromkeys([ratios[0], ratios[-1]]))
        yield printable(f"volatility today is {ends} times the window's")


def backtest_lines(reply: BacktestReply) -> Iterator[str]:
    records, about = [*reply.members, reply.net], reply.diagnostics
    names = [*(member.name for member in reply.members), "sum"]
    columns = {
        f"VaR {100 * about.level:g}%": names,
        "breaches": [f"{each.breaches:,}" for each in records],
        "expected": [f"{each.expected:,.1f}" for each in records],
        "worst 250": [str(each.worst_250_days) for each in records],
        "zone": [str(each.zone) for each in records],
        "Kupiec p": [f"{each.kupiec.p_value:.3f}" for each in records],
        "independence p": [f"{each.independence.p_value:.3f}" for each in records],
    }
    yield from table(columns, totals=1)
    if reply.allocation:
        yield ""
        yield from _capital(reply.allocation)
    yield ""
    yield from textwrap.wrap(printable(reply.verdict), _WIDTH)
    yield ""
    dates = reply.series.dates
    yield printable(f"days       {reply.days:,}" + (f" from {dates[0]} to {dates[-1]}" if dates else ""))
    filtered = "filtered" if about.filtered else "not filtered"
    yield f"model      {about.family}, {filtered}, window {about.window}, horizon {about.horizon}"


def _capital(allocation: AllocationBreaches) -> Iterator[str]:
    records: list[CapitalBreaches] = [*allocation.members, allocation.total]
    columns = {
        "capital": [*(member.name for member in allocation.members), "total"],
        "breaches": [f"{each.breaches:,}" for each in records],
        "expected": [f"{each.expected:,.1f}" for each in records],
    }
    for rises in zip(*(each.largest_rises for each in records), strict=True):
        columns[f"most {rises[0].days}-day rise"] = figures([rise.amount for rise in rises], 4)
    return table(columns, totals=1)
