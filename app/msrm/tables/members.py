"""Files with one row a member, and one thing to say about each: its margin, or its group."""

import numpy as np

from msrm.tables.cells.grid import MAX_CELLS, Row, listing, require_at_most
from msrm.tables.cells.labels import MEMBER, Heading, fold, label
from msrm.tables.cells.numbers import is_missing
from msrm.tables.errors import FileError, each_of
from msrm.tables.positions.rows import names_in
from msrm.tables.reading import ReadOptions
from msrm.tables.structure.layout import narrowed, read_grid, read_table
from msrm.tables.structure.roles import record_roles
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.totals import without_total_rows
from msrm.tables.structure.unread import note_headings, note_unread

_MARGIN = Heading(r"(initial )?margins?|im")
_GROUP = Heading(r"(member |corporate )?groups?( name| id)?|parent( company)?|affiliates?")
_NO_GROUP = Heading(
    r"0|no|nil|false|(no|not) (group|parent|applicable)|stand ?alone|independent|unaffiliated|keine?|aucun"
)


def read_margins(body: bytes, reading: ReadOptions, member: str | None, column: str | None) -> dict[str, float]:
    """Each member's margin. `member` and `column` are headings, where the file does not make them plain."""
    table = read_table(body, reading, _MARGIN, [name for name in (member, column) if name])
    names, amounts = _columns(table, _MARGIN, member, column)
    values = table.values([amounts])
    note_headings(table, [amounts])
    margins: dict[str, float] = {}
    seen: set[str] = set()
    for row in without_total_rows(table, names.cells, values, None):
        if not (name := label(names.cells[row])) or np.isnan(values[row, 0]):
            message = f"{table.place(row, amounts if name else names)} has no value. Fill it in."
            raise FileError("", "missing_value", message)
        if fold(name) in seen:
            message = f"{table.place(row, names)} names {name!r} again. Give each member one row."
            raise FileError("", "duplicate_name", message)
        margins[name] = float(values[row, 0])
        seen.add(fold(name))
    return margins


def read_groups(body: bytes, reading: ReadOptions, member: str | None, column: str | None) -> dict[str, list[str]]:
    """The members of each group. One whose group is left empty, or is a dash or "None", has no affiliates."""
    table = _words(body, reading)
    names, parents = _columns(table, _GROUP, member, column)
    if marks := [cell for cell in dict.fromkeys(map(label, parents.cells)) if cell and _is_no_group(cell)]:
        reading.note("no_group", f"{listing(marks)} was taken to mean no group. If it is a group, rename it.")
    rows = [row for row, cell in enumerate(parents.cells) if label(names.cells[row]) and not _is_no_group(label(cell))]
    spellings, places = names_in(table, parents, rows)
    groups: dict[str, list[str]] = {}
    for row, place in zip(rows, places, strict=True):
        groups.setdefault(spellings[place], []).append(label(names.cells[row]))
    if not groups:
        reading.note("no_group", "The file puts no member in a group, so each defaults alone. Check that it is whole.")
    return groups


def _is_no_group(name: str) -> bool:
    return is_missing(name) or name in _NO_GROUP


def _words(body: bytes, reading: ReadOptions) -> Table:
    """A table with no numbers, by which its headings could be told. They are the first row of two cells or more."""
    grid = read_grid(body, reading, _GROUP)
    header = reading.header_row
    if header is None:
        header = next((row.number for row in grid.rows if sum(cell != "" for cell in row.cells) > 1), 0)
    top, rows = (
        next((row for row in grid.rows if row.number == header), Row(0, [])),
        [row for row in grid.rows if row.number > header],
    )
    width = max(len(row.cells) for row in grid.rows)
    require_at_most(width * len(rows), MAX_CELLS, "cells between its corners")
    if header and reading.header_row is None and not any(cell in MEMBER or cell in _GROUP for cell in top.cells):
        reading.note(
            "header_assumed", f"Row {header} was taken for the headings. If it names a member, set header_row=0."
        )
    columns = [Column(at, label(top.at(at)), [row.at(at) for row in rows]) for at in range(width)]
    table = Table(columns, [row.number for row in rows], header, grid.delimiter, reading)
    record_roles(table)
    return narrowed(table, columns) if rows else table


def _columns(table: Table, family: Heading, member: str | None, column: str | None) -> tuple[Column, Column]:
    found = table.named(column, "column") if column else _only([c for c in table.columns if c.name in family])
    others = [c for c in table.columns if c is not found]
    names = table.named(member, "member") if member else _only([c for c in others if c.name in MEMBER])
    names = names or next(iter(others), None)
    rest = [c for c in others if c is not names]
    if (found := found or _only(rest)) is None or names is None or found is names:
        remedy = f"Set column to one of {listing(c.name for c in rest)}" if rest else "Add the other"
        message = f"The file needs a column of members and one other. {remedy}."
        raise FileError("column", "unknown_column", message, each_of("column", (c.name for c in rest)))
    note_unread(table, [names, found])
    return names, found


def _only(columns: list[Column]) -> Column | None:
    return columns[0] if len(columns) == 1 else None
