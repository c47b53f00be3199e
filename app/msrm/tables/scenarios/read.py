"""From a file to a row for each scenario and a column for each factor."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from msrm.risk.types import Floats, Mask
from msrm.tables.cells.dates import is_date
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import FACTOR, MEMBER, Heading, fold, label, renamed
from msrm.tables.errors import FileError
from msrm.tables.reading import ReadOptions
from msrm.tables.scenarios.closes import closes_only
from msrm.tables.scenarios.columns import factor_columns, units_of, weight_column, weights_in, with_values
from msrm.tables.scenarios.doubts import note_doubts
from msrm.tables.scenarios.gaps import coded, complete_rows
from msrm.tables.scenarios.long import from_long
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.scenarios.pairs import from_pairs
from msrm.tables.scenarios.returns import changes, check_prices, settle_zeros
from msrm.tables.scenarios.rows import check_rows, dated_line, dating_columns, in_time, row_names, without_summaries
from msrm.tables.structure.layout import read_table
from msrm.tables.structure.roles import record_roles
from msrm.tables.structure.table import Table
from msrm.tables.structure.time_order import date_columns
from msrm.tables.structure.totals import without_total_columns, without_total_rows
from msrm.tables.structure.unread import note_headings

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
    found = _held_or_all(without_summaries(_upright(table, meaning)), meaning)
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
    if meaning.prices and meaning.absolute:
        words = {cell for column in table.columns if column.kind == "text" for cell in column.cells}
        known = set(map(fold, [*words, *(c.name for c in table.columns), *(names or ()), *(found.names or ())]))
        if unknown := [name for name in meaning.absolute if fold(name) not in known]:
            message = f"No series is named {unknown[0]!r}. Give absolute some of {listing(names or ())}."
            raise FileError("absolute", "unknown_column", message)
    return replace(found, names=names)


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
    dates = dating_columns(table, meaning)
    stamps = dates[0] if dates else row_names(table)
    if stamps and not table.joined:
        check_rows(table, stamps, meaning)
    weights = table.named(meaning.weights, "weights") if meaning.weights else weight_column(table, prices)
    columns = factor_columns(table, [*dates, stamps, weights], meaning)
    numeric = [*columns, *filter(None, [weights])]
    values = table.values(numeric, ratios=prices and meaning.changes == "relative")
    codes = coded(table, values, meaning)
    values[codes] = np.nan
    rows = list(range(len(values)))
    if not dates:
        rows = without_total_rows(table, stamps.cells if stamps else None, values, meaning.totals)
    line = dated_line(table, dates[0], meaning) if dates else None
    # The dates of a cube are gone, once they have chosen its rows.
    if meaning.period and (dates or not (dated and table.joined)):
        inside = meaning.period.holds([day.date() for day in line.days] if line else [])
        rows = [row for row in rows if inside[row]]
    rows = in_time(table, rows, stamps, line, meaning)
    if prices:
        settle_zeros(table, rows, columns, values, meaning)
    read = values.take(rows, axis=0)
    kept = with_values(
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
            units[absolute] = units_of(table, list(compress(columns, absolute)), meaning)[0]
        levels = PriceTable(data / units, line.iso(rows) if line else None, absolute)
        data = changes(data, absolute, meaning.changes == "at_last_price") / units
    else:
        units, bare = units_of(table, columns, meaning)
        data = data / units if meaning.percent else data
        note_doubts(table, data, bool(dates), bare, bool(meaning.held))
    if not table.header:
        table.reading.note("no_names", "The file has no headings, so its columns will be matched by position.")
    table.use("date" if dates else "id", stamps)
    table.use("price" if prices else "amount", *columns)
    table.use("weight", weights)
    note_headings(table, columns)
    rows = rows[int(prices) :]
    chances = weights_in(table, rows, weights, values[:, -1]) if weights else None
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
