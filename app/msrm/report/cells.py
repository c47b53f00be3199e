"""A display's tables and figures as the cells of a sheet."""

from collections.abc import Sequence

from msrm.report.sheets import EXPONENT, Cell, Formatted, SheetTable, exact, number_format, signed
from msrm.schemas.common.base import Estimate
from msrm.schemas.display.parts import Figure, Intervals, Style, Table, Value

# A smaller one would need a wide column for its zeros.
_SMALL_BOUND = 0.01
_FORMATS = {"count": "#,##0", "mean_count": "#,##0.0", "p_value": "0.000", "share": "0.00%", "chance": "0.00%"}


def table_cells(table: Table, intervals: Intervals) -> SheetTable:
    """Without its totals, so that a reader can sort and sum it."""
    headings, columns = [], []
    for column in table.columns:
        ends = _ends(intervals) if column.has_intervals else []
        headings += [column.heading, *ends]
        columns.append([_cells(value, column.style, len(ends), column.beside) for value in column.values])
    rows = [[cell for cells in row for cell in cells] for row in zip(*columns, strict=True)]
    if sizes := table.largest_first:
        rows = [row for row, _ in sorted(zip(rows, sizes, strict=True), key=lambda pair: -pair[1])]
    return SheetTable(headings, rows)


def figure_cells(heading: str, figures: Sequence[Figure], intervals: Intervals) -> SheetTable:
    ends = _ends(intervals) if any(isinstance(each.value, Estimate) for each in figures) else []
    rows = [[each.label, *_cells(each.value, each.style, len(ends))] for each in figures]
    return SheetTable([heading, "Value", *ends], rows)


def _ends(intervals: Intervals) -> list[str]:
    return ["Low", "High", *(["Data low", "Data high"] if intervals.resamples else [])]


def _cells(value: Value, style: Style, ends: int, beside: float = 0) -> list[Cell]:
    """The value, and so many ends of its intervals."""
    if not isinstance(value, Estimate):
        return [_cell(value, style, beside), *[None] * ends]
    numbers = (value.value, *(value.ci or (None, None)), *(value.data_ci or (None, None)))
    return [_cell(number, style) for number in numbers[: 1 + ends]]


def _cell(value: str | float | None, style: Style, beside: float = 0) -> Cell:
    if style == "exact" and isinstance(value, float):
        return exact(value)
    if style == "change" and isinstance(value, float):
        return signed(value, beside)
    if style == "bound" and isinstance(value, float):
        return Formatted(value, number_format(value) if value > _SMALL_BOUND or not value else EXPONENT)
    if style == "flag":
        return "yes" if value else None
    return value if isinstance(value, str) or style not in _FORMATS else Formatted(value, _FORMATS[style])
