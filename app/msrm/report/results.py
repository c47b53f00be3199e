"""What the workbook says of each kind of reply."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from msrm.report.sheets import Cell, Formatted, Sheet, SheetTable, percent
from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.backtest.reply import BacktestReply, CapitalBreaches, VarBreaches
from msrm.schemas.common.base import Estimate
from msrm.schemas.default_fund.reply import DefaultFundReply
from msrm.schemas.tail_risk.reply import TailRiskReply


@dataclass(frozen=True)
class Result:
    """`summary` leads the first sheet, and `sheets` follow it. `terms` defines the words that they use."""

    title: str
    summary: list[SheetTable]
    sheets: list[Sheet]
    terms: list[str] = field(default_factory=list)


class _Estimates:
    """An estimate as cells: its value, its interval, and its `data_ci` if the history was resampled."""

    def __init__(self, reply: AllocationReply | DefaultFundReply | TailRiskReply) -> None:
        self._resampled = bool(reply.history and reply.history.resampling)
        source = "having only these scenarios" if reply.diagnostics.interval == "sampling" else "the computation"
        self.terms = [
            f"Low and high bound the error of {source}, at the solver's confidence. They are empty where nothing "
            "bounds it. No interval covers the choice of the model."
        ]
        if self._resampled:
            self.terms.append("Data low and data high also cover what the length of the history leaves uncertain.")

    def headings(self, name: str) -> list[str]:
        return [name, "Low", "High", *(["Data low", "Data high"] if self._resampled else [])]

    def cells(self, estimate: Estimate, write: Callable[[float | None], Cell] = lambda value: value) -> list[Cell]:
        data = (estimate.data_ci or (None, None)) if self._resampled else ()
        return [write(value) for value in (estimate.value, *(estimate.ci or (None, None)), *data)]


def allocation(reply: AllocationReply) -> Result:
    estimates, cover = _Estimates(reply), reply.adequacy
    figures: list[Sequence[Cell]] = [["Total capital", *estimates.cells(reply.total)]]
    headings = ["Member", *estimates.headings("Capital"), "Share", "At a bound"]
    rows = [[each.name, *estimates.cells(each), percent(each.share), each.at_bound] for each in reply.allocations]
    terms = estimates.terms
    if cover:
        figures += [
            ["Chance that the net loss exceeds the total", *estimates.cells(cover.net, percent)],
            ["Chance that the gross loss exceeds the total", *estimates.cells(cover.gross, percent)],
            ["Chance that some member exceeds its capital", *estimates.cells(cover.any_member, percent)],
        ]
        headings += [*estimates.headings("Chance of exceeding it"), "Expected excess"]
        for row, each in zip(rows, cover.members, strict=False):
            row += [*estimates.cells(each.breach_probability, percent), each.expected_excess.value]
        terms += [
            "In the net loss, one member's gain offsets another's loss. In the gross loss it does not.",
            "The expected excess is the mean, over all outcomes, of what a member's capital leaves uncovered.",
        ]
    figures += [
        ["Lambda", *estimates.cells(reply.multiplier)],
        ["Condition number", reply.diagnostics.condition_number],
    ]
    members = SheetTable(headings, _largest_first(rows, reply.allocations))
    summary = SheetTable(["Figure", *estimates.headings("Value")], figures)
    return Result("Capital allocation", [summary], [Sheet("Members", "Who holds how much", [members])], terms)


def default_fund(reply: DefaultFundReply) -> Result:
    estimates = _Estimates(reply)
    figures: list[Sequence[Cell]] = [
        ["Size of the fund", *estimates.cells(reply.size)],
        ["Collected, after rounding", reply.collected],
        ["Margins", sum(each.margin.value for each in reply.members)],
        ["Members at the floor", sum(each.at_floor for each in reply.members)],
    ]
    summary = [SheetTable(["Figure", *estimates.headings("Value")], figures)]
    if driver := reply.driver:
        heading = f"Groups that set the size, in stress scenario {driver.scenario + 1} (counting from 1)"
        summary.append(
            SheetTable([heading, "Uncovered loss"], list(zip(driver.groups, driver.uncovered, strict=False)))
        )
    headings = ["Member", *estimates.headings("Contribution"), "Share", "At the floor"]
    rows = [
        [
            *(each.name, *estimates.cells(each.contribution), percent(each.share), "yes" if each.at_floor else None),
            *(each.by_margin, each.by_stress_loss, each.margin.value),
        ]
        for each in reply.members
    ]
    members = SheetTable(
        [*headings, "Pro rata to margin", "Pro rata to stress loss", "Margin"],
        _largest_first(rows, [each.contribution for each in reply.members]),
    )
    terms = [
        "A group's uncovered loss is the sum of what its members lose beyond their margins.",
        "The two pro-rata columns split the same fund under the same floor, for comparison.",
    ]
    return Result("Default fund", summary, [Sheet("Members", "Who pays how much", [members])], estimates.terms + terms)


def tail_risk(reply: TailRiskReply) -> Result:
    estimates, level = _Estimates(reply), f"{100 * reply.diagnostics.level:g}%"
    figures = [[f"VaR {level}", *estimates.cells(reply.var)], [f"CVaR {level}", *estimates.cells(reply.cvar)]]
    rows = [[each.name, *estimates.cells(each)] for each in reply.contributions]
    parts = SheetTable(["Position", *estimates.headings("Contribution")], _largest_first(rows, reply.contributions))
    sheets = [Sheet("Contributions", f"Contributions to CVaR {level}", [parts])]
    derivatives: list[Sequence[Cell]] = []
    for parameter, found in reply.sensitivities:
        named: dict[Any, Estimate] = {None: found} if isinstance(found, Estimate) else found or {}
        derivatives += [[parameter, name, *estimates.cells(each)] for name, each in named.items()]
    if derivatives:
        table = SheetTable(["Parameter", "Of", *estimates.headings("Derivative")], derivatives)
        sheets.append(Sheet("Sensitivities", "The change in CVaR for one unit of each parameter", [table]))
    terms = ["VaR is the quantile of the loss at the level, and CVaR the mean of the losses from there on."]
    summary = SheetTable(["Figure", *estimates.headings("Value")], figures)
    return Result("Tail risk", [summary], sheets, estimates.terms + terms)


_VAR_HEADINGS = ["VaR breaches", "Expected", "Most in 250 days", "Basel zone", "Kupiec p", "Independence p"]


def backtest(reply: BacktestReply) -> Result:
    headings = ["Member", *_VAR_HEADINGS]
    rows = [[each.name, *_var_cells(each)] for each in reply.members]
    figures: list[Sequence[Cell]] = [["Days", reply.days], *zip(_VAR_HEADINGS, _var_cells(reply.net), strict=True)]
    if capital := reply.allocation:
        rises = [f"Largest {rise.days}-day rise" for rise in capital.total.largest_rises]
        own = ["Capital breaches", "Expected by the model", *rises]
        headings += own
        figures += zip(own, _capital_cells(capital.total), strict=True)
        for row, each in zip(rows, capital.members, strict=False):
            row += _capital_cells(each)
    summary = [SheetTable(["Verdict"], [[reply.verdict]]), SheetTable(["The summed loss", "Value"], figures)]
    sheets = [Sheet("Members", "Each member's own loss", [SheetTable(headings, rows)]), _days(reply)]
    terms = [
        "Each day is forecast from the window before it. A breach is a loss strictly above the forecast.",
        "Kupiec's test is of the number of breaches, and the independence test of whether they come in clusters.",
    ]
    return Result("Backtest", summary, sheets, terms)


def _var_cells(record: VarBreaches) -> list[Cell]:
    tests = [Formatted(test.p_value, "0.000") for test in (record.kupiec, record.independence)]
    return [record.breaches, Formatted(record.expected, "0.0"), record.worst_250_days, record.zone, *tests]


def _capital_cells(record: CapitalBreaches) -> list[Cell]:
    return [record.breaches, Formatted(record.expected, "0.0"), *(rise.amount for rise in record.largest_rises)]


def _days(reply: BacktestReply) -> Sheet:
    series = reply.series
    breached = ["yes" if each else None for each in series.breached]
    columns: list[Sequence[Cell]] = [series.dates or series.rows, series.loss, series.var, series.cvar, breached]
    headings = ["Date" if series.dates else "Row, from 0", "Loss", "VaR", "CVaR", "Breach"]
    rows = [list(day) for day in zip(*columns, strict=False)]
    if series.total and series.allocations:
        headings += ["Total capital", *(each.name for each in reply.members)]
        for row, total, split in zip(rows, series.total, series.allocations, strict=False):
            row += [total, *(split or ())]
    return Sheet("Days", "The loss and its forecast, day by day", [SheetTable(headings, rows)])


def _largest_first(rows: Iterable[list[Cell]], estimates: Iterable[Estimate]) -> list[list[Cell]]:
    return [row for row, _ in sorted(zip(rows, estimates, strict=True), key=lambda pair: -pair[1].value)]


RESULTS: dict[str, Callable[[Any], Result]] = {
    "allocation": allocation,
    "default_fund": default_fund,
    "backtest": backtest,
    "tail_risk": tail_risk,
}
