"""A model of the next periods from a window of past ones: filter, then take the rows or fit them, then the horizon."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msrm.risk.fitting.diagnostics import ColumnNames, fit_notes
from msrm.risk.fitting.families import FamilyName
from msrm.risk.fitting.fit import Fit, fit_family
from msrm.risk.history.volatility import Filtered, VolatilityFilter, unfiltered
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import Floats, Mask, Note

HistoryFamily = Literal["empirical", FamilyName]

# Two weeks of daily prices without a move are no chance: they are stale, not yet listed, or dead.
_STALE_ROWS = 10


@dataclass(frozen=True)
class Forecaster:
    """How a window becomes a model. `shrunk` is for a Gaussian."""

    volatility: VolatilityFilter | None
    family: HistoryFamily
    horizon: int
    shrunk: bool = False

    def forecast(self, window: Floats, before: "Forecast | None" = None) -> "Forecast":
        """From (periods, factors), oldest first. `before` is the forecast from a similar window, and saves time."""
        filtered = self.volatility.apply(window) if self.volatility else unfiltered(window)
        rows = filtered.rows
        if self.family == "empirical" and self.horizon > 1:
            rows = sliding_window_view(rows, self.horizon, axis=0).sum(axis=-1)
        return Forecast(self, window, filtered, rows, *self.model_of(rows, before.fit if before else None))

    def model_of(self, rows: Floats, start: Fit | None) -> tuple[Scenarios | Mixture, Fit | None]:
        """The model over the horizon, from rows such as `Forecast.rows`."""
        weights = np.full(len(rows), 1 / len(rows))
        if self.family == "empirical":
            return Scenarios(rows, weights, self.horizon), None
        fit = fit_family(Scenarios(rows, weights), self.family, self.shrunk, start)
        return fit.found.model().over(self.horizon), fit


@dataclass(frozen=True)
class Forecast:
    """`rows` are what the model rests on: the filtered rows, or for the empirical family their overlapping sums."""

    forecaster: Forecaster
    window: Floats
    filtered: Filtered
    rows: Floats
    model: Scenarios | Mixture
    fit: Fit | None

    def notes(self, names: ColumnNames, held: Mask | bool = True) -> Iterator[Note]:
        """`held` marks the factors that the book holds. Stale prices of the others are not worth a word."""
        still = self.window == 0
        flat = still.all(axis=0)
        if (flat & held).any():
            message = (
                f"These factors never move in the window, so they have no risk in the model: {names(flat & held)}."
            )
            yield Note("no_movement", f"{message} Lengthen the window, or give them the moves of a proxy.")
        if (stale := _has_run(still, _STALE_ROWS) & held & ~flat).any():
            message = (
                f"These factors stand still for {_STALE_ROWS} rows or more, as stale prices, late listings and dead "
                f"firms do: {names(stale)}. The model takes those rows as true. Correct them, or shorten the window."
            )
            yield Note("stale_factor", message)
        if self.fit:
            # `no_movement` has said it of the flat ones that matter.
            said = (flat | self.fit.sample.varies).all()
            yield from (note for note in fit_notes(self.fit, names) if not (said and note.code == "constant_column"))


def _has_run(marks: Mask, length: int) -> Mask:
    """For each column, whether `length` rows in a row are marked."""
    found: Mask = np.count_nonzero(marks, axis=0) >= length
    if found.any():
        found[found] = sliding_window_view(marks[:, found], length, axis=0).all(axis=-1).any(axis=0)
    return found
