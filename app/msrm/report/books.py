"""The sheets of a request's book: its positions, holdings and instruments, its trades and its stress scenarios."""

from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel

from msrm.report.sheets import Cell, Sheet, SheetTable, exact
from msrm.schemas.backtest.request import DatedPortfolio
from msrm.schemas.portfolio.request import Holding, Instrument, MovingQuote

_HOLDING = ["Member", "Instrument", "Quantity"]


def book_sheets(request: BaseModel) -> Iterator[Sheet]:
    """A request that holds two others gives the sheets of each, with its field's name."""
    yield from _sheets(request)
    for name, part in request:
        if isinstance(part, BaseModel):
            side = "" if name == "book" else f", {name}"
            yield from (Sheet(each.name + side, each.title + side, each.tables) for each in _sheets(part))


def _sheets(holder: Any) -> Iterator[Sheet]:
    factors = getattr(getattr(holder, "model", None), "names", None)
    if portfolio := getattr(holder, "portfolio", None):
        if portfolio.positions:
            table = _matrix("member", portfolio.names, portfolio.factors or factors, portfolio.positions)
            yield Sheet("Positions", "Members by factors", [table])
        if portfolio.holdings:
            table = SheetTable(_HOLDING, list(map(_holding, portfolio.holdings)))
            yield Sheet("Holdings", "What each member holds", [table])
        if portfolio.instruments:
            yield Sheet("Instruments", "The terms of each instrument", [_terms(portfolio.instruments)])
    if dated := getattr(holder, "portfolios", None):
        headings = ["From", "Rows of positions", "Holdings", "Instruments", "Market date"]
        yield Sheet("Portfolios", "The size of each date's book", [SheetTable(headings, list(map(_sizes, dated)))])
    if rows := [[each.name, *_holding(x)] for each in getattr(holder, "what_if", None) or () for x in each.trades]:
        yield Sheet("Trades", "The trades that were tried", [SheetTable(["What if", *_HOLDING], rows)])
    if stress := getattr(getattr(holder, "size", None), "stress", None):
        table = _matrix("scenario", stress.labels, stress.names or factors, stress.data)
        yield Sheet("Stress", f"Stress scenarios, as {stress.values or 'losses'}", [table])


def _sizes(dated: DatedPortfolio) -> list[Cell]:
    book = dated.portfolio
    counts = (exact(len(part or ())) for part in (book.positions, book.holdings, book.instruments))
    return [str(dated.start), *counts, _term(book.market and book.market.date)]


def _holding(holding: Holding) -> list[Cell]:
    return [holding.member, holding.instrument, exact(holding.quantity)]


def _terms(instruments: Sequence[Instrument]) -> SheetTable:
    """A column for each field that some instrument has."""
    fields = {"name": None, "type": None} | {name: None for each in instruments for name, x in each if x is not None}
    rows = [[_term(getattr(each, name, None)) for name in fields] for each in instruments]
    return SheetTable([name.replace("_", " ").capitalize() for name in fields], rows)


def _term(value: object) -> Cell:
    if isinstance(value, MovingQuote):
        level = "" if value.value is None else f"{value.value:.15g}, with "
        return level + value.factor + ("" if value.beta == 1 else f" at a beta of {value.beta:.15g}")
    return exact(value) if isinstance(value, int | float) else None if value is None else str(value)


def _matrix(noun: str, names: list[str] | None, factors: list[str] | None, rows: list[list[float]]) -> SheetTable:
    width = max(map(len, rows))
    named = zip(_named(names or [], noun, len(rows)), rows, strict=True)
    cells: list[list[Cell]] = [[name, *map(float, row), *[None] * (width - len(row))] for name, row in named]
    return SheetTable([noun.title(), *_named(factors or [], "factor", width)], cells)


def _named(names: list[str], noun: str, count: int) -> list[str]:
    return [names[index] if index < len(names) else f"{noun}_{index + 1}" for index in range(count)]
