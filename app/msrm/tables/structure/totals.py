"""Rows and columns of totals. "Total" is also a company, so the word alone proves nothing: the sums must agree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from msrm.errors import Choice
from msrm.risk.types import Floats
from msrm.tables.cells.grid import Cell, listing
from msrm.tables.cells.labels import STATISTIC, TOTAL, Heading, fold, label
from msrm.tables.errors import FileError, choice
from msrm.tables.structure.arithmetic import running_total
from msrm.tables.structure.table import Column, Table

Totals: TypeAlias = Literal["keep", "drop"] | None

# A printed total and the sum of its printed terms differ by rounding: this much of the terms' sizes.
_ROUNDING = 1e-3
_EXACT = 1e-9
# With fewer rows above it, a last row can equal their sum by chance.
_CONVINCING = 5
# So many rows prove all that more would.
_FEW_ROWS = 50
_ONLY_A_TOTAL = Heading(r"(grand |sub ?)?totals?( general)?|sum|summe|gesamt")
SUMMARY = Heading(rf"{TOTAL.pattern}|all( .*)?|summary|aggregated?|overall|consolidated|combined|alle|tous|todos")
# No company is called so.
_ACCOUNT_TOTAL = Heading(
    r".+ (sub ?)?totals?|(sub ?)?totals? (for|of|account|portfolio|market|value|holdings|positions|assets)( .*)?"
)


def without_total_rows(table: Table, names: Sequence[Cell] | None, values: Floats, totals: Totals) -> list[int]:
    """The rows that are not totals or subtotals."""
    count = len(values)
    if totals == "keep":
        return list(range(count))
    labels = list(names or ())
    suspects = {name for name in set(labels) if isinstance(name, str) and (name in TOTAL or name in STATISTIC)}
    dropped: list[int] = []
    overall, section = np.zeros((2, 2, values.shape[1]))
    start = 0
    for row in [row for row, name in enumerate(labels) if name in suspects or (name == "" and row == count - 1)]:
        section = section + _sums(values[start:row])
        start, name = row + 1, labels[row]
        sums = (section, _sums(values[1:]) if row == 0 else overall + section)
        near, exact = (any(_agrees(values[row], each, slack) for each in sums) for slack in (_ROUNDING, _EXACT))
        if totals == "drop" or exact or (near and name in _ONLY_A_TOTAL):
            dropped.append(row)
            overall, section = overall + section, np.zeros_like(section)
        elif near or name in _ONLY_A_TOTAL or name in STATISTIC:
            raise doubt(table, row, f"is labelled {label(name)!r}, but is not the exact sum of the rows above it")
        else:
            section = section + _sums(values[row : row + 1])
            if name != "":
                table.reading.note("total_kept", f"{name!r} is not the sum of the rows above it, and was kept.")
    if names is None and count > _CONVINCING and values[-1].any() and _is_sum(values, count - 1, _EXACT):
        if totals is None:
            raise doubt(table, count - 1, "has no label, and is the sum of the rows above it")
        dropped.append(count - 1)
    rows = sorted(set(range(count)) - set(dropped))
    start = 0
    # Many rows are scenarios, and may add up by chance.
    while names and len(rows) <= table.reading.max_names and (at := running_total(values[rows[start:]])) is not None:
        if totals is None and names[rows[start + at]] not in SUMMARY:
            raise doubt(table, rows[start + at], f"({label(names[rows[start + at]])!r}) adds up the rows beside it")
        dropped.append(rows.pop(start + at))
        start += at
    note_totals(table, dropped)
    return rows


def long_total_rows(table: Table, members: Column, factors: Column, amounts: Floats, totals: Totals) -> set[int]:
    """The rows of totals in a table with one position a row."""
    if totals == "keep":
        return set()
    factors = _with_total_labels(table, factors)
    words = {cell for cell in {*members.cells, *factors.cells} if cell in TOTAL}
    pairs = list(zip(members.cells, factors.cells, strict=True))
    # Such a row names no position: its other label is empty, or a total too.
    no_names = words | {""}
    found = {row for row, pair in enumerate(pairs) if no_names.issuperset(pair) and pair != ("", "")}
    if pairs[-1] == ("", "") and _agrees(amounts[-1], _sums(amounts[:-1])):
        found.add(len(pairs) - 1)
    found |= _section_totals(table, members, factors, amounts[:, 0], words, found, totals)
    plain = {word for word in words if word in _ONLY_A_TOTAL}
    for side, other in ((factors, members), (members, factors)) if plain else ():
        marked = np.array([cell in plain for cell in side.cells])
        live = np.ones(len(pairs), dtype=np.bool_)
        live[list(found)] = False
        places, sizes = np.array(other.places), np.nan_to_num(amounts[:, 0]) * live
        stated, *sums = (np.bincount(places, part) for part in (sizes * marked, sizes * ~marked, abs(sizes) * ~marked))
        rows = np.flatnonzero(marked & live).tolist()
        if totals == "drop" or _agrees(stated[places[rows]], np.array(sums, dtype=np.float64)[:, places[rows]]):
            found.update(rows)
        elif rows and side is factors:
            table.reading.note(
                "total_kept", f"{side.cells[rows[0]]!r} is not the sum of its member's rows, and was kept."
            )
        elif rows:
            raise doubt(table, rows[0], f"is labelled {side.cells[rows[0]]!r}, but is not the sum of the other members")
    note_totals(table, sorted(found))
    return found


def without_long_totals(table: Table, stamps: Column, names: Column) -> Table:
    """Without the rows of a long table of scenarios that add up over the scenarios."""
    words = {cell for cell in {*stamps.cells, *names.cells} if cell in _ONLY_A_TOTAL}
    if not words:
        return table
    rows = list(enumerate(zip(stamps.cells, names.cells, strict=True)))
    real = {stamp for _, (stamp, name) in rows if name not in words} - words
    sums = {row for row, (stamp, name) in rows if stamp not in real}
    note_totals(table, sorted(sums))
    return table.keeping(row for row, _ in rows if row not in sums)


def _with_total_labels(table: Table, factors: Column) -> Column:
    """A statement may write "Account Total" among the descriptions, and leave the symbol empty."""
    texts = [column for column in table.columns if column.kind == "text" and not table.is_used(column)]
    cells = [
        cell
        if cell != ""
        else next((c.cells[row] for c in texts if c.cells[row] in _ACCOUNT_TOTAL or c.cells[row] in _ONLY_A_TOTAL), "")
        for row, cell in enumerate(factors.cells)
    ]
    return replace(factors, cells=cells)


def _section_totals(
    table: Table, members: Column, factors: Column, amounts: Floats, words: set[Cell], known: set[int], totals: Totals
) -> set[int]:
    """Rows such as "Account Total", which add up their member's rows, or those since its last such row."""
    found: set[int] = set()
    if words.isdisjoint(factors.cells):
        return found
    places = members.places
    parts: dict[int, list[int]] = {}
    for row, cell in enumerate(factors.cells):
        if cell not in words and row not in known:
            parts.setdefault(places[row], []).append(row)
    last: dict[int, int] = {}
    for row in [row for row, cell in enumerate(factors.cells) if cell in words and row not in known]:
        name, own = factors.cells[row], parts.get(places[row], [])
        section = [other for other in own if last.get(places[row], -1) < other < row]
        last[places[row]] = row
        sure = name in _ACCOUNT_TOTAL or fold(name) == f"total {fold(members.cells[row])}"
        sums = [_sums(amounts[rows, None]) for rows in (own, section) if len(rows) > (not sure)]
        if any(_agrees(amounts[row, None], each, _ROUNDING if sure else _EXACT) for each in sums) or (
            sure and (totals == "drop" or np.isnan(amounts[row]))
        ):
            found.add(row)
        elif sure and name not in _ONLY_A_TOTAL:
            raise doubt(table, row, f"is labelled {label(name)!r}, but is not the sum of its member's rows")
    return found


def note_totals(table: Table, rows: Sequence[int]) -> None:
    if rows:
        lines = listing(table.rows[row] for row in rows)
        table.reading.note(
            "totals_skipped", f"Totals were left out, in {'columns' if table.turned else 'rows'} {lines}."
        )


def without_total_columns(table: Table, columns: Sequence[Column], values: Floats, totals: Totals) -> list[int]:
    """The columns that are not the sum of all the others."""
    suspects = [at for at, column in enumerate(columns) if column.name in TOTAL and totals != "keep"]
    for at in reversed(suspects if len(columns) > 1 else []):
        if totals == "drop" or _is_sum(values.T, at):
            return _without_column(table, columns, at)
        if columns[at].name in _ONLY_A_TOTAL:
            message = f"The column {columns[at].name!r} is not the sum of the others, and was kept. See totals=drop."
            table.reading.note("total_kept", message)
    for at in (0, len(columns) - 1) if len(columns) > 2 and totals != "keep" else ():
        if not (values[:, at].any() and _is_sum(values.T, at)):
            continue
        proven = running_total(values[:_FEW_ROWS].T) == at
        if proven and (totals == "drop" or columns[at].name in SUMMARY):
            return _without_column(table, columns, at)
        if proven or len(values) > 2:
            message = f"The column {columns[at].name!r} is the sum of the others, and was kept. If a total, ignore it."
            table.reading.note("total_kept", message)
    return list(range(len(columns)))


def _without_column(table: Table, columns: Sequence[Column], at: int) -> list[int]:
    message = f"The column {columns[at].name!r} was left out as a total. Set totals=keep if it is not one."
    table.reading.note("totals_skipped", message)
    return [other for other in range(len(columns)) if other != at]


def _sums(values: Floats) -> Floats:
    """Of the values and of their sizes."""
    return np.array([np.nansum(values, axis=0), np.nansum(np.abs(values), axis=0)])


def _is_sum(values: Floats, row: int, tolerance: float = _ROUNDING) -> bool:
    """Whether the row is the sum of the others. The first few columns nearly always show that it is not."""
    few = np.delete(values[:, :_CONVINCING], row, axis=0)
    if (np.abs(values[row, :_CONVINCING] - _sums(few)[0]) > tolerance * _sums(few)[1]).any():
        return False
    return _agrees(values[row], _sums(np.delete(values, row, axis=0)), tolerance)


def _agrees(total: Floats, sums: Floats, tolerance: float = _ROUNDING) -> bool:
    return bool(sums[1].any() and not (np.abs(total - sums[0]) > tolerance * sums[1]).any())


def doubt(table: Table, row: int, reason: str, ways: Sequence[Choice] = ()) -> FileError:
    choices = [
        choice("It is a total: leave it out", totals="drop"),
        choice("It is data: keep it", totals="keep"),
        *ways,
    ]
    line = f"{'Column' if table.turned else 'Row'} {table.rows[row]}"
    return FileError(
        "totals", "ambiguous_total", f"{line} {reason}. Set totals=drop, or totals=keep if it is data.", choices
    )
