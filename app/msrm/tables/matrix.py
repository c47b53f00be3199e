"""A correlation or covariance matrix, whole or as one triangle."""

from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.matrices import ROUNDING
from msrm.risk.types import Floats
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import REMARK, TOTAL, Heading, fold, label, names_labels
from msrm.tables.errors import FileError, choice
from msrm.tables.reading import ReadOptions
from msrm.tables.structure.layout import read_table
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.totals import note_totals

_SHEETS = Heading(r"(.* )?(corr|cov|korr|kov|matri)\w*( .*)?")


@dataclass(frozen=True)
class LabelledMatrix:
    names: list[str] | None
    entries: Floats


def read_matrix(body: bytes, reading: ReadOptions, symmetric: bool) -> LabelledMatrix:
    """If `symmetric`, two entries that should be equal and are not are refused."""
    table = read_table(body, reading, _SHEETS)
    side = _row_names(table)
    if side is not None and table.header:
        table = _in_column_order(table, side)
        side = next(column for column in table.columns if column.index == side.index)
    columns = table.amounts([side])
    table.use("factor", side)
    table.use("amount", *columns)
    names = table.headings(columns)
    if len(columns) != len(table.rows):
        message = (
            f"The matrix has {len(table.rows)} rows and {len(columns)} columns of numbers. It must be square: "
            "add what is missing, or set header_row or ignore."
        )
        raise FileError("", "not_square", message)
    if names is None and side is not None:
        named = [replace(column, name=label(cell)) for column, cell in zip(columns, side.cells, strict=True)]
        names = replace(table, header=1).headings(named)
    entries = _mirrored(table.values(columns), reading)
    gaps = np.isnan(entries)
    outcome = "They were taken as 0." if reading.missing == "zero" else "The names that they belong to were left out."
    table.report_missing(
        gaps,
        columns,
        "set missing=drop to leave out its row and column",
        outcome,
        [choice("Leave out the names with a gap", missing="drop")],
    )
    if symmetric:
        _require_symmetry(table, columns, entries)
    kept = np.ones(len(entries), dtype=np.bool_)
    counts = gaps.sum(axis=0) + gaps.sum(axis=1)
    while reading.missing == "drop" and counts[kept].any():
        kept[worst := int(np.argmax(counts * kept))] = False
        counts = counts - gaps[worst] - gaps[:, worst]
    if not kept.any() or (names is None and not kept.all()):
        raise FileError("missing", "missing_cell", "Dropping leaves nothing that has a name. Fill the cells in.")
    names = names and [name for name, keep in zip(names, kept, strict=True) if keep]
    return LabelledMatrix(names, np.nan_to_num(entries[np.ix_(kept, kept)]))


def _row_names(table: Table) -> Column | None:
    """The column of words that repeats the headings, or failing that any. Names such as 2, 5, 10 come first."""
    headings = {fold(column.name) for column in table.columns} - {""}
    words = [column for column in table.columns if column.kind == "text"]
    first = table.columns[0]
    spare = [first] if table.header and len(table.columns) > len(table.rows) else []
    for column in words + spare:
        if 2 * sum(fold(cell) in headings for cell in column.cells) > len(column.cells):
            return column
    if spare and names_labels(first.name):
        return first
    return next((column for column in words if column.name not in REMARK), None)


def _in_column_order(table: Table, side: Column) -> Table:
    """The rows matched to the columns by name."""
    down = [fold(cell) for cell in side.cells]
    columns = [
        c for c in table.columns if c is not side and not c.is_words and (c.name not in TOTAL or fold(c.name) in down)
    ]
    across = [fold(name) for name in table.headings(columns) or []]
    note_totals(table, sums := [row for row, name in enumerate(down) if name not in across and name in TOTAL])
    places: dict[str, int] = {}
    for row, name in enumerate(down):
        if places.setdefault(name, row) != row:
            message = f"{table.place(row, side)} repeats the name {label(side.cells[row])!r}. Rename or remove one."
            raise FileError("", "duplicate_name", message)
    lone_rows = [label(side.cells[row]) for row, name in enumerate(down) if name not in across and row not in sums]
    lone_columns = [column.name for column in columns if fold(column.name) not in places]
    if lone_rows or lone_columns:
        message = (
            f"Rows and columns must have the same names. Only among the rows: {listing(lone_rows) or 'none'}. "
            f"Only among the columns: {listing(lone_columns) or 'none'}. Correct them, or leave a column out by ignore."
        )
        raise FileError("", "names_differ", message)
    words = [column for column in table.columns if column.is_words and column is not side]
    return replace(table, columns=[side, *columns, *words]).keeping(places[name] for name in across)


def _mirrored(entries: Floats, reading: ReadOptions) -> Floats:
    """Fill in a triangle that is left empty. One gap in a full matrix is not that, and stays a gap."""
    gaps, off = np.isnan(entries), ~np.eye(len(entries), dtype=np.bool_)
    for half in (np.triu(off), np.tril(off)):
        if half.any() and not entries[half].any() and entries[half.T].any():
            reading.note("triangle_mirrored", "One triangle held only zeros, and was filled from the other.")
            gaps = gaps | half
    # Counting, not looking above the diagonal, because the rows may have come in another order than the columns.
    if gaps[off].size and (gaps | gaps.T)[off].all():
        entries = np.where(gaps & off, np.where(gaps, np.nan, entries).T, entries)
        if np.diag(gaps).all() and not (np.abs(entries[off]) > 1).any():
            reading.note("diagonal_assumed", "The diagonal was empty, and was set to 1 as for a correlation matrix.")
            np.fill_diagonal(entries, 1)
    return entries


def _require_symmetry(table: Table, columns: list[Column], entries: Floats) -> None:
    sd = np.sqrt(np.abs(np.diag(entries)))
    if (apart := np.abs(entries - entries.T) > ROUNDING * np.outer(sd, sd)).any():
        i, j = map(int, np.argwhere(apart)[0])
        message = (
            f"{table.place(i, columns[j])} is {entries[i, j]:.10g}, and its mirror image "
            f"({table.place(j, columns[i])}) is {entries[j, i]:.10g}. Make them equal, or set repair=nearest."
        )
        raise FileError("repair", "not_symmetric", message, [choice("Use the nearest valid matrix", repair="nearest")])
