"""Long tables, with one value of one name in each row."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from msrm.tables.cells.dates import in_utc, parse_dates
from msrm.tables.cells.grid import letters, listing
from msrm.tables.cells.labels import COUNTER, FACTOR, NAME, REMARK, TICKER, WEIGHT, fold, group, label
from msrm.tables.cells.quotes import quote_field
from msrm.tables.errors import FileError, as_list, choice, each_of
from msrm.tables.scenarios.closes import closing_price, note_field
from msrm.tables.scenarios.joins import joined
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.structure.currencies import note_currencies
from msrm.tables.structure.roles import are_synonyms, distinct, having, is_consecutive
from msrm.tables.structure.subtotals import subtotal_rows
from msrm.tables.structure.table import Column, Table, combined
from msrm.tables.structure.time_order import date_columns, days_of
from msrm.tables.structure.totals import without_long_totals
from msrm.tables.structure.unread import note_unread


def from_long(table: Table, meaning: Meaning) -> Table | None:
    """A date or a scenario, a name and a value in each row, as databases export them. None if the table is not so."""
    dates = date_columns(table)
    others = [column for column in table.columns if column not in dates and column.name not in REMARK]
    chosen = table.all_named(meaning.factor, "factor") if meaning.factor else []
    words = chosen or having(others, "member", "factor", "text", "side")
    keys = [table.named(meaning.scenario, "scenario")] if meaning.scenario else _keys(table, dates, others, words)
    words = [column for column in words if column not in keys] or _other_ids(table, others, keys)
    if not keys or not words:
        return None
    stamps = next((key for key in keys if distinct(key, *words) == len(table.rows)), max(keys, key=distinct))
    if not (chosen or meaning.scenario or _is_long(table, stamps, words, meaning)):
        return None
    if dates and stamps not in dates and (day := _one_day(table, dates, [stamps, *words], meaning)) is not table:
        return from_long(day, meaning)
    weights = table.named(meaning.weights, "weights") if meaning.weights else None
    weights = weights or next((column for column in others if column.name in WEIGHT and not meaning.prices), None)
    numeric = [c for c in others if c.kind == "number" and c not in (*keys, *words, weights)]
    amounts = _value_column(
        table, [c for c in numeric if c.name and not having([c], "id", "member", "factor")] or numeric, meaning
    )
    parts = chosen or _name_columns(table, stamps, words, meaning)
    table.use("factor", *parts)
    if not meaning.prices:
        note_currencies(table, amounts, range(len(table.rows)))
    note_unread(table, [stamps, amounts, weights])
    names = combined(parts)
    if "" in names.cells:
        raise FileError("", "missing_name", f"{table.place(names.cells.index(''), names)} is empty. Name every row.")
    narrow = replace(table, columns=[stamps, names, amounts, *filter(None, [weights])])
    if not meaning.prices:
        narrow = narrow.keeping(_without_subtotals(table, stamps, parts, amounts, meaning))
        stamps, names = narrow.columns[:2]
    narrow = without_long_totals(narrow, stamps, names)
    spellings, places = group(narrow.columns[1].cells)
    wanted = meaning.wanted(spellings, table.reading)
    narrow = narrow.keeping(row for row, at in enumerate(places) if wanted[at])
    return _pivoted(narrow, meaning, dated=stamps in dates)


def _one_day(table: Table, dates: list[Column], keys: list[Column], meaning: Meaning) -> Table:
    """A cube has each scenario of each name at several dates, which must not be added up."""
    column = table.named(meaning.date, "date") if meaning.date else dates[0]
    if (kept := meaning.period.of(table, column)) is not table:
        return kept
    if distinct(*keys) < distinct(column, *keys) == len(table.rows) and column not in keys:
        days = sorted(filter(None, set(days_of(table, column, meaning.period.order))))
        message = (
            f"Each scenario comes at {len(days)} dates in {column.name!r}. Choose one by start and end, or by "
            f"where={column.name}:{days[0]}. To add them up, set ignore={column.name}."
        )
        choices = [choice(f"Read {day}", start=day, end=day) for day in days]
        raise FileError("start", "ambiguous_date", message, [*table.ignoring("Add them up", column), *choices])
    table.use("date", column)
    return table


def _without_subtotals(
    table: Table, stamps: Column, parts: list[Column], amounts: Column, meaning: Meaning
) -> list[int]:
    """Such as the rows of "All" in a report by kind of risk."""
    rows = list(range(len(table.rows)))
    values, faults = table.values_and_faults([amounts])
    if any(faults):  # The wide table will name them.
        return rows
    return sorted(set(rows) - subtotal_rows(table, rows, parts, values[:, 0], meaning.totals, within=stamps))


def _keys(table: Table, dates: list[Column], others: list[Column], words: list[Column]) -> list[Column]:
    """The columns that may say which scenario a row belongs to, the likeliest first."""
    ids = sorted(having(others, "id"), key=lambda column: column.name not in COUNTER)
    keys = dates + [column for column in ids if distinct(column) < len(table.rows)]
    if any(distinct(key) > 1 for key in keys) or not words:
        return keys
    # Whatever its heading, a column of whole numbers or words that has most names once for each of its values.
    codes = [c for c in others if c.kind == "number" and c.is_whole] + (words if len(words) > 1 else [])
    for column in sorted(codes, key=lambda column: bool(having([column], "member", "factor"))):
        rest = [word for word in words if word is not column]
        if not rest or not 1 < distinct(column) <= 2 * len(table.rows) / 3 or distinct(column, *rest) < len(table.rows):
            continue
        if _fill_a_grid(table, column, rest) or (having(rest, "member") and is_consecutive(column)):
            return [column]
    return keys or [column for column in table.columns[:1] if column.is_words]


def _fill_a_grid(table: Table, key: Column, names: list[Column]) -> bool:
    """Whether three quarters of the pairs of a key and a name have a row."""
    return 4 * len(table.rows) > 3 * distinct(key) * distinct(*names)


def _other_ids(table: Table, others: list[Column], keys: list[Column]) -> list[Column]:
    """Numbers that name the series: a second id, or whole numbers that tell apart the rows of each scenario."""
    ids = [column for column in having(others, "id") if column not in keys[:1] and column.name not in COUNTER]
    if ids or not keys or len(others) > 3 or 2 * distinct(keys[0]) > len(table.rows):
        return ids
    codes = (c for c in having(others, "amount") if c.is_whole and 2 * distinct(c) <= len(table.rows))
    return [c for c in codes if distinct(keys[0], c) == len(table.rows) and _fill_a_grid(table, keys[0], [c])][:1]


def _is_long(table: Table, stamps: Column, words: list[Column], meaning: Meaning) -> bool:
    """Whether the rows are values of names, and not scenarios with a remark each."""
    count = len(table.rows)
    if 3 * distinct(stamps) <= 2 * count:
        return distinct(stamps) > 1 or distinct(*words) == count
    named = [c for c in words if having([c], "member", "factor", "id") or c.name in NAME]
    if meaning.prices and any(column.name in FACTOR and distinct(column) == 1 for column in named):
        return any(quote_field(column.name) for column in table.columns)
    if not (named or (meaning.prices and words)) or distinct(*words) == count:
        return False
    if distinct(stamps) < count:
        return True
    # Exchanges stamp one day, or one instant, differently.
    times = list(filter(None, parse_dates(stamps.cells, "ymd")))
    if len(times) < count or distinct(*words) == 1:
        return False
    days, names = [time.date() for time in times], combined(words).cells
    if len(set(days)) < count == len(set(zip(days, names, strict=True))):
        return True
    # One series that rolls from contract to contract changes its name only once for each.
    turns = groupby(name for _, name in sorted(zip(map(in_utc, times), map(label, names), strict=True)))
    return meaning.prices and bool(having(named, "factor")) and len(list(turns)) > len(set(names))


def _value_column(table: Table, numeric: list[Column], meaning: Meaning) -> Column:
    if meaning.column:
        return table.named(meaning.column, "column")
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise FileError("", "no_data", "No column holds values beside the dates and names. Check the file.")
    if meaning.prices and (price := closing_price({column: quote_field(column.name) for column in numeric})):
        note_field(table, [price], [column for column in numeric if column is not price])
        return price
    headings = [column.name for column in numeric]
    message = f"Each row seems to hold one value of one name. Set column to the one to read, of {listing(headings)}."
    raise FileError("column", "ambiguous_columns", message, each_of("column", headings))


def _name_columns(table: Table, stamps: Column, words: list[Column], meaning: Meaning) -> list[Column]:
    held = set(map(fold, meaning.held))
    ranked = sorted(
        words, key=lambda c: (held.isdisjoint(map(fold, set(c.cells))), c.name not in TICKER, not having([c], "factor"))
    )
    varying = [column for column in ranked if distinct(column) > 1] or ranked
    enough = [column for column in varying if distinct(stamps, column) == distinct(stamps, *varying)]
    if len(varying) == 1 or (enough and (meaning.prices or are_synonyms(enough))):
        return (enough or varying)[:1]
    headings = [column.name or letters(column.index) for column in words if column in varying]
    message = (
        f"Several columns name the rows. Set factor={as_list(headings)} to keep every combination apart"
        + ", or factor to one of them to add up over the others" * (not meaning.prices)
        + "."
    )
    sums = [choice(f"Add up by {name!r}", factor=as_list([name])) for name in headings if not meaning.prices]
    choices = [choice("Keep them apart", factor=as_list(headings)), *sums]
    raise FileError("factor", "ambiguous_columns", message, choices)


def _pivoted(table: Table, meaning: Meaning, dated: bool) -> Table:
    """The columns are the stamps, the names, the values and perhaps the weights."""
    stamps, names, amounts, *weights = table.columns
    spellings, across = group(names.cells)
    columns = [replace(amounts, name=name, unit=f"{amounts.name};{amounts.unit}") for name in table.checked(spellings)]
    cells = amounts.cells
    if meaning.factor and not meaning.prices and distinct(stamps, names) < len(table.rows):
        table.reading.note("rows_added", f"Rows with the same {stamps.name!r} and {names.name!r} were added up.")
        _, first, places = np.unique([stamps.places, across], axis=1, return_index=True, return_inverse=True)
        order = np.argsort(first)
        sums = np.bincount(places, table.values([amounts], dash=0.0)[:, 0])[order]
        table, across = table.keeping(first[order].tolist()), [across[row] for row in first[order]]
        stamps, _, _, *weights = table.columns
        cells = ["" if np.isnan(total) else total for total in sums.tolist()]
    wide = joined(table, stamps, columns, across, cells, meaning, dated)
    for column in weights:
        if distinct(stamps, column) > distinct(stamps):
            message = f"{column.name!r} differs within a scenario. Give each one weight, or leave it out by ignore."
            raise FileError("ignore", "no_weight", message, table.ignoring("Use no weights", column))
        by_line = dict(zip(table.rows, column.cells, strict=True))
        wide = replace(wide, columns=[*wide.columns, replace(column, cells=[by_line[line] for line in wide.rows])])
    return wide
