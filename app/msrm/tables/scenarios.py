"""Scenarios of losses or gains, and prices, which become simple returns."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from msrm.risk.types import Floats
from msrm.tables.cells.dates import DateOrder, is_date
from msrm.tables.cells.labels import COUNTER, FACTOR, MEMBER, REMARK, STATISTIC, TOTAL, WEIGHT, Heading, group, label
from msrm.tables.cells.numbers import number
from msrm.tables.errors import FileError
from msrm.tables.formats.grid import MAX_CELLS, Cell, ReadOptions, listing, require_at_most
from msrm.tables.structure.layout import read_table
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.time_order import Timeline, date_columns, is_sorted, is_stamp, timeline
from msrm.tables.structure.totals import Totals, note_totals, without_total_columns, without_total_rows

_PRICE_SHEETS = Heading(r"(.* )?(prices?|closes?|quotes|cours|kurse)( .*)?")
_SCENARIO_SHEETS = Heading(r"(.* )?(scenarios?|pnl|p l|returns?|loss|losses|gains)( .*)?")
# A price that moves by this factor in one step is likelier a split, or a slip, than a market.
_JUMP = 3


@dataclass(frozen=True)
class Meaning:
    """What the user said the rows are."""

    values: Literal["losses", "gains", "prices"]
    dates: DateOrder | None = None
    order: Literal["oldest_first", "newest_first"] | None = None
    weights: str | None = None
    percent: bool | None = None
    transpose: bool | None = None
    totals: Totals = None


@dataclass(frozen=True)
class ScenarioTable:
    names: list[str] | None
    data: Floats
    weights: Floats | None
    dates: list[str] | None


def read_scenarios(body: bytes, reading: ReadOptions, meaning: Meaning) -> ScenarioTable:
    prices = meaning.values == "prices"
    table = _upright(read_table(body, reading, _PRICE_SHEETS if prices else _SCENARIO_SHEETS), meaning)
    table = _pivoted(_without_summaries(table))
    dates = date_columns(table)
    if any(other.cells != dates[0].cells for other in dates[1:] if prices and other.kind == dates[0].kind):
        message = (
            f"There are several columns of dates ({listing(c.name for c in dates)}), and they differ. Put the prices "
            "on one set of dates, or leave columns out by ignore."
        )
        raise FileError("ignore", "ambiguous_date", message)
    stamps = dates[0] if dates else _row_names(table)
    weights = table.named(meaning.weights, "weights") if meaning.weights else _weight_column(table, prices)
    columns = _factors(table, [*dates, stamps, weights])
    numeric = [*columns, *filter(None, [weights])]
    values = table.values(numeric, ratios=prices)
    rows = list(range(len(values)))
    if not dates:
        rows = without_total_rows(table, stamps.cells if stamps else None, values, meaning.totals)
    kept = without_total_columns(table, columns, values[rows, : len(columns)], meaning.totals)
    values = values[:, kept + list(range(len(columns), len(numeric)))]
    columns = [columns[at] for at in kept]
    numeric = [*columns, *filter(None, [weights])]
    line = None
    with suppress(*[FileError] * (not prices)):
        line = timeline(table, dates[0], meaning.dates) if dates else None
    rows = _complete(table, _in_time(table, rows, stamps, line, meaning), numeric, values, prices)
    data = np.nan_to_num(values[rows, : len(columns)])
    data = _returns(table, rows, columns, data) if prices else _amounts(table, columns, data, meaning)
    if not table.header:
        reading.note("no_names", "The file has no headings, so its columns will be matched by position.")
    chances = _weights(table, rows[int(prices) :], weights, values[:, -1]) if weights else None
    return ScenarioTable(table.headings(columns), data, chances, line.iso(rows[int(prices) :]) if line else None)


def _upright(table: Table, meaning: Meaning) -> Table:
    """With a scenario a row. Dates across the top, or factors down the side, show that it is the other way."""
    names = next((column for column in table.columns if column.kind == "text"), table.columns[0])
    turn = meaning.transpose
    if turn is None:
        across = 2 * sum(is_date(column.name) for column in table.columns) > len(table.columns) - 1
        down = (names.name in FACTOR or names.name in MEMBER) and len(set(names.cells)) == len(names.cells)
        turn = (across or down) and names.kind == "text" and not date_columns(table)
        if turn:
            table.reading.note("transposed", "Each column was read as a scenario. If not, set transpose=false.")
    return table.transposed(names) if turn else table


def _without_summaries(table: Table) -> Table:
    """Among dated rows, one labelled Total or Average is no scenario, whatever it adds up to."""
    dates = date_columns(table)
    if not dates:
        return table
    undated = (row for row, cell in enumerate(dates[0].cells) if not label(cell)[:1].isdigit() and not is_stamp(cell))
    labels = [dates[0], table.columns[0]]
    sums = [row for row in undated if any(c.cells[row] in TOTAL or c.cells[row] in STATISTIC for c in labels)]
    note_totals(table, sums)
    return table.keeping(sorted(set(range(len(table.rows))) - set(sums)))


def _pivoted(table: Table) -> Table:
    """A table with a date, a name and one value in each row, as databases export it, with a column for each name."""
    stamps = next(iter(date_columns(table)), None) or _row_names(table)
    if stamps is None or 3 * len(set(stamps.cells)) > 2 * len(stamps.cells):
        return table
    others = [column for column in table.columns if column is not stamps and column.name not in REMARK]
    words = [column for column in others if column.kind == "text" or column.name in FACTOR or column.name in MEMBER]
    if not words:
        return table
    if len(words) != 1 or len(others) != 2:
        message = (
            f"{stamps.name!r} repeats, so each row seems to hold one value of one name. Keep one column of names and "
            f"one of values among {listing(c.name for c in others)}, and leave the rest out by ignore."
        )
        raise FileError("ignore", "ambiguous_columns", message)
    amounts = next(column for column in others if column not in words)
    values = table.values([amounts])[:, 0]
    (moments, down), (names, across) = group(stamps.cells), group(words[0].cells)
    require_at_most(len(moments) * len(table.checked(names)), MAX_CELLS, "dates times names")
    cells: list[list[Cell]] = [[""] * len(moments) for _ in names]
    lines: dict[int, int] = {}
    for row, (i, j) in enumerate(zip(down, across, strict=True)):
        if cells[j][i] != "" or not names[j]:
            message = f"{table.place(row, words[0])} is empty, or repeats its name for {moments[i]!r}. Correct it."
            raise FileError("", "duplicate_name", message)
        cells[j][i] = "n/a" if np.isnan(values[row]) else float(values[row])
        lines.setdefault(i, table.rows[row])
    columns = [replace(amounts, name=name, cells=each) for name, each in zip(names, cells, strict=True)]
    return replace(table, columns=[replace(stamps, cells=moments), *columns], rows=list(lines.values()))


def _row_names(table: Table) -> Column | None:
    """The column that names or counts the scenarios, if one does."""
    if len(table.columns) == 1:
        return None
    first = table.columns[0]
    for column in table.columns:
        if table.header and column.name in COUNTER and (column.name or column is first):
            counts = [number(cell, ".") for cell in column.sample]
            if column.kind != "number" or (column.is_whole and (column is first or is_sorted(counts))):
                return column
    return first if first.is_words and first.name not in REMARK else None


def _weight_column(table: Table, prices: bool) -> Column | None:
    found = next((column for column in table.columns if column.name in WEIGHT and not prices), None)
    if found:
        table.reading.note("weights_assumed", f"The column {found.name!r} was read as the scenarios' weights.")
    return found


def _factors(table: Table, besides: list[Column | None]) -> list[Column]:
    columns = table.amounts([*besides, *(c for c in table.columns if c.name in REMARK and c.kind == "empty")])
    empty = [column for column in columns if column.kind == "empty"]
    if table.reading.missing == "drop" and 0 < len(empty) < len(columns):
        table.reading.note(
            "columns_skipped", f"Columns with no values were left out: {listing(c.name for c in empty)}."
        )
        columns = [column for column in columns if column not in empty]
    table.headings(columns)
    counting = [str(n) for n in range(len(table.rows) + 1)] if len(columns) > 1 and len(table.rows) > 2 else []
    if counting and [label(cell) for cell in columns[0].cells] in (counting[1:], counting[:-1]):
        message = f"The column {columns[0].name!r} counts the rows, and was kept. If it is no factor, set ignore."
        table.reading.note("counter_kept", message)
    return columns


def _in_time(
    table: Table, rows: list[int], stamps: Column | None, line: Timeline | None, meaning: Meaning
) -> list[int]:
    """The rows, oldest first. Only prices depend on that, so only they are refused for it."""
    if meaning.values != "prices":
        return sorted(rows, key=line.keys.__getitem__) if line else rows
    if stamps is None or line is None:
        if meaning.order is None:
            message = "The prices have no dates, and were taken to run oldest first. If not, set order=newest_first."
            table.reading.note("order_assumed", message)
        return rows[::-1] if meaning.order == "newest_first" else rows
    days = line.keys
    rows = sorted(rows, key=days.__getitem__)
    for earlier, later in pairwise(rows):
        if days[earlier] == days[later]:
            message = (
                f"{table.place(later, stamps)} repeats the date {label(stamps.cells[later])!r}. Keep one price a date."
            )
            raise FileError("", "duplicate_date", message)
    if not is_sorted(days):
        table.reading.note("rows_sorted", "The dates were out of order, and the prices were sorted by them.")
    return rows


def _complete(table: Table, rows: list[int], columns: list[Column], values: Floats, prices: bool) -> list[int]:
    gaps = np.zeros(values.shape, dtype=np.bool_)
    gaps[rows] = np.isnan(values[rows])
    if table.reading.missing == "zero" and prices:
        raise FileError("missing", "missing_cell", "A price cannot be 0. Set missing=drop, not missing=zero.")
    whole = np.asarray(~gaps.any(axis=1) | (table.reading.missing == "zero"))
    outcome = f"{(~whole).sum():,} of {len(rows):,} rows were left out" + ", and a return spans each gap" * prices + "."
    remedy = "set missing=drop to leave out such rows" + ", or missing=zero" * (not prices)
    table.report_missing(gaps, columns, remedy, "They were taken as 0." if whole.all() else outcome)
    rows = [row for row in rows if whole[row]]
    if len(rows) <= prices:
        need = "two complete rows of prices" if prices else "one complete row"
        raise FileError("", "no_data", f"The file needs at least {need}. Add rows, or ignore columns with gaps.")
    return rows


def _returns(table: Table, rows: list[int], columns: list[Column], prices: Floats) -> Floats:
    if (low := prices < 1 / table.reading.max_magnitude).any():
        row, at = map(int, np.argwhere(low)[0])
        message = (
            f"{table.place(rows[row], columns[at])} is {prices[row, at]:g}, and a price must be positive. Correct it, "
            "or set values=gains or values=losses if these are not prices."
        )
        raise FileError("values", "not_a_price", message)
    ratios = prices[1:] / prices[:-1]
    row, at = map(int, np.unravel_index(np.abs(np.log(ratios)).argmax(), ratios.shape))
    if not 1 / _JUMP < ratios[row, at] < _JUMP:
        message = (
            f"{table.place(rows[row + 1], columns[at])} takes the price from {prices[row, at]:g} to "
            f"{prices[row + 1, at]:g}. Check for a split or a slip."
        )
        table.reading.note("price_jump", message)
    return np.asarray(ratios - 1)


def _amounts(table: Table, columns: list[Column], data: Floats, meaning: Meaning) -> Floats:
    signed = np.array([["%" in cell for cell in c.cells[:1] if isinstance(cell, str)] == [True] for c in columns])
    marked = np.array([bool(re.search(r"(?<![\d.])(?<!\d )%", f"{c.name};{c.unit}")) for c in columns]) & ~signed
    if meaning.percent is None and marked.any():
        message = (
            f"The column {columns[int(marked.argmax())].name!r} is headed with %, and its cells are bare numbers. "
            "Set percent=true if 1.5 means 1.5%, or percent=false if 0.015 does."
        )
        raise FileError("percent", "ambiguous_number", message)
    if meaning.percent:
        data = np.where(marked if marked.any() else ~signed, data / 100, data)
    if (
        len(data) > 20
        and (data > 0).all()
        and (np.abs(np.diff(data, axis=0)).mean(axis=0) < data.std(axis=0) / 2).all()
    ):
        message = "Every value is positive and near the one before, as prices are. If they are, set values=prices."
        table.reading.note("looks_like_prices", message)
    return data


def _weights(table: Table, rows: list[int], column: Column, values: Floats) -> Floats:
    weights = np.nan_to_num(values[rows])
    if weights.min() < 0 or not weights.any():
        row = int(weights.argmin())
        message = f"{table.place(rows[row], column)} is {weights[row]:g}. No weight may be negative, nor all 0."
        raise FileError("weights", "no_weight", message)
    return weights
