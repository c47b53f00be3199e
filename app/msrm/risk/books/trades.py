"""A book under trial trades. What it held before them is revalued once on any rows, however many sets are tried."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from msrm.risk.books.base import Book
from msrm.risk.books.holdings import Holdings
from msrm.risk.types import Floats, Ints

# The losses that are kept take at most 256 MiB, unless the first rows alone take more. Later rows are revalued again.
_MOST_KEPT = 2**25


@dataclass
class _Memory:
    losses: dict[tuple[int, bytes], Floats] = field(default_factory=dict)
    cells: int = 0

    def of(self, book: Holdings, rows: Floats) -> Floats:
        key = len(rows), hashlib.sha256(np.ascontiguousarray(rows[:, book.held]).data).digest()
        if (losses := self.losses.get(key)) is None:
            losses = book.losses(rows)
            if not self.cells or self.cells + losses.size <= _MOST_KEPT:
                self.losses[key], self.cells = losses, self.cells + losses.size
        return losses


@dataclass(frozen=True)
class Traded(Holdings):
    """The holdings after the trades. Their losses are `matrix @` those of `before` plus those of `trades`."""

    before: Holdings
    trades: Book | None
    matrix: sparse.csr_array
    memory: _Memory

    def losses(self, rows: Floats) -> Floats:
        losses = self.memory.of(self.before, rows)
        if self.trades:
            known, losses = losses, self.trades.losses(rows)
            losses[:, : known.shape[1]] += known
        return np.ascontiguousarray((self.matrix @ losses.T).T)

    def project(self, matrix: Floats) -> Self:
        return replace(super().project(matrix), matrix=sparse.csr_array(matrix) @ self.matrix)

    def of_factors(self, columns: Ints) -> Holdings:
        if np.delete(self.before.held | (self.trades or self).held, columns).any():
            # The trades have closed all that is held of a factor, which is then not drawn.
            return Holdings(self.positions, self.instruments, self.quantities, self.elapsed).of_factors(columns)
        trades = self.trades and self.trades.of_factors(columns)
        book = super().of_factors(columns)
        assert isinstance(book, Traded)
        return replace(book, before=self.before.of_factors(columns), trades=trades)


def remembered(book: Book) -> Book:
    """The same book, which keeps what it revalues."""
    return _traded(book, book, None, _Memory()) if isinstance(book, Holdings) else book


def after_trades(book: Book, before: Book, trades: Book) -> Book:
    """`book`, which is `before` with `trades`. If that is `remembered`, only the trades are revalued on its rows."""
    if isinstance(book, Holdings) and isinstance(before, Traded):
        return _traded(book, before.before, trades, before.memory)
    return book


def _traded(book: Holdings, before: Holdings, trades: Book | None, memory: _Memory) -> Traded:
    # A member that closes all that it holds is left with nothing, and not with rounding.
    holds = book.positions.matrix.any(axis=1) | (book.quantities.count_nonzero(axis=1) > 0)
    matrix = sparse.diags_array(holds.astype(float), format="csr")
    return Traded(book.positions, book.instruments, book.quantities, book.elapsed, before, trades, matrix, memory)
