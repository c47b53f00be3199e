"""Options whose quotes are stale or absurd, and the volatility that the user gave for them."""

from collections.abc import Hashable

import numpy as np

from msrm.risk.types import Note
from msrm.schemas.imports.joins.books import contract_of
from msrm.schemas.imports.joins.request import HoldingsPart
from msrm.schemas.portfolio.catalogue import build_catalogue
from msrm.schemas.portfolio.request import MovingQuote, OptionInstrument, Portfolio
from msrm.tables.cells.grid import listing

_UNSOUND = {("no_implied_volatility", "premium"), ("in_per_cent", "volatility")}


class Fallbacks:
    """The `fallback_volatility` of each option, which is that of its own file."""

    def __init__(self, parts: list[HoldingsPart]) -> None:
        self._volatilities = {
            _quoted(spec): part.fallback_volatility
            for part in parts
            if part.fallback_volatility
            for book in (part.portfolio, *(each.portfolio for each in part.portfolios or ()))
            for spec in book.instruments
            if spec.type == "option" and spec.distribution != "normal"
        }

    def applied(self, portfolio: Portfolio, notes: list[Note]) -> Portfolio:
        """Any other fault is left for the request to report."""
        if not (self._volatilities and portfolio.market and portfolio.instruments):
            return portfolio
        specs, stale = list(portfolio.instruments), []
        faults = build_catalogue(specs, np.arange(len(specs)), portfolio.market, "").faults
        for row, fault in sorted(faults.items()):
            spec, unsound = specs[row], (fault.code, fault.pointer.rpartition("/")[2]) in _UNSOUND
            if unsound and spec.type == "option" and (value := self._volatilities.get(_quoted(spec))):
                specs[row] = _at_volatility(spec, value)
                stale.append(spec.name)
        if stale:
            message = (
                f"Options whose premium or volatility cannot be right ({len(stale):,} of them) took "
                f"fallback_volatility, and so are not valued as quoted: {listing(stale)}."
            )
            notes.append(Note("volatility_assumed", message))
        return portfolio.model_copy(update={"instruments": specs})


def _quoted(spec: OptionInstrument) -> Hashable:
    stated = spec.volatility.value if isinstance(spec.volatility, MovingQuote) else spec.volatility
    return contract_of(spec), spec.premium, None if isinstance(stated, str) else stated


def _at_volatility(spec: OptionInstrument, value: float) -> OptionInstrument:
    """It moves with its factor as before."""
    quote = MovingQuote(factor=spec.volatility) if isinstance(spec.volatility, str) else spec.volatility
    moved = quote.model_copy(update={"value": value}) if isinstance(quote, MovingQuote) else value
    return spec.model_copy(update={"premium": None, "volatility": moved})
