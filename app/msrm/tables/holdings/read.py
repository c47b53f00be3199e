"""From a file to who holds how much of which contract."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from msrm.risk.types import Floats
from msrm.tables.cells.currencies import CODES, currency
from msrm.tables.cells.grid import Cell, listing
from msrm.tables.cells.labels import Heading, fold, group, label, renamed
from msrm.tables.cells.numbers import is_blank, is_dash
from msrm.tables.cells.sides import sign_of
from msrm.tables.errors import FileError, FileErrors, choice
from msrm.tables.holdings.columns import HoldingColumns, holding_columns
from msrm.tables.holdings.contract import NORMAL, Contract, HoldingRow
from msrm.tables.holdings.terms import Terms, read_terms
from msrm.tables.positions.book import BookTable
from msrm.tables.positions.rows import VALUATION, names_in, one_member, signed, wrong_side
from msrm.tables.structure.currencies import note_currencies
from msrm.tables.structure.roles import having
from msrm.tables.structure.subtotals import subtotal_rows
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.totals import long_total_rows
from msrm.tables.structure.unread import note_headings, note_unread

# These follow from the terms.
_DERIVED = Heading(rf"{VALUATION.pattern}|delta|gamma|vega|theta|weight|(underlying|spot) (price|px|level)")
_NOTHING = Contract("cash", "asset", None, "", 1.0)
_ASSUMED = {
    "multiplier": "These futures or options state no multiplier, and were given 1. If that is wrong, add a column",
    "type": (
        "These may be derivatives, but have no type that is known here, and were read as so much of their underlying. "
        "If that is wrong, give them the type Call, Put or Future"
    ),
    "bond": "These bonds were read as so many times their price. If that is per 100 of face, give a multiplier of 0.01",
    "volatility_fixed": (
        "These options' volatilities follow no factor and so never move, which understates a seller's risk. Set "
        "volatility_factor to a series of the prices, such as VIX"
    ),
    "volatility_level": (
        "These options give no volatility or premium, and take the level of their volatility's factor, whatever their "
        "strike. Add a column of either"
    ),
    "currency": "These state no currency, and were taken to be in the one of the report",
}


@dataclass(frozen=True)
class Defaults:
    """What the user said of every row that does not say otherwise. `currency` is that of the report."""

    currency: str | None = None
    volatility_factor: str | None = None
    rate: float | None = None
    dividend_yield: float | None = None
    exercise: str | None = None
    percent: bool | None = None


@dataclass(frozen=True)
class HoldingTable:
    """`holdings` are a member, a place among `contracts` and a quantity. `rows` has each contract's first row."""

    holdings: list[tuple[str, int, float]]
    contracts: list[Contract]
    rows: list[int]


def read_holdings(book: BookTable, defaults: Defaults) -> tuple[dict[str, HoldingTable], str | None]:
    """Each snapshot or set of trades, as for positions, and the currency of the report."""
    table, options = book.table, book.options
    columns = holding_columns(table, options)
    terms, quantities, rows, faults = _quantities(table, columns, book, defaults)
    member = columns.member or one_member(table, options.account)
    contracts: dict[int, Contract] = {}
    assumed: dict[str, list[int]] = defaultdict(list)
    # Many members hold one contract, which is worked out once.
    described = [*columns.types, *(c for role, c in columns.terms.items() if role not in ("quantity", "minus"))]
    keys = list(zip(*(column.cells for column in described), strict=True))
    known: dict[tuple[Cell, ...], tuple[Contract, list[str]]] = {}
    unnamed = {cell for cell in set(member.cells) if is_blank(cell)}
    for row in rows:
        try:
            if member.cells[row] in unnamed:
                raise FileError("", "missing_cell", f"{table.place(row, member)} is empty. Repeat each member's name.")
            if keys[row] not in known:
                kinds: list[str] = []
                contract = HoldingRow(table, columns, terms, row, kinds.append).contract()
                known[keys[row]] = _completed(contract, defaults, options.trades, table.rows[row], kinds.append), kinds
            contracts[row], kinds = known[keys[row]]
            for kind in kinds:
                assumed[kind].append(table.rows[row])
        except FileError as fault:
            faults.setdefault(row, fault)
    _report(table, faults)
    if not (rows := [row for row in contracts if row not in faults]):
        raise FileError("", "no_data", "No row holds a quantity other than 0. Check the file, and the quantity option.")
    names = Column(
        -2, "instrument", [contracts[row].name if row in contracts else "" for row in range(len(quantities))]
    )
    rows = sorted(set(rows) - subtotal_rows(table, rows, [member, names], quantities, options.totals))
    held = _spelled_alike([contracts[row] for row in rows], table, options.rename)
    report = _reporting_currency(table, held, [table.rows[row] for row in rows], defaults, assumed)
    if "price" in columns.terms and "currency" not in columns.terms:
        note_currencies(table, columns.terms["price"], rows, ", or add a column of currencies")
    if options.trades:
        assumed.pop("currency", None)
    for kind, lines in assumed.items():
        message = f"{_ASSUMED[kind]}. They are in rows {listing(lines, 6)}."
        table.reading.note("volatility_fixed" if kind == "volatility_fixed" else "terms_assumed", message)
    if not (options.trades or any(contract.type == "option" for contract in held)):
        given = {name: getattr(defaults, name) for name in ("volatility_factor", "rate", "dividend_yield", "exercise")}
        table.reading.note_unused("the file holds no options", **given)
    members, down = names_in(table, member, rows)
    books, idle = {}, _closed_out(member, columns.name, quantities)
    for name, part in book.parts(rows, down, lambda at: (down[at], held[at].name), idle).items():
        first: dict[Contract, int] = {}
        for at in part:
            first.setdefault(held[at], table.rows[rows[at]])
        places = {contract: place for place, contract in enumerate(first)}
        holdings = [(members[down[at]], places[held[at]], float(quantities[rows[at]])) for at in part]
        if not part:  # A portfolio needs a holding.
            first, holdings = {_NOTHING: table.rows[-1]}, [(each, 0, 0.0) for each in members]
        books[name] = HoldingTable(holdings, _named_apart(first, table), list(first.values()))
    note_headings(table, [] if "minus" in columns.terms else [columns.terms["quantity"]])
    remedies = ["member=COLUMN, strike=COLUMN and the like for those", *options.remedies]
    note_unread(table, [column for column in table.columns if column.name in _DERIVED], remedies)
    return books, report


def _quantities(
    table: Table, columns: HoldingColumns, book: BookTable, defaults: Defaults
) -> tuple[Terms, Floats, list[int], dict[int, FileError]]:
    """The terms, the signed quantities, the rows that hold something, and the faults so far."""
    model, column = columns.terms.get("distribution"), columns.terms["quantity"]
    normal = np.array([cell in NORMAL for cell in model.cells]) if model else np.zeros(len(table.rows), np.bool_)
    terms = read_terms(table, columns.terms, normal, defaults.percent, book.options.period.order)
    quantities = np.array(terms.numbers["quantity"])
    quantities[[row for row in np.flatnonzero(np.isnan(quantities)).tolist() if is_dash(column.cells[row])]] = 0
    name = columns.name
    members = columns.member or replace(name, cells=[""] * len(quantities))
    if {"symbol", "underlying"} <= columns.terms.keys():
        name = replace(name, cells=[a or b for a, b in zip(name.cells, columns.terms["underlying"].cells, strict=True)])
    sums = long_total_rows(table, members, name, quantities[:, None], book.options.totals)
    unread = {row for row, role in terms.faults if role in ("quantity", "minus")}
    rows = [row for row in range(len(quantities)) if row not in sums and (quantities[row] != 0 or row in unread)]
    faults = {}
    for row in rows:
        if fault := terms.faults.get((row, "quantity")) or terms.faults.get((row, "minus")):
            faults[row] = fault
        elif math.isnan(quantities[row]):
            faults[row] = FileError("", "missing_cell", f"{table.place(row, column)} has no value. Fill it in.")
    rows = [row for row in rows if row not in faults]
    sides = {column: rows for column in having(table.columns, "side") if not table.is_used(column)}
    for column in columns.types:  # Such as Short put. A lone S is a share.
        sided = {cell for cell in set(column.cells) if len(label(cell)) > 1 and sign_of(cell)}
        sides[column] = [row for row in rows if column.cells[row] in sided]
    for side, own in sides.items():
        if own:
            quantities[own], wrong = signed(table, side, own, quantities[own])
            faults |= {own[at]: wrong_side(table, side, own[at]) for at in np.flatnonzero(wrong).tolist()}
    return terms, quantities, rows, faults


def _closed_out(member: Column, name: Column, quantities: Floats) -> list[int]:
    """The rows with none of what another row holds. A date with only such rows is a snapshot, as others need not be."""
    if not (zeros := np.flatnonzero(quantities == 0).tolist()):
        return []
    keys = list(zip(member.places, name.places, strict=True))
    held = set(compress(keys, np.abs(quantities) > 0))
    return [row for row in zeros if keys[row] in held]


def _completed(
    contract: Contract, defaults: Defaults, trade: bool, line: int, assume: Callable[[str], None]
) -> Contract:
    """A `trade` may be in a contract of the book, which has its terms."""
    if contract.currency and contract.currency not in CODES:
        raise FileError(
            "", "unknown_name", f"Row {line} has the currency {contract.currency!r}. Write a code such as EUR."
        )
    if contract.type != "option":
        return contract
    contract = contract._replace(
        volatility_factor=contract.volatility_factor or defaults.volatility_factor,
        rate=defaults.rate if contract.rate is None else contract.rate,
        dividend_yield=defaults.dividend_yield if contract.dividend_yield is None else contract.dividend_yield,
        exercise=contract.exercise or defaults.exercise,
    )
    quoted = contract.volatility is not None or contract.premium is not None
    if not (quoted or contract.volatility_factor or trade):
        message = f"Row {line} ({contract.name!r}) has no volatility and no premium. Add one, or set volatility_factor."
        raise FileError("", "missing_cell", message)
    if quoted != bool(contract.volatility_factor) and (quoted or not trade):
        assume("volatility_fixed" if quoted else "volatility_level")
    return contract


def _report(table: Table, faults: dict[int, FileError]) -> None:
    """Every bad row at once, since a real book has many."""
    gaps = [row for row in sorted(faults) if faults[row].code == "missing_cell"]
    if gaps and table.reading.missing != "refuse":
        lines = listing(table.rows[row] for row in gaps)
        table.reading.note("missing_cells", f"{faults[gaps[0]]} Such rows were left out, with their risk: {lines}.")
    elif gaps:
        drop = choice("Leave out the rows with a gap", missing="drop")
        faults[gaps[0]] = FileError("missing", "missing_cell", f"{faults[gaps[0]]} See also missing=drop.", [drop])
    if bad := [
        row for row in sorted(faults) if table.reading.missing == "refuse" or faults[row].code != "missing_cell"
    ]:
        raise FileErrors([faults[row] for row in bad])


def _spelled_alike(contracts: list[Contract], table: Table, rename: Sequence[str]) -> list[Contract]:
    """With one spelling of each factor, and the user's other names for them."""
    unique = list(dict.fromkeys(contracts))
    written = [name for each in unique for name in (each.underlying, each.volatility_factor) if name]
    factors, places = group(written)
    factors = table.checked(renamed(factors, rename))
    names: dict[str | None, str] = {name: factors[place] for name, place in zip(written, places, strict=True)}
    spellings, places = group([each.name for each in unique])
    alike = {
        each: each._replace(
            name=spellings[place],
            underlying=names.get(each.underlying),
            volatility_factor=names.get(each.volatility_factor),
        )
        for each, place in zip(unique, places, strict=True)
    }
    return [alike[each] for each in contracts]


def _reporting_currency(
    table: Table, contracts: list[Contract], lines: list[int], defaults: Defaults, assumed: dict[str, list[int]]
) -> str | None:
    stated = sorted({contract.currency for contract in contracts} - {""})
    if defaults.currency is None and len(stated) > 1:
        message = (
            f"The holdings are in {listing(stated)}. Say in which to report, by currency={stated[-1]} or the command's "
            "--currency. Each other then finds its rate among the prices."
        )
        raise FileError("currency", "mixed_currencies", message, [choice(f"Report in {c}", currency=c) for c in stated])
    report = currency(defaults.currency)[0] if defaults.currency else next(iter(stated), None)
    unstated = [line for line, contract in zip(lines, contracts, strict=True) if not contract.currency]
    if unstated and (set(stated) - {report} or (report and not stated)):
        assumed["currency"] = unstated
    if any(currency(cell)[1] < 1 for c in table.columns if table.is_used(c, "currency") for cell in set(c.cells)):
        message = "Some holdings are in pence, or other hundredths, so their series of prices must be too."
        table.reading.note("pence_converted", f"{message} Their values were divided by 100.")
    return report


def _named_apart(rows: dict[Contract, int], table: Table) -> list[Contract]:
    """Two rows may give one contract different terms, such as each member's own volatility."""
    seen: set[str] = set()
    contracts = []
    for contract, row in rows.items():
        name = contract.name[: table.reading.max_name_length - len(" (row 1048576)")]
        contracts.append(contract._replace(name=f"{name} (row {row})" if fold(name) in seen else name))
        seen.add(fold(name))
    return contracts
