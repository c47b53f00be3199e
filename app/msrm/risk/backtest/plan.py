"""What a backtest is asked: the rows, who held what from when, and the capital to allocate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from msrm.risk.allocation.capital import CapitalProblem
from msrm.risk.books.base import Book
from msrm.risk.history.forecast import Forecaster
from msrm.risk.history.resolving import Resolver
from msrm.risk.sizing.rules import TotalRule
from msrm.risk.types import Floats, Ints


@dataclass(frozen=True)
class DatedBook:
    """It is held from `first_row` until the next one's. `members` are its members' places among all, rising."""

    first_row: int
    book: Book
    members: tuple[int, ...]


@dataclass(frozen=True)
class Allocating:
    """`problem` gives that of some of the members, whose model each day replaces. `rule` is that of its total."""

    problem: Callable[[tuple[int, ...]], CapitalProblem]
    resolver: Resolver
    rule: TotalRule | None
    compare: bool = False


@dataclass(frozen=True)
class Backtest:
    """`rows` is (periods, factors), and `starts` has each day's first row. `members` counts those of all `books`."""

    rows: Floats
    starts: Ints
    books: Sequence[DatedBook]
    members: int
    forecaster: Forecaster
    level: float
    refit_every: int = 1
    allocating: Allocating | None = None
    seed: int = 0

    @property
    def book_of_day(self) -> Ints:
        return np.searchsorted([each.first_row for each in self.books], self.starts, "right") - 1

    @property
    def rarest(self) -> float:
        """The smallest tail that a day looks at."""
        rule = self.allocating and self.allocating.rule
        return min(1 - self.level, rule.tail if rule else 1)
