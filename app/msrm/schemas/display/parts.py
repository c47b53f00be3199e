"""A reply as tables, figures and sentences. They hold values, which each renderer writes in its own way."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, TypeAlias

from msrm.schemas.common.base import Estimate, Schema

Value: TypeAlias = str | float | Estimate | None
Style: TypeAlias = Literal[
    "amount",  # With its interval, if it is an Estimate.
    "change",  # With its sign.
    "bound",  # On an error: rounded up, and unknown if it is None.
    "rough",  # Worth four digits.
    "magnitude",  # Three digits of its own, however small beside the others.
    "exact",  # A user's own number.
    "count",
    "mean_count",
    "p_value",
    "share",
    "chance",  # An Estimate of a probability, which may be tiny.
    "flag",  # "yes", or nothing.
]


@dataclass(frozen=True)
class Figure:
    """A number with a label that stands alone."""

    label: str
    value: Value
    style: Style = "amount"


@dataclass(frozen=True)
class Column:
    """Text is shown as it is, whatever the style."""

    heading: str
    values: Sequence[Value]
    style: Style = "amount"
    _: KW_ONLY
    totals: Sequence[Value] = ()
    """Its cells in the rows of totals, which the first column names. Only a terminal sets them below the others."""
    beside: float = 0
    """The size of the amounts that it is read beside, whose decimals it takes."""
    in_terminal: bool = True
    short: str | None = None
    """Its heading in a terminal, if that is not `heading` with a small first letter."""
    csv: str | None = None
    """Its heading in the CSV, which has no other columns. Programs read it, so a released one stays where it is."""

    @property
    def has_intervals(self) -> bool:
        return any(isinstance(value, Estimate) for value in (*self.values, *self.totals))


@dataclass(frozen=True)
class Table:
    """The first column names the rows. If it has a `csv` heading, they go into the CSV, below any earlier ones."""

    sheet: str | None
    """The name of its sheet in a workbook. With None it goes on the summary."""
    title: str
    columns: Sequence[Column]
    _: KW_ONLY
    largest_first: Sequence[float] | None = None
    """A workbook orders the rows by these. A terminal and the CSV keep the request's order."""
    in_terminal: bool = True

    def total_figures(self) -> list[Figure]:
        """The first row of totals, by the headings of its columns."""
        return [Figure(each.heading, each.totals[0], each.style) for each in self.columns[1:] if each.totals]


class Fact:
    """A line in a terminal. A workbook lists its figures by their own labels, or if it has none, its words."""

    def __init__(self, label: str, *parts: str | Figure) -> None:
        self.label, self.parts = label, parts
        self.figures = [part for part in parts if isinstance(part, Figure)]


@dataclass(frozen=True)
class Intervals:
    """What the intervals of a reply's estimates cover."""

    confidence: float
    kind: Literal["numerical", "sampling"]
    resamples: int = 0
    """With some, each estimate has a `data_ci`."""

    @property
    def source(self) -> str:
        return "having only these scenarios" if self.kind == "sampling" else "the computation, given the model"

    def widest(self, estimate: Estimate) -> Estimate:
        """With the interval to show where there is room for only one."""
        return Estimate(value=estimate.value, ci=estimate.data_ci) if self.resamples else estimate


@dataclass(frozen=True)
class Display:
    title: str
    body: Sequence[str | Table | Fact]
    """In a terminal's order. A string is a paragraph, and in a workbook it leads the summary."""
    _: KW_ONLY
    figures: Sequence[Figure] = ()
    """The main ones, for a workbook's summary. A terminal has them as the totals of its tables."""
    method: Sequence[Fact] = ()
    """Details for a validator, which come last."""
    intervals: Intervals = field(default=Intervals(0.95, "numerical"))
    terms: Sequence[str] = ()
    """Sentences that define the words of the headings, for a workbook."""
    warnings: Sequence[str] = ()
    """Those of parts of the reply, beside its own."""
    inputs: Schema | None = None
    """What a workbook lists as the inputs, if not the request as it is."""

    @property
    def tables(self) -> list[Table]:
        return [part for part in self.body if isinstance(part, Table)]

    @property
    def has_intervals(self) -> bool:
        figures = [each for part in (*self.body, *self.method) if isinstance(part, Fact) for each in part.figures]
        return any(isinstance(each.value, Estimate) for each in (*self.figures, *figures)) or any(
            column.has_intervals for table in self.tables for column in table.columns
        )
