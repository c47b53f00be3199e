"""What is shown of an imported file: how its columns were read, and its first rows."""

from collections.abc import Iterator
from functools import singledispatch

from msrm.schemas.common.base import Reply
from msrm.schemas.display.facts import numbered
from msrm.schemas.display.parts import Column, Display, Fact, Table
from msrm.schemas.imports.reply import ImportedColumn, MatrixReply, PositionsReply, ScenariosReply
from msrm.tables.formats.grid import listing

# Rows and columns that are shown.
_PREVIEW = 6


@singledispatch
def preview(reply: Reply) -> Display:
    raise NotImplementedError


@preview.register
def _positions(reply: PositionsReply) -> Display:
    book = reply.portfolio
    return Display("Positions", [*_roles(reply.columns), *_corner("members", book.names, book.factors, book.positions)])


@preview.register
def _matrix(reply: MatrixReply) -> Display:
    return Display("Matrix", _corner("factors", reply.names, reply.names, reply.matrix))


@preview.register
def _scenarios(reply: ScenariosReply) -> Display:
    corner = _corner(f"scenarios of {reply.model.values}", reply.dates, reply.model.names, reply.model.data)
    return Display("Scenarios", [*_roles(reply.columns), *corner])


def _roles(columns: list[ImportedColumn]) -> Iterator[Fact]:
    headings: dict[str, list[str]] = {}
    for column in columns:
        headings.setdefault(column.role if column.used else "not used", []).append(column.heading or column.place)
    return (Fact(role, listing(names, _PREVIEW)) for role, names in headings.items())


def _corner(what: str, down: list[str] | None, across: list[str] | None, rows: list[list[float]]) -> list[Table | str]:
    shown = rows[:_PREVIEW]
    columns = [Column("", numbered(down, len(shown))[:_PREVIEW])]
    for at, name in enumerate(numbered(across, len(rows[0]))[:_PREVIEW]):
        columns.append(Column(name, [row[at] for row in shown], "exact", short=name))
    size = f"{len(rows):,} {what} by {len(rows[0]):,} factors. --json prints them all, ready to paste into a request."
    return [Table(None, "The first rows", columns), size]
