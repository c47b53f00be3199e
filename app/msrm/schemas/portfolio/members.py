"""From a portfolio and a model of its factors to the members' losses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from msrm.errors import refusal
from msrm.risk.books.base import Book
from msrm.risk.books.trades import after_trades, remembered
from msrm.risk.models.base import Model
from msrm.risk.types import Note
from msrm.schemas.common.base import require_distinct, require_length
from msrm.schemas.common.limits import MAX_VALUATIONS, check_scenario_cells
from msrm.schemas.common.names import share_a_name
from msrm.schemas.models.distributions import ModelSpec, ScenariosModel, SumModel
from msrm.schemas.models.history import HistoryModel
from msrm.schemas.models.source import FactorModel, ModelSource
from msrm.schemas.portfolio.ledger import Ledger, build_ledger
from msrm.schemas.portfolio.request import Portfolio

# Revaluing beyond this takes seconds, in valuations of a European option. The submission of a job does not wait for it.
_SLOW = 1e8
# About the rows that a book is revalued on before any solve, under a model that has none of its own.
_PILOT_ROWS = 4096


@dataclass(frozen=True)
class Members:
    """A ledger under a model."""

    ledger: Ledger
    source: ModelSource
    book: Book
    factors: FactorModel

    @property
    def names(self) -> list[str]:
        return self.ledger.members

    @property
    def notes(self) -> list[Note]:
        return self.factors.notes

    @property
    def is_slow_to_revalue(self) -> bool:
        return self.book.work * (_rows(self.source.spec) or _PILOT_ROWS) > _SLOW

    @cached_property
    def model(self) -> Model:
        """Of the members' losses."""
        return self.book.model(self.factors.model)

    def remembered(self) -> "Members":
        """For several solves on the same rows or draws, on which the book is then revalued once."""
        return replace(self, book=remembered(self.book))

    def with_trades(self, trades: Ledger, where: str = "`model.names`") -> "Members":
        """`trades` is from this ledger's `of_trades`."""
        own_book, after = trades.book(self.source, where), under(self.ledger.plus(trades), self.source, where)
        return replace(after, book=after_trades(after.book, self.book, own_book))


def build_members(portfolio: Portfolio | None, spec: ModelSpec, pointer: str = "", also: Sequence[str] = ()) -> Members:
    """`pointer` is that of the object which holds `portfolio` and `model`. `also` names instruments to be traded."""
    return under(*ledger_and_source(portfolio, spec, pointer, also))


def ledger_and_source(
    portfolio: Portfolio | None,
    spec: ModelSpec,
    pointer: str = "",
    also: Sequence[str] = (),
    model_at: str | None = None,
) -> tuple[Ledger, ModelSource]:
    """The two with their names paired, and nothing yet fitted or revalued. `model_at` points to a model elsewhere."""
    portfolio, at = portfolio or Portfolio(), model_at or f"{pointer}/model"
    require_distinct(spec.names or [], f"{at}/names")
    if spec.values is None and (portfolio.positions is not None or portfolio.holdings is not None):
        message = (
            'With positions or holdings, say what the model describes: "values": "gains" (prices, returns, P&L) or '
            '"losses".'
        )
        raise refusal(f"{at}/values", "sign_not_stated", message)
    if spec.names is not None:
        require_length(len(spec.names), spec.size, f"{at}/names", "one for each entry of the model")
    entries = _entry_names(portfolio, spec)
    if portfolio.holdings and entries is None:
        message = "Instruments find their factors by name. Give the model `names`, one for each of its entries."
        raise refusal(f"{at}/names", "missing_field", message)
    source = ModelSource(spec, entries, at)
    ledger = build_ledger(portfolio, entries, spec.size, source.horizon, f"{pointer}/portfolio", also)
    return ledger, source


def under(ledger: Ledger, source: ModelSource, where: str = "`model.names`") -> Members:
    """Checks the two against each other, and fits the model. The book is revalued when its losses are asked for."""
    book, rows = ledger.book(source, where), _rows(source.spec)
    check_scenario_cells(rows, len(ledger.members), source.pointer)
    if book.work * rows > MAX_VALUATIONS:
        message = (
            f"{rows:,} scenarios of this book are worth {book.work * rows:.2g} valuations of a European option, and "
            f"the limit is {MAX_VALUATIONS:g}. An American one counts as 100. Send fewer scenarios, or split the book."
        )
        raise refusal(f"{source.pointer}/data", "too_large", message)
    return Members(ledger, source, book, source.for_factors(book.held))


def _entry_names(portfolio: Portfolio, spec: ModelSpec) -> list[str] | None:
    """A model's own names, or else the portfolio's, which then go by position."""
    of_members = portfolio.positions is None and portfolio.holdings is None
    ours = portfolio.names if of_members else portfolio.factors
    parts = spec.names_of_parts if isinstance(spec, SumModel) else None
    names = spec.names or (parts if portfolio.holdings or share_a_name(ours, parts) else None)
    # Members may be given other names than the model's, but then no name of its.
    return ours if ours and (names is None or (of_members and not share_a_name(ours, names))) else names


def _rows(spec: ModelSpec) -> int:
    if isinstance(spec, HistoryModel):
        return min(spec.window or len(spec.data), len(spec.data))
    return len(spec.data) if isinstance(spec, ScenariosModel) else 0
