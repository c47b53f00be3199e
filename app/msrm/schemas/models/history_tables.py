"""What is shown of the history that a reply rests on."""

from collections.abc import Iterator

from msrm.schemas.display.parts import Column, Fact, Table
from msrm.schemas.models.history_report import HistoryReport


def history_parts(history: HistoryReport | None) -> Iterator[Fact | Table]:
    if history is None:
        return
    span = f" from {history.first_date} to {history.last_date}" if history.first_date else ""
    shape = f", shape {history.fit.shape:.3g}" if history.fit and history.fit.shape else ""
    filtered = "rescaled to today's volatility" if history.filtered else "not rescaled"
    yield Fact(
        "history", f"{history.rows:,} rows{span}, {filtered}, {history.family}{shape}, horizon {history.horizon}"
    )
    factors = history.volatility
    if history.filtered and (ratios := sorted((each.ratio, each.name) for each in factors if each.ratio)):
        ends = " to ".join(f"{ratio:.2f} ({name})" for ratio, name in dict.fromkeys([ratios[0], ratios[-1]]))
        yield Fact("volatility", f"today is {ends} times the window's")
    columns = [
        Column("Factor", [each.name for each in factors]),
        Column("Today", [each.today for each in factors], "rough"),
        Column("Over the window", [each.window for each in factors], "rough"),
        Column("Ratio", [each.ratio for each in factors], "rough"),
    ]
    yield Table("Volatility", "Each factor's volatility for one period", columns, in_terminal=False)


def resamples(history: HistoryReport | None) -> int:
    return history.resampling.resamples if history and history.resampling else 0
