"""Who holds what, by name. It becomes a book once it meets the entries of a model."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse

from msrm.errors import Fault, all_of, refusal
from msrm.risk.books.base import Book, Positions
from msrm.risk.books.holdings import book_of
from msrm.risk.types import Floats, Ints
from msrm.schemas.common.base import rectangle, require_distinct, require_length
from msrm.schemas.common.limits import MAX_MAGNITUDE, MAX_MEMBERS
from msrm.schemas.common.names import ABSENT, newcomers, places, require_paired
from msrm.schemas.models.source import ModelSource
from msrm.schemas.portfolio.catalogue import DAYS_A_YEAR, QUOTE_FIELDS, Catalogue, build_catalogue
from msrm.schemas.portfolio.request import Holding, Market, Portfolio
from msrm.tables.cells.labels import NameIndex

# Looking for a likely name reads them all, so only the first few faults get one.
_SUGGESTIONS = 5


@dataclass(frozen=True)
class Ledger:
    """`positions` is members by `factors`, or by the model's entries where neither is named. `quantities` is members by
    the catalogue's instruments. `factors_at` points to the names of the factors, and `pointer` to the portfolio."""

    members: list[str]
    factors: list[str] | None
    positions: Floats
    catalogue: Catalogue
    quantities: sparse.csr_array
    market: Market
    days: float
    pointer: str
    factors_at: str

    @property
    def held(self) -> Ints:
        """The catalogue's rows of which some member holds more or less than nothing."""
        return np.unique(self.quantities.indices[self.quantities.data != 0]).astype(np.int64)

    def book(self, source: ModelSource, where: str = "`model.names`") -> Book:
        """On the rows of this model, whose names a refusal calls `where`. It lists every bad instrument held."""
        matrix = self.positions
        if self.factors is not None and self.factors != source.names:
            held = np.asarray(matrix.any(axis=0))  # A factor that nobody holds needs no model.
            columns = require_paired(self.factors, source.names or [], self.factors_at, where, held)
            matrix = np.zeros((len(matrix), source.size))
            matrix[:, columns[held]] = self.positions[:, held]
        positions = Positions(-source.sign * matrix)
        if not self.quantities.nnz:
            return positions
        columns = places(self.catalogue.factors, source.names or [])
        if faults := list(self._faults(columns, source.names or [], where)):
            raise all_of(faults)
        table = self.catalogue.table.on_factors(np.append(columns, 0), source.sign)
        if (size := float((abs(self.quantities) @ table.size).max())) > MAX_MAGNITUDE:
            message = f"A member's holdings come to {size:.2g}, and the limit is {MAX_MAGNITUDE:g}. Change the units."
            raise refusal(f"{self.pointer}/holdings", "out_of_range", message)
        return book_of(positions, table, self.quantities, self.days / DAYS_A_YEAR)

    def _faults(self, columns: Ints, known: list[str], where: str) -> Iterator[Fault]:
        catalogue, held, index = self.catalogue, self.held, NameIndex(known)
        unknown = (catalogue.table.slope != 0) & (np.append(columns, 0)[catalogue.table.factor] == ABSENT)
        bad = unknown.any(axis=1)
        bad[list(catalogue.faults)] = True
        for count, row in enumerate(held[bad[held]].tolist()):
            if row in catalogue.faults:
                yield catalogue.faults[row]
                continue
            which = int(unknown[row].argmax())
            name, field = catalogue.factors[catalogue.table.factor[row, which]], QUOTE_FIELDS[which]
            message = (
                f"{catalogue.specs[row].name!r} takes its {field} from {name!r}, which is not in {where}. Add it "
                "there, or let the quote follow a proxy that is."
            )
            guess = index.suggestion(name) if count < _SUGGESTIONS else ""
            yield Fault(f"{catalogue.pointers[row]}/{field}", "unknown_name", message + guess)

    def of_trades(self, trades: Sequence[Holding], pointer: str) -> Self:
        """The ledger of these trades alone, on the members here and then any new ones."""
        members = self.members + newcomers([trade.member for trade in trades], self.members)
        _check_members(len(members), pointer)
        names, amounts = [trade.instrument for trade in trades], np.array([trade.quantity for trade in trades])
        rows = places([trade.member for trade in trades], members)
        instruments, factors = places(names, self.catalogue.names), places(names, self.factors or [])
        if len(unknown := np.flatnonzero((instruments == ABSENT) & (factors == ABSENT))):
            known = self.catalogue.names + (self.factors or [])
            raise all_of(_unknown(trades, unknown, "instrument", known, "`instruments` or `factors`", pointer))
        linear, positions = instruments == ABSENT, np.zeros((len(members), self.positions.shape[1]))
        np.add.at(positions, (rows[linear], factors[linear]), amounts[linear])
        quantities = _summed(
            amounts[~linear], rows[~linear], instruments[~linear], (len(members), len(self.catalogue.specs))
        )
        return replace(self, members=members, positions=positions, quantities=quantities)

    def plus(self, trades: "Ledger") -> Self:
        """With the trades that `of_trades` gave."""
        positions, quantities = trades.positions.copy(), self.quantities.copy()
        positions[: len(self.positions)] += self.positions
        quantities.resize(trades.quantities.shape)
        return replace(self, members=trades.members, positions=positions, quantities=quantities + trades.quantities)


def build_ledger(
    portfolio: Portfolio,
    entries: list[str] | None,
    size: int | None,
    horizon: int,
    pointer: str,
    also: Sequence[str] = (),
    of_another_day: bool = False,
) -> Ledger:
    """For a model with `size` entries of these names, if there is one. `also` names instruments that may be traded."""
    for field in ("names", "factors"):
        require_distinct(getattr(portfolio, field) or [], f"{pointer}/{field}")
    holdings, market = portfolio.holdings or [], portfolio.market or Market()
    holders = [holding.member for holding in holdings]
    members = portfolio.names or newcomers(holders, [])
    factors, positions = _positions(portfolio, members, entries, size, pointer)
    members = members or (factors if portfolio.positions is None else None) or _numbered(len(positions))
    _check_members(len(members), pointer if holdings else pointer.removesuffix("portfolio") + "model")
    if portfolio.names:
        require_length(len(members), len(positions), f"{pointer}/names", "one for each member")
    elif len(members) != len(positions):
        message = (
            "The rows of `positions` are not the members of `holdings`. List every member, in the order of the rows."
        )
        raise refusal(f"{pointer}/names", "missing_field", message)
    if entries and len(odd := np.flatnonzero(places(market.absolute, [*market.levels, *entries]) == ABSENT)):
        name = market.absolute[odd[0]]
        message = f"{name!r} is no factor of the model or of `market.levels`. Correct it, or remove it."
        raise refusal(
            f"{pointer}/market/absolute/{odd[0]}", "unknown_name", message + NameIndex(entries).suggestion(name)
        )
    factors_at = f"{pointer}/{'names' if portfolio.positions is None else 'factors'}"
    days = horizon if market.days is None else market.days
    if not (holdings or also):
        return Ledger(members, factors, positions, *_no_holdings(len(members)), market, days, pointer, factors_at)

    listed, amounts = (
        portfolio.instruments or [],
        np.array([holding.quantity for holding in holdings], dtype=np.float64),
    )
    known = [instrument.name for instrument in listed]
    rows, columns = places(holders, members), places([holding.instrument for holding in holdings], known)
    strangers, unlisted = np.flatnonzero(rows == ABSENT), np.flatnonzero((columns == ABSENT) & (amounts != 0))
    wanted = np.setdiff1d(np.append(columns[amounts != 0], places(also, known)), ABSENT)
    catalogue = build_catalogue(listed, wanted, market, pointer, of_another_day)
    _mark_repeated(catalogue, known)
    if len(strangers) or len(unlisted):
        at, bad = f"{pointer}/holdings", sorted(catalogue.faults)
        faults = [*_unknown(holdings, strangers, "member", members, "`names`", at)]
        faults += _unknown(holdings, unlisted, "instrument", known, "`instruments`", at)
        raise all_of([*faults, *(catalogue.faults[row] for row in bad if wanted[row] in columns)])
    real = amounts != 0
    quantities = _summed(amounts[real], rows[real], np.searchsorted(wanted, columns[real]), (len(members), len(wanted)))
    return Ledger(members, factors, positions, catalogue, quantities, market, days, pointer, factors_at)


@lru_cache(maxsize=16)
def _no_holdings(members: int) -> tuple[Catalogue, sparse.csr_array]:
    """Shared, since making them would cost a backtest of daily positions as much as its forecasts."""
    return build_catalogue([], np.zeros(0, np.int64), Market(), ""), sparse.csr_array((members, 0))


def _positions(
    portfolio: Portfolio, members: list[str], entries: list[str] | None, size: int | None, pointer: str
) -> tuple[list[str] | None, Floats]:
    """The names of the columns, and the matrix."""
    if portfolio.positions is not None:
        positions, at = rectangle(portfolio.positions, f"{pointer}/positions"), f"{pointer}/positions/0"
        if portfolio.factors is not None:
            require_length(positions.shape[1], len(portfolio.factors), at, "one for each name in `factors`")
        if size and portfolio.factors in (None, entries):
            reason = "one for each factor of the model, or name both sides with `portfolio.factors` and `model.names`"
            require_length(positions.shape[1], size, at, reason)
        return portfolio.factors or entries, positions
    if portfolio.factors is not None:
        message = "`factors` names the columns of `positions`, which is missing. Add positions, or drop factors."
        raise refusal(f"{pointer}/factors", "factors_without_positions", message)
    if portfolio.holdings is not None or not size:
        if size and not members:
            raise refusal(
                f"{pointer}/holdings", "too_small", "The portfolio has no members. Give `holdings` or `names`."
            )
        return [], np.zeros((len(members), 0))
    if portfolio.instruments:
        message = "There are `instruments`, and nobody holds any. Add `holdings`, which may be empty, or drop them."
        raise refusal(f"{pointer}/holdings", "missing_field", message)
    # The model describes the members themselves.
    return portfolio.names or entries, np.eye(size if members in ([], entries) else len(members))


def _numbered(count: int) -> list[str]:
    return [f"member_{index + 1}" for index in range(count)]


def _check_members(count: int, pointer: str) -> None:
    if count > MAX_MEMBERS:
        message = f"These are {count} members, and the limit is {MAX_MEMBERS}. Group them into fewer."
        raise refusal(pointer, "too_large", message)


def _summed(amounts: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((amounts.astype(np.float64), (rows, columns)), shape=shape)


def _mark_repeated(catalogue: Catalogue, known: list[str]) -> None:
    counts = Counter(known)
    for row, spec in enumerate(catalogue.specs if len(counts) < len(known) else ()):
        if counts[spec.name] > 1:
            message = (
                f"{counts[spec.name]} instruments are called {spec.name!r}. Names must differ: rename or remove one."
            )
            catalogue.faults[row] = Fault(f"{catalogue.pointers[row]}/name", "duplicate_name", message)


def _unknown(
    holdings: Sequence[Holding], rows: Ints, field: str, known: list[str], where: str, pointer: str
) -> Iterator[Fault]:
    index = NameIndex(known)
    for count, row in enumerate(rows.tolist()):
        name = getattr(holdings[row], field)
        message = f"The {field} {name!r} is not in the portfolio's {where}. Add it there, or correct it here."
        guess = index.suggestion(name) if count < _SUGGESTIONS else ""
        yield Fault(f"{pointer}/{row}/{field}", "unknown_name", message + guess)
