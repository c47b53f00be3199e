"""A command's books, prices and scenarios, each read in the light of the others, and then joined."""

import argparse
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from msrm.cli.session import Session
from msrm.client.calls import held_factors
from msrm.errors import ProblemError, refusal
from msrm.risk.types import Floats
from msrm.schemas.common.base import Caveat
from msrm.schemas.imports.joins.request import JoinRequest
from msrm.schemas.imports.joins.translate import join
from msrm.schemas.imports.reply import JoinReply
from msrm.schemas.wire.parsing import validate
from msrm.tables.cells.contracts import MULTIPLIER
from msrm.tables.cells.quotes import CLOSING, quote_field
from msrm.tables.errors import as_list

# Few returns are typically larger, and few gains of one share smaller.
_TYPICAL_RETURN = 0.1
# What a file of trades takes over from the first file of holdings.
_SHARED = ("volatility_factor", "rate", "dividend_yield", "exercise")


@dataclass
class _File:
    """A file that follows a flag, with its options as NAME=VALUE, and once it is read, its reply."""

    kind: str
    name: str
    options: list[str]
    body: bytes
    reply: Any = None
    warnings: list[Caveat] = field(default_factory=list)

    def option(self, name: str) -> str | None:
        return next((each.partition("=")[2] for each in self.options if each.partition("=")[0] == name), None)

    def read(self, session: Session, **defaults: str | None) -> None:
        """With these options too, unless the user gave them. The warnings of an earlier reading are withdrawn."""
        added = [f"{name}={value}" for name, value in defaults.items() if value and self.option(name) is None]
        kept = [each for each in session.warnings if not any(each is own for own in self.warnings)]
        session.warnings[:] = kept
        self.reply = session.read(self.kind, self.name, [*self.options, *added], self.body)
        self.warnings = session.warnings[len(kept) :]

    def warns(self, code: str) -> bool:
        return any(each.code == code for each in self.warnings)

    @cached_property
    def data(self) -> Floats:
        """A file's scenarios, which go through the checks of a request fastest as an array."""
        return np.array(self.reply.model.data)

    def part(self) -> dict[str, Any]:
        model = {"model": {**dict(self.reply.model), "data": self.data}} if self.kind == "scenarios" else {}
        return {**dict(self.reply), **model, "source": self.name}


def read_files(arguments: argparse.Namespace, session: Session, portfolio: Any) -> JoinReply:
    """`portfolio` is the request's own, which positions or holdings replace."""

    def files(flag: str, kind: str) -> list[_File]:
        return [_File(kind, name, options, session.content(name)) for name, *options in vars(arguments)[flag] or ()]

    positions, holdings, trades = (
        files("positions", "positions"),
        files("holdings", "holdings"),
        files("what_if", "trades"),
    )
    prices, scenarios, stress = (files(flag, "scenarios") for flag in ("prices", "scenarios", "stress"))
    for flag, file in (*(("--scenarios", each) for each in scenarios), *(("--stress", each) for each in stress)):
        if file.option("values") is None:
            message = f"Say what they are: {flag} {file.name} values=gains (P&L, returns), or values=losses."
            raise refusal("", "sign_not_stated", message)
    for file in positions:
        file.read(session)
    for file in holdings:
        file.read(session, currency=arguments.currency)
    portfolio = None if positions or holdings else portfolio
    has_instruments = isinstance(portfolio, Mapping) and bool(portfolio.get("instruments"))
    for file in trades:
        linear = positions or (isinstance(portfolio, Mapping) and portfolio.get("positions"))
        _read_trades(
            file, session, holdings, arguments.currency, counts=not linear and bool(holdings or has_instruments)
        )
    held = [
        name for book in (portfolio, *(f.reply for f in positions + holdings + trades)) for name in held_factors(book)
    ]
    for file in prices + scenarios + stress:
        file.read(session, values="prices", held=as_list(dict.fromkeys(held)) if held else None)
    if data := scenarios or prices:
        for file in positions + [each for each in trades if not each.reply.instruments]:
            _suit_size(file, data, session)
    parts = {
        "positions": positions,
        "holdings": holdings,
        "trades": trades,
        "stress": stress,
        "scenarios": prices + scenarios,
    }
    request: dict[str, Any] = {kind: [file.part() for file in given] for kind, given in parts.items()}
    joined = join(validate(JoinRequest, request | {"portfolio": portfolio if trades or has_instruments else None}))
    session.warnings += joined.warnings
    return joined


def _read_trades(file: _File, session: Session, holdings: list[_File], currency: str | None, counts: bool) -> None:
    """Beside holdings alone, a trade `counts` instruments, if its file has one a row."""
    shared = {name: holdings[0].option(name) for name in _SHARED} if holdings else {}
    shared["currency"] = currency or next((each.reply.currency for each in holdings if each.reply.currency), None)
    if counts:
        try:
            return file.read(session, layout="holdings", **shared)
        except ProblemError as problem:
            if file.option("layout") or "underlying" not in problem.faults[0].message:
                raise
    file.read(session)
    if file.reply.instruments and any(shared.values()):
        file.read(session, **shared)


def _suit_size(file: _File, data: list[_File], session: Session) -> None:
    """Make the positions money for returns, or counts for gains per unit, if they are not yet."""
    returns = any(map(_are_returns, data))
    spare = [column for column in file.reply.columns if not column.used]
    counted = any(column.used and column.role == "quantity" for column in file.reply.columns)
    option, headings = "times", []
    if returns and counted and file.warns("counts_not_money"):
        headings = [column.heading for column in spare if quote_field(column.heading) in CLOSING]
    elif not returns and file.warns("value_chosen"):
        option, headings = "quantity", [column.heading for column in spare if column.role == "quantity"]
    chosen = {option: headings[0]} if headings else {}
    # A price moves by the unit, and not by the contract.
    multipliers = [column.heading for column in spare if column.heading in MULTIPLIER]
    if multipliers and not returns and data[0].reply.prices and (chosen or file.warns("multiplier_unused")):
        chosen["times"] = multipliers[0]
    if chosen and file.option("quantity") is None and file.option("times") is None:
        file.read(session, **chosen)
        reason = (
            "returns multiply money" if returns else f"{data[0].name} seems to hold gains per unit, and not returns"
        )
        message = f"{file.name}: It was read with {' '.join(map('='.join, chosen.items()))}, since {reason}."
        session.warnings.append(Caveat(code="size_chosen", message=message))
    used = {column.role: column.heading for column in file.reply.columns if column.used}
    if returns and "quantity" in used and "price" not in used:
        message = (
            f"{file.name}: {used['quantity']!r} multiplies returns, so it was taken as money. If it counts shares, "
            "give the file as --holdings, or value them by changes=at_last_price after the file of prices."
        )
        session.warnings.append(Caveat(code="counts_not_money", message=message))


def _are_returns(file: _File) -> bool:
    if prices := file.reply.prices:
        return not (prices.at_last_price or all(prices.absolute))
    sizes = np.abs(file.data)
    return file.option("percent") == "true" or not sizes.any() or bool(np.median(sizes[sizes > 0]) < _TYPICAL_RETURN)
