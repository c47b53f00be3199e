"""The rows of a table of scenarios: what names or dates them, and their order in time."""

from itertools import pairwise

from msrm.tables.cells.dates import is_date, parse_period
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import COUNTER, REMARK, STATISTIC, TOTAL, label
from msrm.tables.cells.numbers import number
from msrm.tables.errors import FileError
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.structure.roles import distinct, having
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.time_order import Timeline, date_columns, is_sorted, is_stamp, timeline
from msrm.tables.structure.totals import note_totals


def without_summaries(table: Table) -> Table:
    """Among dated rows, one labelled Total or Average is no scenario, whatever it adds up to."""
    dates = date_columns(table)
    if not dates:
        return table
    undated = (row for row, cell in enumerate(dates[0].cells) if not label(cell)[:1].isdigit() and not is_stamp(cell))
    labels = [dates[0], table.columns[0]]
    sums = [row for row in undated if any(c.cells[row] in TOTAL or c.cells[row] in STATISTIC for c in labels)]
    note_totals(table, sums)
    return table.keeping(sorted(set(range(len(table.rows))) - set(sums)))


def dating_columns(table: Table, meaning: Meaning) -> list[Column]:
    dates = date_columns(table)
    if meaning.date and not table.joined:
        chosen = table.named(meaning.date, "date")
        return [chosen, *(column for column in dates if column is not chosen)]
    if meaning.prices and (others := [c for c in dates[1:] if c.kind == dates[0].kind and c.cells != dates[0].cells]):
        message = (
            f"There are several columns of dates ({listing(c.name for c in dates)}), and they differ. Put each just "
            "before its own prices, or if one dates every price of its row, leave the others out by ignore."
        )
        every = [dates[0], *others]
        rest = {one: [column for column in every if column is not one] for one in every}
        choices = [way for one in every for way in table.ignoring(f"{one.name!r} dates every price", *rest[one])]
        raise FileError("ignore", "ambiguous_date", message, choices)
    return dates


def dated_line(table: Table, dates: Column, meaning: Meaning) -> Timeline | None:
    """Dates that cannot be read are refused only where a number depends on them."""
    try:
        return timeline(table, dates, meaning.period.order)
    except FileError as error:
        if meaning.prices or meaning.period:
            raise
        if any(map(is_date, dates.sample)) or dates.kind == "number":
            table.reading.note("dates_unread", f"{error} Until then the rows have no dates, and keep the file's order.")
        return None


def check_rows(table: Table, stamps: Column, meaning: Meaning) -> None:
    """The labels may show that the rows are not all scenarios of one table."""
    if (stamps.kind == "text" or having([stamps], "member", "factor", "side")) and distinct(stamps) < len(table.rows):
        message = (
            f"Names in {stamps.name!r} repeat, and their rows were read as one series. If wrong, number the scenarios."
        )
        table.reading.note("columns_assumed", message)
    for ids in (c for c in having(table.columns, "id") if c.name in COUNTER and stamps.kind == "date"):
        if not meaning.period and max(distinct(ids), distinct(stamps)) < distinct(ids, stamps) == len(table.rows):
            message = (
                f"Each {ids.name!r} comes at several dates, and every row was read as a scenario. To keep one date, "
                "set start and end."
            )
            table.reading.note("several_dates", message)
    periods = [label(cell) for cell in stamps.cells] if stamps.kind == "number" else []
    row = next((row for row, period in enumerate(periods) if {len(period), len(periods[0])} == {4, 6}), None)
    if row is not None and all(parse_period(period) for period in periods if period.isdigit()):
        message = (
            f"{table.place(row, stamps)} is {periods[row]!r}, so the file has tables of both months and years. "
            "Remove one, or give each its own headings."
        )
        raise FileError("", "ambiguous_table", message)


def row_names(table: Table) -> Column | None:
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


def in_time(table: Table, rows: list[int], stamps: Column | None, line: Timeline | None, meaning: Meaning) -> list[int]:
    """The rows, oldest first. Only prices depend on that, so only they are refused for it."""
    if stamps is None or line is None:
        if meaning.order is None and meaning.prices:
            message = "The prices have no dates, and were taken to run oldest first. If not, set order=newest_first."
            table.reading.note("order_assumed", message)
        return rows[::-1] if meaning.order == "newest_first" else rows
    days = line.keys
    if meaning.order == "newest_first" and line.dates is None and days == sorted(days):
        return rows[::-1]  # 1, 2, 3 count the rows, and not the days.
    if meaning.order and days != sorted(days, reverse=meaning.order == "newest_first"):
        table.reading.note_unused("the dates give another order", order=meaning.order)
    rows = sorted(rows, key=days.__getitem__)
    for earlier, later in pairwise(rows if meaning.prices else ()):
        if days[earlier] == days[later]:
            message = (
                f"{table.place(later, stamps)} repeats the date {label(stamps.cells[later])!r}. Keep one price a date."
            )
            raise FileError("", "duplicate_date", message)
    if meaning.prices and not is_sorted(days) and not table.joined:
        table.reading.note("rows_sorted", "The dates were out of order, and the prices were sorted by them.")
    return rows
