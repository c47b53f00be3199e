"""The one form of every loss: `constant + own(x) + pooled(sum(x))`, with `x` the members' losses less their capital.

    own(x)    = slopes . x + sum over hinges of weight * (direction . x)+
                + square / 2 * sum(x+ ^ 2) + coupling * sum over j < k of x_j+ x_k+
                + weight * sum(exp(rates * x)) ^ power
    pooled(s) = pooled_slope * s + pooled_hinge * s+ + weight * exp(rate * s)

At a given total, only `own` depends on the split. Keeping the two apart lets the split be found even where `pooled`
is many orders of magnitude larger. The pooled hinge is the hinge whose direction is `(1, ..., 1)`.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from msrm.risk.types import Floats, Ints, Mask

# Row `k` has the `entries` at the `members` from `starts[k]` to `starts[k + 1]`.
SparseRows = tuple[Ints, Ints, Floats]


class Term(StrEnum):
    """The kinds of term. Each solver says which sets of them it accepts."""

    MEMBER_SLOPE = "member_slope"
    POOLED_SLOPE = "pooled_slope"
    MEMBER_HINGE = "member_hinge"
    POOLED_HINGE = "pooled_hinge"
    OBLIQUE_HINGE = "oblique_hinge"
    SQUARE = "square"
    COUPLING = "coupling"
    EXPONENTIAL = "exponential"
    POOLED_EXPONENTIAL = "pooled_exponential"


@dataclass(frozen=True)
class Exponentials:
    """`exp(log_weight) * sum(exp(rates * x)) ^ power`, with rates of at least 0 and a power of 1 or 2."""

    rates: Floats
    log_weight: float
    power: int = 1


@dataclass(frozen=True)
class Hinges:
    """`weights . (directions @ x)+`. `directions` is sparse, terms by members, and its stored entries are positive."""

    directions: sparse.csr_array
    weights: Floats

    @classmethod
    def of(cls, *groups: tuple[sparse.csr_array | Floats, Floats | float]) -> Self | None:
        """From groups of directions, each with its weight or weights. Terms of no weight are left out."""
        weights = np.concatenate([np.broadcast_to(weight, directions.shape[0]) for directions, weight in groups])
        directions = sparse.vstack([sparse.csr_array(directions) for directions, _ in groups], format="csr")
        return cls(directions, weights).chosen(weights > 0)

    def chosen(self, terms: Mask) -> Self | None:
        if not terms.any():
            return None
        return self if terms.all() else type(self)(self.directions[terms], self.weights[terms])

    @cached_property
    def of_one_member(self) -> Mask:
        return np.asarray(np.diff(self.directions.indptr) == 1)

    @cached_property
    def of_the_total(self) -> Mask:
        starts, entries = self.directions.indptr, self.directions.data
        level = np.minimum.reduceat(entries, starts[:-1]) == np.maximum.reduceat(entries, starts[:-1])
        return np.asarray((np.diff(starts) == self.directions.shape[1]) & level & ~self.of_one_member)

    def heights(self, terms: Mask) -> Floats:
        """How much each member's slope rises when all of these terms cross their kinks."""
        return np.asarray((self.weights * terms) @ self.directions)

    def __call__(self, x: Floats) -> Floats:
        """(..., members) to (...)."""
        flat = x.reshape(-1, x.shape[-1])
        return np.asarray(self.weights @ np.maximum(self.directions @ flat.T, 0)).reshape(x.shape[:-1])


def sparse_rows(directions: sparse.csr_array) -> SparseRows:
    """Where each row of some hinges' directions starts, and the entries' members and values, as a kernel takes them."""
    return directions.indptr.astype(np.int64), directions.indices.astype(np.int64), directions.data


@dataclass(frozen=True)
class Loss:
    """Every coefficient is at least 0, and `coupling <= square`, so the loss is increasing and convex.

    That is what Definition 2.2 of Ben Hammouda and Nguyen asks. `slopes` has one entry a member.
    """

    slopes: Floats
    hinges: Hinges | None = None
    constant: float = 0.0
    square: float = 0.0
    coupling: float = 0.0
    exponentials: Exponentials | None = None
    pooled_slope: float = 0.0
    pooled_exponential: Exponentials | None = None

    @property
    def size(self) -> int:
        return len(self.slopes)

    @cached_property
    def member_hinges(self) -> Floats:
        """The weight of `x_j+` for each member."""
        return self.hinges.heights(self.hinges.of_one_member) if self.hinges else np.zeros(self.size)

    @cached_property
    def pooled_hinge(self) -> float:
        """The weight of `sum(x)+`."""
        return float(self.hinges.heights(self.hinges.of_the_total)[0]) if self.hinges else 0.0

    @cached_property
    def oblique_hinges(self) -> Hinges | None:
        """The hinges that are neither one member's nor the total's."""
        return self.hinges and self.hinges.chosen(~(self.hinges.of_one_member | self.hinges.of_the_total))

    @cached_property
    def terms(self) -> frozenset[Term]:
        present = {
            Term.MEMBER_SLOPE: self.slopes.any(),
            Term.POOLED_SLOPE: self.pooled_slope,
            Term.MEMBER_HINGE: self.member_hinges.any(),
            Term.POOLED_HINGE: self.pooled_hinge,
            Term.OBLIQUE_HINGE: self.oblique_hinges,
            Term.SQUARE: self.square,
            Term.COUPLING: self.coupling,
            Term.EXPONENTIAL: self.exponentials,
            Term.POOLED_EXPONENTIAL: self.pooled_exponential,
        }
        return frozenset(term for term, coefficient in present.items() if coefficient)

    @cached_property
    def has_kinks(self) -> bool:
        """Whether `own` bends where some losses cross their capital."""
        return not self.terms.isdisjoint((Term.MEMBER_HINGE, Term.OBLIQUE_HINGE, Term.SQUARE))

    @property
    def degree(self) -> int | None:
        """The `p` with `f(c x) = c^p f(x)`, if there is one, where `f` is the loss less its constant and pooled
        slope."""
        if self.exponentials or self.pooled_exponential or (self.square and (self.hinges or self.slopes.any())):
            return None
        return 2 if self.square else 1

    @property
    def pools_shortfalls(self) -> bool:
        """Whether `own` sees only `sum(x+)`, and so cannot tell apart members that fall short together."""
        return self.square > 0 and self.coupling == self.square

    def exponential_directions(self) -> Floats:
        """The expected loss is finite if `E exp(y . X)` is, for each of these rows `y`."""
        rows = [np.empty((0, self.size))]
        if own := self.exponentials:
            rows.append(np.diag(own.power * own.rates))
        if pooled := self.pooled_exponential:
            rows.append(np.full((1, self.size), pooled.rates[0]))
        return np.vstack(rows)

    def __call__(self, x: Floats) -> Floats:
        """The loss of each row: (..., members) to (...)."""
        over, total = np.maximum(x, 0), x.sum(axis=-1)
        value = self.constant + x @ self.slopes + over @ self.member_hinges
        value += (self.square - self.coupling) / 2 * np.square(over).sum(axis=-1)
        value += self.coupling / 2 * np.square(over.sum(axis=-1))
        value += self.pooled_slope * total + self.pooled_hinge * np.maximum(total, 0)
        if oblique := self.oblique_hinges:
            value += oblique(x)
        if own := self.exponentials:
            value += np.exp(own.rates * x + own.log_weight / own.power).sum(axis=-1) ** own.power
        if pooled := self.pooled_exponential:
            value += np.exp(pooled.rates[0] * total + pooled.log_weight)
        return np.asarray(value)
