"""The positions, holdings and trades of several files, joined by member."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np

from msrm.errors import refusal
from msrm.risk.types import Note
from msrm.schemas.common.limits import MAX_FACTORS, MAX_MEMBERS, MAX_NAME_LENGTH
from msrm.schemas.imports.joins.request import (
    HoldingsBook,
    HoldingsPart,
    PositionsBook,
    PositionsPart,
    TradesPart,
    about,
)
from msrm.schemas.portfolio.catalogue import factor_of
from msrm.schemas.portfolio.request import Holding, Instrument, Portfolio
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import NameIndex, fold, group


@dataclass
class Instruments:
    """Those of several files, each once, with where it came from."""

    specs: dict[str, Instrument] = field(default_factory=dict)
    origins: list[str] = field(default_factory=list)

    def add(self, spec: Instrument, origin: str) -> str:
        """Its name, which is changed if another file has given that to other terms."""
        name, count = spec.name, 1
        while (known := self.specs.get(fold(name))) and known != spec.model_copy(update={"name": known.name}):
            count += 1
            name = f"{spec.name[: MAX_NAME_LENGTH - 10]} ({count})"
        if not known:
            self.specs[fold(name)] = spec.model_copy(update={"name": name}) if count > 1 else spec
            self.origins.append(origin)
        return self.specs[fold(name)].name


def origins_in(part: HoldingsPart | TradesPart, count: int) -> list[str]:
    return [f"{part.source}, row {row}" for row in part.rows] if len(part.rows) == count else [part.source] * count


def merged(
    positions: list[tuple[str, PositionsBook]], holdings: list[tuple[list[str], HoldingsBook]], notes: list[Note]
) -> tuple[Portfolio, list[str]]:
    """One portfolio, and the origin of each of its instruments. Each book comes with its own."""
    lists = [book.names for _, book in positions] + [
        list(dict.fromkeys(h.member for h in b.holdings)) for _, b in holdings
    ]
    members, places = group([name for names in lists for name in names])
    factors, columns = group([name for _, book in positions for name in book.factors or ()])
    if len(members) > MAX_MEMBERS or len(factors) > MAX_FACTORS:
        found = f"The files have {len(members)} members and {len(factors)} factors"
        raise refusal("", "too_large", f"{found}, and the limits are {MAX_MEMBERS} and {MAX_FACTORS}. Group them.")
    if shared := [members[place] for place, count in Counter(places).items() if count > 1]:
        message = f"The books of {listing(shared)} in several files were added up. To keep one apart, set account=NAME."
        notes.append(Note("rows_added", message))
    matrix, down, across = None, 0, 0
    for source, book in positions:
        width = len(book.factors or book.positions[0])
        if len(book.positions) != len(book.names) or any(len(row) != width for row in book.positions):
            raise about(source, "size_mismatch", "It needs a position for each member and factor. Import it again.")
        if book.factors is None and len(positions) > 1:
            raise about(source, "missing_name", "Its factors are matched by name, and it has no headings. Add them.")
        block = np.array(book.positions)
        matrix = np.zeros((len(members), len(factors) or width)) if matrix is None else matrix
        np.add.at(
            matrix, np.ix_(places[down : down + len(block)], columns[across : across + width] or range(width)), block
        )
        down, across = down + len(block), across + width
    listed, held = Instruments(), list[Holding]()
    for origins, own in holdings:
        names = {spec.name: listed.add(spec, origin) for spec, origin in zip(own.instruments, origins, strict=True)}
        held += with_names(own.holdings, names)
    portfolio = Portfolio.model_construct(
        names=members,
        positions=None if matrix is None else matrix.tolist(),
        factors=factors or None,
        holdings=held if holdings else None,
        instruments=list(listed.specs.values()) if holdings else None,
    )
    return portfolio, listed.origins


def with_names(holdings: list[Holding], names: dict[str, str]) -> list[Holding]:
    changed = {old: new for old, new in names.items() if old != new}
    return [
        h.model_copy(update={"instrument": changed[h.instrument]}) if h.instrument in changed else h for h in holdings
    ]


def snapshots(positions: list[PositionsPart], holdings: list[HoldingsPart]) -> Iterator[tuple[str, Portfolio]]:
    """At each date of any file, once all have begun, the last book of each. A file without dates always counts."""
    parts: list[PositionsPart | HoldingsPart] = [*positions, *holdings]
    starts = {id(part): [book.start for book in part.portfolios] for part in parts if part.portfolios}
    first = max((days[0] for days in starts.values()), default="")

    def place(part: PositionsPart | HoldingsPart, day: str) -> int:
        return bisect_right(starts[id(part)], day) - 1

    for day in sorted({day for days in starts.values() for day in days if day >= first}):
        linear = [(p.source, p.portfolios[place(p, day)].portfolio if p.portfolios else p.portfolio) for p in positions]
        books = [
            part.portfolios[place(part, day)].portfolio if part.portfolios else part.portfolio for part in holdings
        ]
        yield day, merged(linear, [([""] * len(book.instruments), book) for book in books], [])[0]


def with_trades(
    portfolio: Portfolio, origins: list[str], parts: list[TradesPart], notes: list[Note]
) -> tuple[Portfolio, list[str], list[tuple[str, list[Holding]]]]:
    """The portfolio with whatever the trades need and nobody holds, its instruments' origins, and the sets of trades.

    A trade in a contract of the book takes the book's terms, so that one which closes a holding leaves nothing.
    """
    own = portfolio.instruments or []
    listed, sets = Instruments({fold(spec.name): spec for spec in own}), []
    by_terms = {contract_of(spec): spec for spec in reversed(own)}
    for part in parts:
        names = {}
        for spec, origin in zip(part.instruments, origins_in(part, len(part.instruments)), strict=True):
            known = listed.specs.get(fold(spec.name)) or by_terms.get(contract_of(spec))
            named_only = known and spec.type == "asset" and known.type != "asset"
            same = known and (spec.type, contract_of(spec)) == (known.type, contract_of(known))
            same = same and known and spec.multiplier in (1, known.multiplier) and spec.fx in (1, known.fx)
            names[spec.name] = known.name if known and (named_only or same) else listed.add(spec, origin)
        sets += [(each.name, part.source, with_names(each.trades, names)) for each in part.what_if]
    counts = Counter(name for name, _, _ in sets)
    what_if = [
        (f"{source}: {name}"[-MAX_NAME_LENGTH:] if counts[name] > 1 else name, each) for name, source, each in sets
    ]
    added = list(listed.specs.values())[len(listed.specs) - len(listed.origins) :]
    changes: dict[str, object] = {"instruments": [*own, *added]} if added else {}
    known_names = NameIndex([*(portfolio.factors or ()), *(spec.name for spec in (*own, *added))])
    new = group([t.instrument for _, each in what_if for t in each if known_names.find(t.instrument) is None])[0]
    if (
        new
        and portfolio.names
        and (portfolio.factors or portfolio.holdings)
        and (portfolio.factors or not portfolio.positions)
    ):
        if portfolio.holdings:
            message = f"The trades in {listing(new)} are amounts of money. If they count shares, set layout=holdings."
            notes.append(Note("terms_assumed", message))
        rows = [[]] * len(portfolio.names) if portfolio.positions is None else portfolio.positions
        changes |= {
            "factors": [*(portfolio.factors or ()), *new],
            "positions": [[*row, *[0.0] * len(new)] for row in rows],
        }
    return portfolio.model_copy(update=changes), [*origins, *listed.origins], what_if


def contract_of(spec: Instrument) -> Hashable:
    """What makes two options one, whatever they are called."""
    return (factor_of(spec.price), spec.kind, spec.strike, spec.expiry) if spec.type == "option" else fold(spec.name)
