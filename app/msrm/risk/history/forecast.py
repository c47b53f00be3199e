"""A model of the next periods from past ones: filter the window, then take the rows or fit them, then the horizon."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msrm.risk.fitting.diagnostics import ColumnNames, fit_notes
from msrm.risk.fitting.families import FamilyName
from msrm.risk.fitting.fit import Fit, fit_family
from msrm.risk.fitting.whitening import constant_columns
from msrm.risk.history.volatility import Filtered, VolatilityFilter, unfiltered
from msrm.risk.models.base import Model
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import Floats, Mask, Note

HistoryFamily = Literal["empirical", FamilyName]

# Two weeks of daily prices without a move are no chance: they are stale, not yet listed, or dead.
_STALE_ROWS = 10


@dataclass(frozen=True)
class StressedPeriod:
    """These rows of the history join the window's as they are, and together have the probability `weight`."""

    rows: slice
    weight: float


@dataclass(frozen=True)
class Forecaster:
    """How the last `window` rows become a model. `shrunk` is for a Gaussian."""

    window: int
    volatility: VolatilityFilter | None = None
    family: HistoryFamily = "empirical"
    horizon: int = 1
    shrunk: bool = False
    stressed: StressedPeriod | None = None

    @property
    def overlap(self) -> int:
        """How many periods a row of the model's own sums up."""
        return self.horizon if self.family == "empirical" else 1

    def forecast(
        self, past: Floats, held: Mask | None = None, before: "Forecast | None" = None, today: Floats | None = None
    ) -> "Forecast":
        """From all the (periods, factors) rows that are known, oldest first.

        Only the factors that are `held` are fitted, and the others have no risk in the model: a dead firm would
        otherwise set the tails of all. `before`, the forecast from a similar window, saves time. `today` replaces the
        filter's own volatilities for today.
        """
        window = past[-self.window :]
        filtered = self.volatility.apply(past, self.window, today) if self.volatility else unfiltered(window)
        stressed = past[self.stressed.rows] if self.stressed else past[:0]
        periods = [self._summed(rows) for rows in (filtered.rows, stressed) if len(rows) >= self.overlap]
        held = np.ones(past.shape[1], bool) if held is None else held
        # A book on constant factors alone has no risk, which a fit to all of them says as well as any.
        fitted = held | (self.family == "empirical" or held.all() or constant_columns(window[:, held]).all())
        start = before.fit if before and np.array_equal(before.fitted, fitted) else None
        return Forecast(
            self, len(past), window, filtered, periods, held, fitted, *self.model_of(periods, fitted, start)
        )

    def _summed(self, rows: Floats) -> Floats:
        return rows if self.overlap == 1 else sliding_window_view(rows, self.overlap, axis=0).sum(axis=-1)

    def model_of(self, periods: list[Floats], fitted: Mask, start: Fit | None) -> tuple[Model, Fit | None]:
        """The model over the horizon, from rows such as `Forecast.periods`."""
        shares = (1 - self.stressed.weight, self.stressed.weight) if self.stressed and len(periods) > 1 else (1.0,)
        weights = np.hstack(
            [np.full(len(rows), share / len(rows)) for rows, share in zip(periods, shares, strict=True)]
        )
        rows = np.vstack(periods) if len(periods) > 1 else periods[0]
        if self.family == "empirical":
            return Scenarios(rows, weights, self.horizon), None
        fit = fit_family(Scenarios(rows if fitted.all() else rows[:, fitted], weights), self.family, self.shrunk, start)
        model = fit.found.model().over(self.horizon)
        return model if fitted.all() else model.project(np.eye(len(fitted))[:, fitted]), fit


@dataclass(frozen=True)
class Forecast:
    """`periods` are what the model rests on: the filtered window, and then the stressed period if it has begun.

    For the empirical family they are overlapping sums. `known` counts all the rows of the past.
    """

    forecaster: Forecaster
    known: int
    window: Floats
    filtered: Filtered
    periods: list[Floats]
    held: Mask
    fitted: Mask
    model: Model
    fit: Fit | None

    @cached_property
    def count(self) -> int:
        """Of the rows that the model rests on."""
        return sum(map(len, self.periods))

    def notes(self, names: ColumnNames) -> Iterator[Note]:
        """Stale prices of factors that nobody holds are not worth a word."""
        still, settings = self.window == 0, self.forecaster
        flat = still.all(axis=0)
        if (marked := flat & self.held).any():
            message = f"These factors never move in the window, so they have no risk in the model: {names(marked)}."
            yield Note("no_movement", f"{message} Lengthen the window, or give them the moves of a proxy.")
        if (stale := _has_run(still, _STALE_ROWS) & self.held & ~flat).any():
            message = (
                f"These factors stand still for {_STALE_ROWS} rows or more, as stale prices, late listings and dead "
                f"firms do: {names(stale)}. The model takes those rows as true. Correct them, or shorten the window."
            )
            yield Note("stale_factor", message)
        if settings.volatility and (asked := settings.volatility.floor_window or 0) > self.known:
            message = f"The floor is of the {self.known:,} rows that there are, and `floor_window` asks for {asked:,}."
            yield Note("floor_window_short", f"{message} Bring a longer history, or shorten it.")
        if settings.stressed and len(self.periods) == 1:
            message = "The stressed period has not yet begun, so the forecast is of the window alone."
            yield Note("stressed_period_ahead", f"{message} Choose an earlier one, or bring an earlier history.")
        elif settings.stressed and self.known < settings.stressed.rows.stop:
            message = "The stressed period is not over, so the rows that it has so far carry all its weight."
            yield Note("stressed_period_open", f"{message} Choose one that ends before the first day to forecast.")
        if self.fit:
            # `no_movement` has said it of the flat ones that matter.
            said = (flat[self.fitted] | self.fit.sample.varies).all()
            notes = fit_notes(self.fit, lambda marked: names(self._among_all(marked)))
            yield from (note for note in notes if not (said and note.code == "constant_column"))

    def _among_all(self, of_fitted: Mask) -> Mask:
        marked = np.zeros_like(self.fitted)
        marked[self.fitted] = of_fitted
        return marked


def _has_run(marks: Mask, length: int) -> Mask:
    """For each column, whether `length` rows in a row are marked."""
    found: Mask = np.count_nonzero(marks, axis=0) >= length
    if found.any():
        found[found] = sliding_window_view(marks[:, found], length, axis=0).all(axis=-1).any(axis=0)
    return found
