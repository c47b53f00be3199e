"""What lies beyond the furthest draws. Replications that all missed it agree with each other, and say nothing of it."""

import numpy as np

from msrm.risk.types import Floats, Mask
from msrm.risk.var_cvar.conditional.separable import LossTable, SeparableBook
from msrm.risk.var_cvar.rqmc import RULE_OF_THREE

# Each score is probed at these places, which have these probabilities.
PROBES = np.linspace(-8, 8, 129)
MASSES = np.exp(-np.square(PROBES) / 2) * (PROBES[1] - PROBES[0]) / np.sqrt(2 * np.pi)
# The draws say nothing of a quantity that moves this many times as much beyond them as among them.
_HIDDEN = 3


class AxisProbes:
    """The book along each score's axis. Arrays have one column for each of `PROBES`."""

    def __init__(self, book: SeparableBook, table: LossTable) -> None:
        self.correlation, self.owners = book.loadings @ book.loadings.T, book.owners
        self.curves, most = table.curves_at(PROBES)
        # By score: the loss when the others move to their conditional means, and the most that it can be.
        self.losses = np.array([table.values(np.outer(PROBES, row)) for row in self.correlation])
        self.ceilings = self.curves + (most.sum() - most)[:, None]
        # By quantity: its value when its own score is there.
        self.quantities = book.evaluate(np.outer(PROBES, np.ones(len(most))))[1].T


class Unseen:
    """Keeps the range of each score over all draws, and over those in the tail. `noise` is the gap of a tie."""

    def __init__(self, probes: AxisProbes, noise: float) -> None:
        self._probes, self._noise, count = probes, noise, len(probes.curves)
        self._all, self._in_tail = np.zeros((2, count)), np.repeat([[np.inf], [-np.inf]], count, axis=1)
        # Scores that move together probe the same outcomes, and share them.
        self._shares = 1 / np.square(np.square(probes.correlation)).sum(axis=1)

    def record(self, scores: Floats, in_tail: Mask) -> None:
        """`scores` has shape (draws, scores)."""
        by_score = np.ascontiguousarray(scores.T)
        for extremes, drawn in ((self._all, by_score), (self._in_tail, by_score[:, in_tail])):
            np.minimum(extremes[0], drawn.min(axis=1, initial=np.inf), out=extremes[0])
            np.maximum(extremes[1], drawn.max(axis=1, initial=-np.inf), out=extremes[1])

    def in_tail(self, var: float) -> tuple[float, float]:
        """`P(L > var)` and `E[(L - var)+]` along each score's axis beyond its furthest draw, summed over the axes."""
        excesses = np.maximum(self._probes.losses - var - self._noise, 0) * _beyond(self._all)
        return float(self._shares @ (excesses > 0) @ MASSES), float(self._shares @ excesses @ MASSES)

    def half_widths(self, var: float, tail: float, hits: float) -> Floats:
        """By quantity: how far its tail mean could move, if it is flat on the `hits` draws in the tail and not beyond.

        The payoff of an option that no such draw exercised is one. The part of the tail where its score lies beyond
        theirs has a share of at most `min(P(beyond) / tail, 3 / hits)`, and that multiplies its mean change there.
        """
        probes = self._probes
        beyond = _beyond(self._in_tail)[probes.owners]
        owned = np.flatnonzero((probes.owners >= 0) & ~beyond.all(axis=1))
        beyond, values = beyond[owned], probes.quantities[owned]
        least, most = np.where(beyond, np.inf, values).min(axis=1), np.where(beyond, -np.inf, values).max(axis=1)
        changes = np.abs(values - np.clip(values, least[:, None], most[:, None]))
        masses = MASSES * (changes > 0) * (probes.ceilings[probes.owners[owned]] >= var - self._noise)
        mass = masses.sum(axis=1)
        change = (masses * changes).sum(axis=1) / np.where(mass > 0, mass, 1)
        widths = np.zeros(len(probes.owners))
        widths[owned] = (change > _HIDDEN * (most - least)) * change * np.minimum(mass / tail, RULE_OF_THREE / hits)
        return widths


def _beyond(extremes: Floats) -> Mask:
    """Scores by probes."""
    return np.asarray((extremes[0][:, None] > PROBES) | (extremes[1][:, None] < PROBES))
