"""What is shown of an imported file: how its columns were read, and its first rows."""

from collections.abc import Iterator
from functools import singledispatch

from msrm.schemas.common.base import Reply
from msrm.schemas.display.facts import numbered
from msrm.schemas.display.parts import Column, Display, Fact, Table
from msrm.schemas.imports.reply import (
    HoldingsReply,
    ImportedColumn,
    MatrixReply,
    PositionsReply,
    ScenariosReply,
    TradesReply,
)
from msrm.schemas.portfolio.request import Holding
from msrm.tables.cells.grid import listing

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
def _holdings(reply: HoldingsReply) -> Display:
    book = reply.portfolio
    size = f"{len(book.holdings):,} holdings of {len(book.instruments):,} instruments by {len(book.names):,} members."
    needs = Fact("factors needed", listing(reply.factors, _PREVIEW))
    return Display(
        "Holdings", [*_roles(reply.columns), needs, _first(book.holdings), f"{size} --json prints them all."]
    )


@preview.register
def _trades(reply: TradesReply) -> Display:
    sets = Fact("sets", listing((each.name for each in reply.what_if), _PREVIEW))
    return Display("Trades", [*_roles(reply.columns), sets, _first([t for each in reply.what_if for t in each.trades])])


def _first(holdings: list[Holding]) -> Table:
    shown = holdings[:_PREVIEW]
    columns = [Column(name, [getattr(each, name) for each in shown], short=name) for name in ("member", "instrument")]
    quantities = Column("quantity", [each.quantity for each in shown], "exact", short="quantity")
    return Table(None, "The first rows", [*columns, quantities])


@preview.register
def _matrix(reply: MatrixReply) -> Display:
    return Display("Matrix", _corner("factors", reply.names, reply.names, reply.matrix))


@preview.register
def _scenarios(reply: ScenariosReply) -> Display:
    corner = _corner(
        f"scenarios of {reply.model.values}", reply.dates or reply.model.labels, reply.model.names, reply.model.data
    )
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
