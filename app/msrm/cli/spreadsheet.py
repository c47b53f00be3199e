"""A result's rows as CSV that is safe to open in a spreadsheet."""

import csv
import io
import unicodedata
from collections.abc import Iterator

from msrm.cli.terminal import printable
from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.backtest.reply import BacktestReply
from msrm.schemas.common.base import Estimate
from msrm.schemas.default_fund.reply import DefaultFundReply
from msrm.schemas.tail_risk.reply import TailRiskReply


def as_csv(reply: AllocationReply | BacktestReply | DefaultFundReply | TailRiskReply) -> str:
    """Text is quoted, so a spreadsheet that splits at semicolons cannot find a formula inside a name either."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    if isinstance(reply, AllocationReply):
        writer.writerow(["member", "allocation", "low", "high", "share", "at_bound"])
        writer.writerows([*_cells(m.name, m), m.share, m.at_bound] for m in reply.allocations)
    elif isinstance(reply, BacktestReply):
        writer.writerows(_days(reply))
    elif isinstance(reply, DefaultFundReply):
        writer.writerow(
            ["member", "contribution", "low", "high", "share", "at_floor", "margin", "by_margin", "by_stress_loss"]
        )
        writer.writerows(
            [*_cells(m.name, m.contribution), m.share, m.at_floor, m.margin.value, m.by_margin, m.by_stress_loss]
            for m in reply.members
        )
    else:
        writer.writerow(["position", "contribution", "low", "high"])
        writer.writerows(_cells(each.name, each) for each in reply.contributions)
    return text.getvalue()


def _days(reply: BacktestReply) -> Iterator[list[str | float | None]]:
    series, blank = reply.series, (None,) * len(reply.members)
    capital = ["total", *(_text(member.name) for member in reply.members)] if reply.allocation else []
    yield ["date" if series.dates else "row", "loss", "var", "cvar", "breached", *capital]
    for day, row in enumerate(series.rows):
        cells = [series.loss[day], series.var[day], series.cvar[day], int(series.breached[day])]
        if series.total and series.allocations:
            cells += [series.total[day], *(series.allocations[day] or blank)]
        yield [_text(series.dates[day]) if series.dates else row, *cells]


def _cells(name: str, estimate: Estimate) -> list[str | float | None]:
    return [_text(name), estimate.value, *(estimate.ci or (None, None))]


def _text(name: str) -> str:
    name = printable(name)
    formula = unicodedata.normalize("NFKC", name).lstrip().startswith(("=", "+", "-", "@"))
    return "'" * formula + name
