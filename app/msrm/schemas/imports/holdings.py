"""From a file of holdings or of trades to the reply."""

from collections.abc import Iterator
from typing import Any

from msrm.schemas.common.base import caveats
from msrm.schemas.common.limits import MAX_HOLDINGS, MAX_INSTRUMENTS, MAX_MEMBERS, MAX_WHAT_IFS
from msrm.schemas.imports.joins.books import Instruments, with_names
from msrm.schemas.imports.joins.market import factors_of
from msrm.schemas.imports.options import HoldingsOptions, TradesOptions
from msrm.schemas.imports.reply import DatedHoldings, HoldingsReply, ImportedHoldings, ImportedTrades, TradesReply
from msrm.schemas.imports.translate import as_rows, columns_read, file_refusals
from msrm.schemas.portfolio.request import Holding
from msrm.schemas.wire.collector import uncollected
from msrm.tables.cells.grid import require_at_most
from msrm.tables.errors import FileError
from msrm.tables.holdings.columns import NAMED
from msrm.tables.holdings.contract import Contract
from msrm.tables.holdings.read import HoldingTable, read_holdings
from msrm.tables.positions.book import read_book_table
from msrm.tables.positions.read import PositionTable, read_positions

_ONE_SET = "Trades"
_OPTION_FIELDS = ("kind", "strike", "expiry", "premium", "rate", "dividend_yield", "exercise", "distribution", "on")


@uncollected()
def import_holdings(body: bytes, options: HoldingsOptions) -> HoldingsReply:
    reading = options._reading()
    with file_refusals():
        file = read_book_table(body, reading, options._holdings())
        found, currency = read_holdings(file, options._defaults())
        closes = file.closes
        if not any(contract.type == "option" for book in found.values() for contract in book.contracts):
            reading.note_unused("the file holds no options", fallback_volatility=options.fallback_volatility)
        books = {day: _portfolio(book, currency) for day, book in found.items()}
    last = found[max(found)]
    return HoldingsReply(
        portfolio=books[max(books)],
        portfolios=[DatedHoldings.model_validate({"from": day, "portfolio": books[day]}) for day in books if day]
        or None,
        currency=currency,
        factors=factors_of(spec for book in books.values() for spec in book.instruments),
        rows=last.rows,
        closes=closes,
        fallback_volatility=options.fallback_volatility,
        quoted=[contract.price if contract.type == "asset" else None for contract in last.contracts],
        columns=columns_read(reading),
        warnings=caveats(reading.notes),
    )


def import_trades(body: bytes, options: TradesOptions) -> TradesReply:
    reading, listed, currency = options._reading(), Instruments(), None
    sets: dict[str, list[Holding]] = {}
    with file_refusals():
        book = read_book_table(body, reading, options._trades())
        reading.note_unused("a trade needs a sound quote", fallback_volatility=options.fallback_volatility)
        if options._are_holdings(book):
            found, currency = read_holdings(book.naming(*NAMED), options._defaults())
            sets = {name: _traded(table, currency, listed) for name, table in found.items()}
        else:
            tables = read_positions(book.naming("factor", "quantity", "times"))
            sets = {name: list(_trades(table)) for name, table in tables.items()}
        require_at_most(len(sets), MAX_WHAT_IFS, "sets of trades")
        require_at_most(sum(map(len, sets.values())), MAX_HOLDINGS, "trades")
    specs = list(listed.specs.values())
    return TradesReply(
        what_if=[ImportedTrades(name=name or _ONE_SET, trades=trades) for name, trades in sets.items()],
        instruments=specs,
        currency=currency,
        factors=factors_of(specs) or list(dict.fromkeys(t.instrument for trades in sets.values() for t in trades)),
        rows=list(map(int, listed.origins)),
        columns=columns_read(reading),
        warnings=caveats(reading.notes),
    )


def _traded(table: HoldingTable, currency: str | None, listed: Instruments) -> list[Holding]:
    """Its instruments are added to `listed`, with their rows for origins."""
    book = _portfolio(table, currency)
    names = {spec.name: listed.add(spec, str(row)) for spec, row in zip(book.instruments, table.rows, strict=True)}
    return with_names(book.holdings, names)


def _trades(table: PositionTable) -> Iterator[Holding]:
    if table.factors is None:
        raise FileError(
            "header_row", "missing_name", "A trade names its factor, and the file has no headings. Add them."
        )
    for member, row in zip(table.members, as_rows(table.quantities), strict=True):
        for factor, quantity in zip(table.factors, row, strict=True):
            if quantity:
                yield Holding(member=member, instrument=factor, quantity=quantity)


def _portfolio(book: HoldingTable, currency: str | None) -> ImportedHoldings:
    names = list(dict.fromkeys(member for member, _, _ in book.holdings))
    require_at_most(len(names), MAX_MEMBERS, "members")
    require_at_most(len(book.contracts), MAX_INSTRUMENTS, "instruments")
    require_at_most(len(book.holdings), MAX_HOLDINGS, "holdings")
    holdings = [
        {"member": member, "instrument": book.contracts[at].name, "quantity": quantity}
        for member, at, quantity in book.holdings
    ]
    instruments = [_instrument(contract, currency) for contract in book.contracts]
    return ImportedHoldings.model_validate({"names": names, "holdings": holdings, "instruments": instruments})


def _instrument(contract: Contract, currency: str | None) -> dict[str, Any]:
    """A future has a price of its own, which follows its underlying."""
    fields: dict[str, Any] = {"name": contract.name, "type": contract.type, "multiplier": contract.multiplier}
    fields["price"] = _quote(contract.underlying, contract.price if contract.type == "future" else None) or 1.0
    if contract.currency not in ("", currency):
        fields["fx"] = f"{contract.currency}{currency}"
    if contract.type == "option":
        fields["volatility"] = _quote(contract.volatility_factor, contract.volatility)
        fields |= {name: value for name in _OPTION_FIELDS if (value := getattr(contract, name)) is not None}
    return fields


def _quote(factor: str | None, value: float | None) -> object:
    return value if factor is None else factor if value is None else {"factor": factor, "value": value}
