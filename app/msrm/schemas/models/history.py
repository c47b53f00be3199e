"""The `history` model of a request: the next period, as judged from these past ones."""

import datetime
import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field
from pydantic.json_schema import SkipJsonSchema

from msrm.errors import refusal
from msrm.risk.fitting.diagnostics import ColumnNames
from msrm.risk.history.forecast import Forecast, Forecaster, HistoryFamily, StressedPeriod
from msrm.risk.history.volatility import VolatilityFilter
from msrm.risk.types import Floats, Mask
from msrm.schemas.common.base import (
    Name,
    NamedModel,
    Schema,
    Vector,
    or_an_array,
    pointing_at,
    rectangle,
    require_length,
)
from msrm.schemas.common.limits import MAX_HORIZON, MAX_SCENARIOS
from msrm.tables.cells.grid import listing

Covariance = Annotated[
    Literal["sample", "shrunk"],
    Field(
        description="For a Gaussian. `shrunk` keeps the variances, and pulls the correlations towards 0 as far as they "
        "are noise."
    ),
]

# Dates that begin so are in order as text. Any other label is only passed on.
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?(?!\d)")


def _no_weights(given: object) -> None:
    if given is not None:
        raise ValueError(
            "A history's rows weigh the same. Leave this out: `window` and `volatility` favour recent rows."
        )


class Volatility(Schema):
    """Rescales each row from the volatility of its own day to today's."""

    decay: Annotated[float, Field(strict=True, gt=0, le=1)] = 0.94
    """The weight that yesterday's variance keeps in today's."""
    floor: Annotated[float, Field(strict=True, ge=0, le=10)] = 0.1
    """The least volatility today, as a share of the window's. 1 stops capital from falling in calm times."""
    floor_window: Annotated[int, Field(strict=True, ge=2, le=MAX_SCENARIOS)] | None = None
    """The floor is a share of the volatility of the last so many rows of `data`, which may be more than the window."""


class Stressed(Schema):
    """The rows between these dates, inclusive and not rescaled, join the window's."""

    start: datetime.date
    end: datetime.date
    weight: Annotated[float, Field(strict=True, gt=0, lt=1)] = 0.25
    """The probability that they have together."""

    def build(self, dates: list[str] | None, fewest: int, pointer: str) -> StressedPeriod:
        days = calendar_days(dates, "A stressed period", pointer)
        first, last = bisect_left(days, str(self.start)), bisect_right(days, str(self.end))
        if last - first < fewest:
            message = (
                f"There are {max(last - first, 0)} rows from {self.start} to {self.end}, and this needs {fewest}. The "
                f"history runs from {days[0]} to {days[-1]}: choose a period within it, or bring a longer one."
            )
            raise refusal(f"{pointer}/stressed", "empty_period", message)
        return StressedPeriod(slice(first, last), self.weight)


class HistoryModel(NamedModel):
    """The next period, as judged from these past ones."""

    type: Literal["history"]
    data: Annotated[list[Vector], Field(min_length=2, max_length=MAX_SCENARIOS, fail_fast=True), or_an_array(2)]
    """Periods by factors, oldest first: returns or changes, not prices."""
    dates: Annotated[list[Name], Field(max_length=MAX_SCENARIOS, fail_fast=True)] | None = None
    """One a row, such as 2024-01-31."""
    window: Annotated[int, Field(strict=True, ge=2, le=MAX_SCENARIOS)] | None = None
    """Use the last so many rows. All, if left out."""
    volatility: Volatility | None = None
    stressed: Stressed | None = None
    family: HistoryFamily = "empirical"
    """`empirical` takes the rows as scenarios. The others are fitted to them."""
    covariance: Covariance = "sample"
    horizon: Annotated[int, Field(strict=True, ge=1, le=MAX_HORIZON)] = 1
    """Periods ahead: overlapping sums of the rows, or the sum of independent copies of a fit."""
    # Left out of the specification, since a generated TypeScript client cannot send a field that is only ever null.
    weights: SkipJsonSchema[Annotated[None, BeforeValidator(_no_weights)]] = None
    """Only null, so that an imported model needs no more than another `type`."""
    labels: SkipJsonSchema[Annotated[list[Name], Field(max_length=MAX_SCENARIOS, fail_fast=True)] | None] = None
    """Taken for the same reason, and not used."""

    @property
    def size(self) -> int:
        return len(self.data[0])

    def rows(self, pointer: str) -> Floats:
        rows = rectangle(self.data, f"{pointer}/data")
        if self.names is not None:
            require_length(len(self.names), rows.shape[1], f"{pointer}/names", "one for each column of the data")
        if self.dates is not None:
            require_length(len(self.dates), len(rows), f"{pointer}/dates", "one for each row of the data")
            _require_oldest_first(self.dates, f"{pointer}/dates")
        return rows

    def forecaster(self, pointer: str) -> Forecaster:
        require_gaussian_if_shrunk(self.family, self.covariance, pointer)
        if (window := self.window or len(self.data)) > len(self.data):
            message = f"The window is {window} rows, and the data have {len(self.data)}. Shorten it, or leave it out."
            raise refusal(f"{pointer}/window", "window_too_long", message)
        if self.family == "empirical" and self.horizon >= window:
            message = (
                f"{window} rows hold fewer than two sums of {self.horizon}. Shorten the horizon, bring a longer "
                "window, or fit a family."
            )
            raise refusal(f"{pointer}/horizon", "horizon_too_long", message)
        volatility = VolatilityFilter(**dict(self.volatility)) if self.volatility else None
        plain = Forecaster(window, volatility, self.family, self.horizon, self.covariance == "shrunk")
        return replace(
            plain, stressed=self.stressed.build(self.dates, plain.overlap, pointer) if self.stressed else None
        )

    def forecast(self, pointer: str, held: Mask | None = None, today: Floats | None = None) -> Forecast:
        rows, forecaster = self.rows(pointer), self.forecaster(pointer)
        with pointing_at(pointer):
            return forecaster.forecast(rows, held, today=today)


def calendar_days(dates: list[str] | None, sought: str, pointer: str) -> list[str]:
    """The rows' days as ISO text, among which something is `sought`. A month stands for its first day."""
    if not dates or not all(map(_ISO_DATE.match, dates)):
        message = f'{sought} is found by date. Give the history `dates`, in the form "2024-01-31".'
        raise refusal(f"{pointer}/dates", "missing_field", message)
    return [f"{date[:10]}-01"[:10] for date in dates]


def require_gaussian_if_shrunk(family: str, covariance: str, pointer: str) -> None:
    if covariance == "shrunk" and family != "gaussian":
        message = 'Only a Gaussian can be shrunk. Leave `covariance` out, or set "family": "gaussian".'
        raise refusal(f"{pointer}/covariance", "unsupported_option", message)


def column_names(names: Sequence[str] | None) -> ColumnNames:
    """Columns without names go by their numbers, from 0."""
    return lambda marked: listing(names[column] if names else column for column in np.flatnonzero(marked).tolist())


def _require_oldest_first(dates: list[str], pointer: str) -> None:
    if not all(map(_ISO_DATE.match, dates)):
        return
    for index in range(1, len(dates)):
        # Only the days are compared: the clock may go back within one.
        if dates[index][:10] < dates[index - 1][:10]:
            message = (
                f"{dates[index]!r} follows {dates[index - 1]!r}. The rows must be oldest first: sort them by date."
            )
            raise refusal(f"{pointer}/{index}", "dates_out_of_order", message)
