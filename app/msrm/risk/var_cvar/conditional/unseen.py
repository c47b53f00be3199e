"""What lies beyond the furthest draws. Replications that all missed it agree with each other, and say nothing of it."""

import numpy as np

from msrm.risk.compiled import compiled
from msrm.risk.types import Floats, Mask
from msrm.risk.var_cvar.conditional.separable import LossTable, SeparableBook
from msrm.risk.var_cvar.rqmc import RULE_OF_THREE

# Each score is probed at these places, which have these probabilities.
_PROBES = np.linspace(-8, 8, 129)
_MASSES = np.exp(-np.square(_PROBES) / 2) * (_PROBES[1] - _PROBES[0]) / np.sqrt(2 * np.pi)
# The draws say nothing of a quantity that moves this many times as much beyond them as among them.
_HIDDEN = 3


class Unseen:
    """Keeps the range of each score over all draws, and over those in the tail. `noise` is the gap of a tie.

    It probes the book along each score's axis, in arrays with one column for each of `_PROBES`.
    """

    def __init__(self, book: SeparableBook, table: LossTable, noise: float) -> None:
        self._owners, self._noise, correlation = book.owners, noise, book.loadings @ book.loadings.T
        curves, most = table.curves_at(_PROBES)
        # By score: the loss when the others move to their conditional means, and the most that it can be.
        self._losses = np.array([table.values(np.outer(_PROBES, row)) for row in correlation])
        self._ceilings = curves + (most.sum() - most)[:, None]
        # By quantity: its value when its own score is there.
        self._quantities = book.evaluate(np.outer(_PROBES, np.ones(len(most))))[1].T
        self._all, self._in_tail = np.zeros((2, len(most))), np.repeat([[np.inf], [-np.inf]], len(most), axis=1)
        # Scores that move together probe the same outcomes, and share them.
        self._shares = 1 / np.square(np.square(correlation)).sum(axis=1)

    def record(self, scores: Floats, in_tail: Mask) -> None:
        """`scores` has shape (draws, scores)."""
        _widen(self._all, self._in_tail, scores, in_tail)

    def in_tail(self, var: float) -> tuple[float, float]:
        """`P(L > var)` and `E[(L - var)+]` along each score's axis beyond its furthest draw, summed over the axes."""
        excesses = np.maximum(self._losses - var - self._noise, 0) * _beyond(self._all)
        return float(self._shares @ (excesses > 0) @ _MASSES), float(self._shares @ excesses @ _MASSES)

    def half_widths(self, var: float, tail: float, hits: float) -> Floats:
        """By quantity: how far its tail mean could move, if it is flat on the `hits` draws in the tail and not beyond.

        The payoff of an option that no such draw exercised is one. The part of the tail where its score lies beyond
        theirs has a share of at most `min(P(beyond) / tail, 3 / hits)`, and that multiplies its mean change there.
        """
        beyond = _beyond(self._in_tail)[self._owners]
        owned = np.flatnonzero((self._owners >= 0) & ~beyond.all(axis=1))
        beyond, values = beyond[owned], self._quantities[owned]
        least, most = np.where(beyond, np.inf, values).min(axis=1), np.where(beyond, -np.inf, values).max(axis=1)
        changes = np.abs(values - np.clip(values, least[:, None], most[:, None]))
        masses = _MASSES * (changes > 0) * (self._ceilings[self._owners[owned]] >= var - self._noise)
        mass = masses.sum(axis=1)
        change = (masses * changes).sum(axis=1) / np.where(mass > 0, mass, 1)
        widths = np.zeros(len(self._owners))
        widths[owned] = (change > _HIDDEN * (most - least)) * change * np.minimum(mass / tail, RULE_OF_THREE / hits)
        return widths


@compiled
def _widen(of_all: Floats, of_the_tail: Floats, scores: Floats, in_tail: Mask) -> None:
    for draw in range(len(scores)):
        for i in range(scores.shape[1]):
            x = scores[draw, i]
            of_all[0, i], of_all[1, i] = min(of_all[0, i], x), max(of_all[1, i], x)
            if in_tail[draw]:
                of_the_tail[0, i], of_the_tail[1, i] = min(of_the_tail[0, i], x), max(of_the_tail[1, i], x)


def _beyond(extremes: Floats) -> Mask:
    """Scores by probes."""
    return np.asarray((extremes[0][:, None] > _PROBES) | (extremes[1][:, None] < _PROBES))
