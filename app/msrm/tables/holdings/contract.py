"""What one row of a file of holdings is a holding of."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from msrm.tables.cells.contracts import OptionSymbol, names_a_day, option_symbol, type_words
from msrm.tables.cells.currencies import CODES, currency
from msrm.tables.cells.grid import Cell
from msrm.tables.cells.labels import Heading, fold, label
from msrm.tables.cells.numbers import is_blank, is_missing
from msrm.tables.errors import FileError
from msrm.tables.holdings.columns import HoldingColumns
from msrm.tables.holdings.terms import Terms
from msrm.tables.structure.table import Table

# Of every listed option that has a symbol of the OCC's.
_OCC_MULTIPLIER = 100.0
# Vendors write a volatility below this where their own search for one failed.
_LEAST_VOLATILITY = 1e-3
NORMAL = Heading(r"normal|bachelier|n")
_CHOICES = {
    "exercise": {"american": Heading(r"a|am|amer(ican)?|amerikanisch"), "european": Heading(r"e|eu|euro?|europ\w+")},
    "distribution": {"normal": NORMAL, "lognormal": Heading(r"log ?normal|ln|bs|black.*")},
    "on": {"future": Heading(r"f|fut(ures?)?|forward"), "spot": Heading(r"s|spot|cash|index|stock|share|equity|etf")},
}


class Contract(NamedTuple):
    """`underlying` is None for cash. `price` is an asset's or a future's, and `currency` is empty if none is stated."""

    name: str
    type: str
    underlying: str | None
    currency: str
    multiplier: float
    price: float | None = None
    kind: str | None = None
    strike: float | None = None
    expiry: date | None = None
    volatility: float | None = None
    volatility_factor: str | None = None
    premium: float | None = None
    rate: float | None = None
    dividend_yield: float | None = None
    exercise: str | None = None
    distribution: str | None = None
    on: str | None = None


@dataclass(frozen=True)
class HoldingRow:
    """`assumed` takes a word for each kind of thing that the row leaves to be assumed."""

    table: Table
    columns: HoldingColumns
    terms: Terms
    row: int
    assumed: Callable[[str], None]

    def contract(self) -> Contract:
        """A row that is no derivative is an asset."""
        symbol, underlying = self._name("symbol"), self._name("underlying")
        coded = option_symbol(symbol) or option_symbol(underlying) or option_symbol(self._name("description"))
        words = frozenset[str]().union(*(type_words(column.cells[self.row]) for column in self.columns.types))
        code, unit = currency(self._cell("currency"))
        if "other" in words:
            message = (
                "is a derivative that is not priced here. Give it as scenarios of its P&L, and leave it out by where"
            )
            raise self._fault("unsupported_instrument", message)
        if not (symbol or underlying or coded):
            raise self._fault("missing_cell", "names no underlying. Fill it in")
        if coded or words & {"call", "put", "option"} or self._number("strike"):
            return self._option(symbol, underlying, coded, words, code, unit)
        factor = underlying or symbol
        # Exports write 0 for a term that a share does not have.
        multiplier = self._multiplier() if "future" in words or self._cell("multiplier") not in ("0", 0) else None
        if "future" in words:
            cell = self._cell("expiry")
            expiry = self.terms.expiries.get(cell) if names_a_day(cell) else None
            name = symbol if symbol and symbol != factor else f"{factor} future {expiry or label(cell)}".strip()
            price = self._number("price") or self._number("premium")
            if multiplier is None:
                self.assumed("multiplier")
            return Contract(name, "future", factor, code, (multiplier or 1) * unit, price)
        typed = not all(is_missing(column.cells[self.row]) for column in self.columns.types)
        like_cash = factor == code or "cash" in type_words(factor) or ("cash" in words and factor in CODES)
        # CASH and USD are tickers too.
        if like_cash and ("cash" in words or (not typed and self._number("price") in (None, 1))):
            code = next((word for word in re.findall(r"\w+", factor) if word in CODES), code)
            return Contract(f"{code} cash".strip(), "asset", None, code, multiplier or 1)
        expires = self.terms.expiries.get(self._cell("expiry")) and not words & {"bond", "cash"}
        if expires or (not words and (typed or fold(symbol or factor) != fold(factor))):
            self.assumed("type")
        if "bond" in words and multiplier is None:
            self.assumed("bond")
        return Contract(symbol or factor, "asset", factor, code, (multiplier or 1) * unit, self._number("price"))

    def _option(
        self, symbol: str, underlying: str, coded: OptionSymbol | None, words: frozenset[str], code: str, unit: float
    ) -> Contract:
        kinds = words & {"call", "put"} | ({coded.kind} if coded else set())
        strike, expiry = self._number("strike"), self._expiry()
        if coded:
            if len(kinds) > 1 or (strike and not math.isclose(strike, coded.strike, abs_tol=1e-3)):
                raise self._fault("names_differ", "has a strike or a type that is not its symbol's. Correct one")
            strike = coded.strike
            expiry = expiry or (self.terms.expiries.get(coded.expiry) if names_a_day(coded.expiry) else None)
        lacking = [
            what
            for what, known in (("call or put", len(kinds) == 1), ("strike", strike is not None), ("expiry", expiry))
            if not known
        ]
        if lacking:
            raise self._fault(
                "missing_cell", f"is an option, and does not say its {' or its '.join(lacking)}. Add that"
            )
        (kind,), multiplier = kinds, self._multiplier()
        if multiplier is None and not coded:
            self.assumed("multiplier")
        factor = coded.root if coded and (not underlying or option_symbol(underlying)) else underlying or symbol
        spelled = f"{factor} {expiry} {strike:.15g} {kind}"
        name = next((text for text in (symbol, underlying) if text and text != factor), spelled)
        volatility = self._number("volatility")
        volatility = None if volatility is not None and 0 <= volatility < _LEAST_VOLATILITY else volatility
        return Contract(
            name,
            "option",
            factor,
            code,
            (multiplier or (_OCC_MULTIPLIER if coded else 1)) * unit,
            kind=kind,
            strike=strike,
            expiry=expiry,
            volatility=volatility,
            volatility_factor=self._name("volatility_factor") or None,
            premium=self._premium() if volatility is None else None,
            rate=self._number("rate"),
            dividend_yield=self._number("dividend_yield"),
            exercise=self._choice("exercise"),
            distribution=self._choice("distribution"),
            on=self._choice("on") or ("future" if "future" in words else None),
        )

    def _premium(self) -> float | None:
        """The middle of a quote is of now, and the last trade may be of last year."""
        if premium := self._number("premium"):
            return abs(premium)
        bid, ask = self._number("bid"), self._number("ask")
        return (bid + ask) / 2 if bid is not None and ask else abs(self._number("price") or 0) or None

    def _multiplier(self) -> float | None:
        if label(self._cell("multiplier")).upper() == "REGULAR":
            return None
        if (multiplier := self._number("multiplier")) is not None and multiplier <= 0:
            raise self._bad_cell("multiplier", "not_a_number", "Give a positive number, or leave it empty")
        return multiplier

    def _expiry(self) -> date | None:
        cell = self._cell("expiry")
        if cell != "" and not (self.terms.expiries.get(cell) and names_a_day(cell)):
            raise self._bad_cell("expiry", "not_a_date", "Give the day, as 2026-03-20")
        return self.terms.expiries.get(cell)

    def _choice(self, role: str) -> str | None:
        cell = self._cell(role)
        found = next((name for name, family in _CHOICES[role].items() if cell in family), None)
        if cell != "" and not found:
            raise self._bad_cell(role, "unknown_name", f"Write {' or '.join(_CHOICES[role])}")
        return found

    def _number(self, role: str) -> float | None:
        if fault := self.terms.faults.get((self.row, role)):
            raise fault
        return None if math.isnan(value := self.terms.numbers[role][self.row]) else value

    def _cell(self, role: str) -> Cell:
        cell = column.cells[self.row] if (column := self.columns.terms.get(role)) else ""
        return "" if cell == "" or is_missing(cell) else cell

    def _name(self, role: str) -> str:
        """NA is a ticker, and a dash is none."""
        cell = column.cells[self.row] if (column := self.columns.terms.get(role)) else ""
        return "" if is_blank(cell) or not label(cell).strip("-\u2013\u2014") else label(cell)

    def _fault(self, code: str, words: str) -> FileError:
        name = self._name("symbol") or self._name("underlying")
        return FileError("", code, f"Row {self.table.rows[self.row]}{f' ({name!r})' * bool(name)} {words}.")

    def _bad_cell(self, role: str, code: str, remedy: str) -> FileError:
        column = self.columns.terms[role]
        return FileError(
            "", code, f"{self.table.place(self.row, column)} is {label(column.cells[self.row])!r}. {remedy}."
        )
