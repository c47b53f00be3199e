"""The causes `positions` and `market`: who holds what on one day, at the prices of another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from msrm.risk.books.instruments import VOLATILITY
from msrm.risk.types import Floats
from msrm.schemas.common.names import ABSENT, paired, places
from msrm.schemas.explanation.side import Side, clash
from msrm.schemas.portfolio.catalogue import factor_of
from msrm.schemas.portfolio.request import Holding, Instrument, Market, MovingQuote, OptionInstrument, Portfolio

T = TypeVar("T")
# A member's positions by factor, and its quantities by instrument.
Account = tuple[dict[str, float], dict[str, float]]


def accounts(side: Side) -> dict[str, Account]:
    """By member. Repeats are added up, and what comes to nothing is left out."""
    ledger, found = side.members.ledger, {}
    factors = side.factors if ledger.factors is None else ledger.factors
    instruments, rows = ledger.catalogue.names, ledger.quantities.tolil()
    for row, member in enumerate(ledger.members):
        positions = dict(zip(factors, ledger.positions[row].tolist(), strict=True))
        quantities = {
            instruments[column]: amount for column, amount in zip(rows.rows[row], rows.data[row], strict=True)
        }
        found[member] = {k: v for k, v in positions.items() if v}, {k: v for k, v in quantities.items() if v}
    return found


def traders(before: dict[str, Account], after: dict[str, Account]) -> list[str]:
    """The members whose accounts differ: those of `after`, and then those that left."""
    earlier: list[Account] = [*before.values(), ({}, {})]
    found = paired(list(after), list(before)).tolist()
    left = [name for place, name in enumerate(before) if place not in found and any(before[name])]
    return [name for name, place in zip(after, found, strict=True) if after[name] != earlier[place]] + left


def with_member(others: dict[str, Account], own: dict[str, Account], member: str) -> dict[str, Account]:
    """The first accounts, with this member's as the second have it: it may be absent from either."""

    def spelled(names: dict[str, Account]) -> str | None:
        (place,) = places([member], list(names))
        return None if place == ABSENT else list(names)[place]

    old, new = spelled(others), spelled(own)
    if new is None:
        return {name: account for name, account in others.items() if name != old}
    return others | {old or new: own[new]}


@dataclass(frozen=True)
class Prices:
    """A market, with the instruments that either side holds."""

    market: Market
    instruments: dict[str, Instrument]

    def portfolio(self, held: dict[str, Account], factors: list[str]) -> Portfolio:
        """Its positions are on the `factors` of a model, which has all that are held."""
        positions: Floats = np.zeros((len(held), len(factors)))
        for row, (amounts, _) in enumerate(held.values()):
            positions[row, places(list(amounts), factors)] = list(amounts.values())
        holdings = [
            Holding.model_construct(member=member, instrument=instrument, quantity=quantity)
            for member, (_, quantities) in held.items()
            for instrument, quantity in quantities.items()
        ]
        fields = {"names": list(held), "factors": factors, "positions": positions, "holdings": holdings}
        return Portfolio().model_copy(
            update=fields | {"instruments": [*self.instruments.values()], "market": self.market}
        )


def prices(own: Side, other: Side) -> Prices:
    """What only the other side knows is taken from it."""
    ours, theirs = own.members.ledger.market, other.members.ledger.market
    _require_same_absolute(own, other)
    market = Market.model_construct(
        date=ours.date or theirs.date,
        levels=_joined(ours.levels, theirs.levels),
        absolute=sorted({*ours.absolute, *theirs.absolute}),
        days=ours.days,
    )
    return Prices(market, _joined(_instruments(own), _instruments(other)))


def _joined(ours: dict[str, T], theirs: dict[str, T]) -> dict[str, T]:
    new = paired(list(theirs), list(ours)) == ABSENT
    return dict(
        sorted((ours | {name: theirs[name] for name, absent in zip(theirs, new, strict=True) if absent}).items())
    )


def _instruments(side: Side) -> dict[str, Instrument]:
    """A premium means something only in its own market, so it is replaced by the volatility that it implies there."""
    catalogue, found = side.members.ledger.catalogue, {}
    for row, spec in enumerate(catalogue.specs):
        if (fault := catalogue.faults.get(row)) and fault.code != "expired":
            continue
        if isinstance(spec, OptionInstrument) and (spec.premium is not None or fault):
            value, quote = float(catalogue.table.quote[row, VOLATILITY]), spec.volatility
            beta = quote.beta if isinstance(quote, MovingQuote) else 1
            moving = MovingQuote(factor=factor, value=value, beta=beta) if (factor := factor_of(quote)) else value
            spec = spec.model_copy(update={"premium": None, "volatility": moving})
        found[spec.name] = spec
    return found


def _require_same_absolute(own: Side, other: Side) -> None:
    def quoted(side: Side) -> Sequence[str]:
        return side.members.ledger.catalogue.factors

    ours, theirs = own.members.ledger.market.absolute, other.members.ledger.market.absolute
    for name in ours:
        if places([name], theirs)[0] == ABSENT and places([name], quoted(other))[0] != ABSENT:
            raise clash(
                "/portfolio/market/absolute", f"Make the changes of {name!r} differences in both, or in neither."
            )
