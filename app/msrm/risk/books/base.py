"""What every book offers, and the linear one. No solver sees a book: it is given the model of the members' losses."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msrm.risk.models.base import Model, combine
from msrm.risk.types import Floats, Ints, Mask


class Book(ABC):
    """The members' losses, as a function of the entries of a model: its factors."""

    @property
    @abstractmethod
    def held(self) -> Mask:
        """The factors on which some member's loss depends, (factors,)."""

    @property
    def work(self) -> float:
        """What revaluing one row costs, in valuations of a European option. 0 for a linear book."""
        return 0.0

    @abstractmethod
    def losses(self, rows: Floats) -> Floats:
        """(rows, factors) to (rows, members)."""

    @abstractmethod
    def gross(self, rows: Floats) -> Floats:
        """The summed sizes of the terms of those losses, which bound their rounding: (rows, members)."""

    @abstractmethod
    def model(self, factors: Model) -> Model:
        """The model of the members' losses."""

    @abstractmethod
    def project(self, matrix: Floats) -> "Book":
        """The book whose losses are `matrix @` these, where `matrix` is new members by old ones."""

    @abstractmethod
    def of_factors(self, columns: Ints) -> "Book":
        """On rows that have only these factors, in rising order. They include all that are held."""


@dataclass(frozen=True)
class Positions(Book):
    """The losses are `matrix @ row`. `matrix` is members by factors."""

    matrix: Floats

    @property
    def held(self) -> Mask:
        return np.asarray(self.matrix.any(axis=0))

    def losses(self, rows: Floats) -> Floats:
        return np.ascontiguousarray(combine(self.matrix, rows.T).T)

    def gross(self, rows: Floats) -> Floats:
        return np.asarray(np.abs(rows) @ np.abs(self.matrix).T)

    def model(self, factors: Model) -> Model:
        """It is of the factors' own family."""
        if not self._multiple:
            return factors.project(self.matrix)
        return factors if self._multiple == 1 else factors.scaled(self._multiple)

    def project(self, matrix: Floats) -> "Positions":
        return Positions(combine(matrix, self.matrix))

    def of_factors(self, columns: Ints) -> "Positions":
        return Positions(self.matrix[:, columns])

    @cached_property
    def _multiple(self) -> float:
        """Of the identity, or 0 if it is none. That is the book of a model that describes the members themselves."""
        (members, factors), diagonal = self.matrix.shape, self.matrix.diagonal()
        level = members == factors == np.count_nonzero(self.matrix) and (diagonal == diagonal[0]).all()
        return float(diagonal[0]) if level else 0.0
