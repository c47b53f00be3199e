"""From a file to a row for each scenario and a column for each factor."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress, pairwise

import numpy as np

from msrm.risk.types import Floats, Mask
from msrm.tables.cells.dates import is_date, parse_period
from msrm.tables.cells.grid import Cell, listing
from msrm.tables.cells.labels import (
    COUNTER,
    FACTOR,
    MEMBER,
    REMARK,
    STATISTIC,
    TOTAL,
    WEIGHT,
    Heading,
    fold,
    label,
    renamed,
)
from msrm.tables.cells.numbers import number, numbers
from msrm.tables.errors import FileError, choice
from msrm.tables.reading import ReadOptions
from msrm.tables.scenarios.closes import closes_only
from msrm.tables.scenarios.doubts import note_doubts
from msrm.tables.scenarios.gaps import coded, complete_rows
from msrm.tables.scenarios.long import from_long
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.scenarios.pairs import from_pairs
from msrm.tables.scenarios.returns import changes, check_prices, settle_zeros
from msrm.tables.structure.layout import read_table
from msrm.tables.structure.roles import IDENTIFIER, distinct, having, is_consecutive, record_roles
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.time_order import Timeline, date_columns, is_sorted, is_stamp, timeline
from msrm.tables.structure.totals import note_totals, without_total_columns, without_total_rows

_PRICE_SHEETS = Heading(r"(.* )?(prices?|closes?|quotes|cours|kurse)( .*)?")
_SCENARIO_SHEETS = Heading(r"(.* )?(scenarios?|pnl|p l|returns?|loss|losses|gains)( .*)?")
# Warnings that leave the other factors fit to keep.
_NO_FAULT = {"price_jump", "looks_like_yields", "looks_like_percent", "totals_skipped", "total_kept", "counter_kept"}


@dataclass(frozen=True)
class PriceTable:
    """What the changes were made from, with one more row than they have."""

    levels: Floats
    dates: list[str] | None
    absolute: Mask


@dataclass(frozen=True)
class ScenarioTable:
    names: list[str] | None
    data: Floats
    weights: Floats | None
    dates: list[str] | None
    labels: list[str] | None
    prices: PriceTable | None


def read_scenarios(body: bytes, reading: ReadOptions, meaning: Meaning) -> ScenarioTable:
    table = read_table(body, reading, _PRICE_SHEETS if meaning.prices else _SCENARIO_SHEETS)
    found = _held_or_all(_without_summaries(_upright(table, meaning)), meaning)
    if not meaning.prices:
        changed = None if meaning.changes == "relative" else meaning.changes
        reading.note_unused(
            "the values are not prices", changes=changed, absolute=meaning.absolute, zeros=meaning.zeros
        )
    elif found.prices and not found.prices.absolute.any():
        reading.note_unused("a return has no unit", percent=meaning.percent or None)
        reading.note_unused(f"it lists none of {listing(found.names or ())}", absolute=meaning.absolute)
    names = found.names and table.checked(renamed(found.names, meaning.rename))
    if names is None:
        reading.note_unused("the factors have no names", rename=meaning.rename)
    elif len(set(map(fold, names))) < len(names):
        raise FileError("rename", "duplicate_name", "rename gives two factors one name. Keep them apart.")
    known = (
        {fold(cell) for column in table.columns for cell in (column.name, *_words(column))}
        if meaning.absolute
        else set()
    )
    known |= set(map(fold, (*(names or ()), *(found.names or ()))))
    if meaning.prices and (unknown := [name for name in meaning.absolute if fold(name) not in known]):
        message = f"No series is named {unknown[0]!r}. Give absolute some of {listing(names or ())}."
        raise FileError("absolute", "unknown_column", message)
    return replace(found, names=names)


def _words(column: Column) -> set[Cell]:
    return set(column.cells) if column.kind == "text" else set()


def _held_or_all(table: Table, meaning: Meaning) -> ScenarioTable:
    """Factors that are not held stay only if they cost nothing. They then inform a fit, as they do without `held`."""
    reading = table.reading
    trial = replace(reading, notes=[], uses=dict(reading.uses))
    held = _scenarios(table, meaning)
    codes = {note.code for note in reading.notes}
    if "not_held" not in codes:
        return held
    with suppress(FileError):
        every = _scenarios(replace(table, reading=trial), replace(meaning, held=()))
        sound = {note.code for note in trial.notes} <= codes | _NO_FAULT
        if (
            sound
            and (len(every.data), every.dates) == (len(held.data), held.dates)
            and {*(held.names or ())} <= {*(every.names or ())}
        ):
            reading.notes[:] = [note for note in reading.notes if note.code != "not_held"]
            reading.uses.update(trial.uses)
            return every
    return held


def _scenarios(table: Table, meaning: Meaning) -> ScenarioTable:
    prices = meaning.prices
    dated = bool(date_columns(table))
    table = from_long(table, meaning) or from_pairs(
        closes_only(table, meaning) if prices or meaning.column else table, meaning
    )
    dates = _dates(table, meaning)
    stamps = dates[0] if dates else _row_names(table)
    if stamps and not table.joined:
        _check_rows(table, stamps, meaning)
    weights = table.named(meaning.weights, "weights") if meaning.weights else _weight_column(table, prices)
    columns = _factors(table, [*dates, stamps, weights], meaning)
    numeric = [*columns, *filter(None, [weights])]
    values = table.values(numeric, ratios=prices and meaning.changes == "relative")
    codes = coded(table, values, meaning)
    values[codes] = np.nan
    rows = list(range(len(values)))
    if not dates:
        rows = without_total_rows(table, stamps.cells if stamps else None, values, meaning.totals)
    line = _timeline(table, dates[0], meaning) if dates else None
    # The dates of a cube are gone, once they have chosen its rows.
    if meaning.period and (dates or not (dated and table.joined)):
        inside = meaning.period.holds([day.date() for day in line.days] if line else [])
        rows = [row for row in rows if inside[row]]
    rows = _in_time(table, rows, stamps, line, meaning)
    if prices:
        settle_zeros(table, rows, columns, values, meaning)
    read = values.take(rows, axis=0)
    kept = _with_values(
        table, columns, read, without_total_columns(table, columns, read[:, : len(columns)], meaning.totals)
    )
    columns, kept = [columns[at] for at in kept], kept + list(range(len(columns), len(numeric)))
    if len(kept) < len(numeric):
        values, codes = values[:, kept], codes[:, kept]
    rows = complete_rows(table, rows, [numeric[at] for at in kept], values, codes, meaning)
    data = values.take(rows, axis=0)[:, : len(columns)]
    data[np.isnan(data)] = 0
    levels = None
    if prices:
        check_prices(table, rows, columns, data, meaning)
        absolute = np.array(meaning.differenced([column.name for column in columns]))
        units = np.ones(len(columns))
        if absolute.any():
            units[absolute] = _units(table, list(compress(columns, absolute)), meaning)[0]
        levels = PriceTable(data / units, line.iso(rows) if line else None, absolute)
        data = changes(data, absolute, meaning.changes == "at_last_price") / units
    else:
        units, bare = _units(table, columns, meaning)
        data = data / units if meaning.percent else data
        note_doubts(table, data, bool(dates), bare, bool(meaning.held))
    if not table.header:
        table.reading.note("no_names", "The file has no headings, so its columns will be matched by position.")
    table.use("date" if dates else "id", stamps)
    table.use("price" if prices else "amount", *columns)
    table.use("weight", weights)
    rows = rows[int(prices) :]
    chances = _weights(table, rows, weights, values[:, -1]) if weights else None
    labels = None
    if stamps and stamps.kind == "text" and not prices:
        labels = [label(stamps.cells[row])[: table.reading.max_name_length] or f"Row {table.rows[row]}" for row in rows]
    return ScenarioTable(table.headings(columns), data, chances, line.iso(rows) if line else None, labels, levels)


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
    if turn:
        table = table.transposed(names)
        record_roles(table)
    return table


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


def _dates(table: Table, meaning: Meaning) -> list[Column]:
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


def _timeline(table: Table, dates: Column, meaning: Meaning) -> Timeline | None:
    """Dates that cannot be read are refused only where a number depends on them."""
    try:
        return timeline(table, dates, meaning.period.order)
    except FileError as error:
        if meaning.prices or meaning.period:
            raise
        if any(map(is_date, dates.sample)) or dates.kind == "number":
            table.reading.note("dates_unread", f"{error} Until then the rows have no dates, and keep the file's order.")
        return None


def _check_rows(table: Table, stamps: Column, meaning: Meaning) -> None:
    """The labels may show that the rows are not all scenarios of one table."""
    if having([stamps], "member", "factor") and distinct(stamps) < len(table.rows):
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


def _with_values(table: Table, columns: list[Column], values: Floats, kept: list[int]) -> list[int]:
    known = np.asarray(~np.isnan(values).all(axis=0))
    empty = [at for at in kept if not known[at]]
    if table.reading.missing == "carry" and len(empty) == len(kept):
        raise FileError("", "no_data", "No column has a price to carry forward. Check the file, and start and end.")
    if table.reading.missing not in ("drop", "carry") or not 0 < len(empty) < len(kept):
        return kept
    names = listing(columns[at].name for at in empty)
    table.reading.note("columns_skipped", f"Columns with no values were left out: {names}.")
    return [at for at in kept if at not in empty]


def _is_id(column: Column) -> bool:
    """RUN and ID are tickers too, so under such a heading the numbers must count: they leave none out."""
    return column.name in IDENTIFIER or is_consecutive(column)


def _factors(table: Table, besides: list[Column | None], meaning: Meaning) -> list[Column]:
    columns = table.amounts([*besides, *(c for c in table.columns if c.name in REMARK and c.kind == "empty")])
    held = set(map(fold, meaning.held))
    ids = [c for c in having(columns, "id") if not table.joined and fold(c.name) not in held and _is_id(c)]
    if 0 < len(ids) < len(columns):
        table.reading.note("columns_skipped", f"Columns of ids were left out: {listing(c.name for c in ids)}.")
        columns = [column for column in columns if column not in ids]
    columns = list(compress(columns, meaning.wanted([column.name for column in columns], table.reading)))
    table.headings([column for column in columns if column.kind != "empty" or table.reading.missing != "drop"])
    offsets = numbers(columns[0].cells, ".") - np.arange(len(table.rows))
    if len(columns) > 1 and len(table.rows) > 2 and offsets[0] in (0, 1) and (offsets == offsets[0]).all():
        message = f"The column {columns[0].name!r} counts the rows, and was kept. If it is no factor, set ignore."
        table.reading.note("counter_kept", message)
    return columns


def _in_time(
    table: Table, rows: list[int], stamps: Column | None, line: Timeline | None, meaning: Meaning
) -> list[int]:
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


def _units(table: Table, columns: list[Column], meaning: Meaning) -> tuple[Floats, Mask]:
    """What to divide each column by, which is 100 for per cent, and the columns of which that is not known."""
    signed = np.array([any(isinstance(cell, str) and "%" in cell for cell in c.sample[:1]) for c in columns])
    marked = np.array([bool(re.search(r"(?<![\d.])(?<!\d )%", f"{c.name};{c.unit}")) for c in columns]) & ~signed
    if meaning.percent is None and marked.any():
        message = (
            f"The column {columns[int(marked.argmax())].name!r} is headed with %, and its cells are bare numbers. "
            "Set percent=true if 1.5 means 1.5%, or percent=false if 0.015 does."
        )
        choices = [choice("1.5 means 1.5%", percent="true"), choice("0.015 means 1.5%", percent="false")]
        raise FileError("percent", "ambiguous_number", message, choices)
    in_percent = (marked if marked.any() else ~signed) & bool(meaning.percent)
    return np.where(in_percent, 100.0, 1.0), ~signed & (meaning.percent is None)


def _weights(table: Table, rows: list[int], column: Column, values: Floats) -> Floats:
    weights = np.nan_to_num(values[rows])
    if weights.min() < 0 or not weights.any():
        row = int(weights.argmin())
        message = f"{table.place(rows[row], column)} is {weights[row]:g}. No weight may be negative, nor all 0."
        raise FileError("weights", "no_weight", message)
    return weights
