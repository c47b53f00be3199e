"""What the length of a history leaves uncertain: a circular block bootstrap that fits and solves again.

The filtered rows are drawn, not the raw ones. A raw resample would end on an arbitrary day, and so answer for that
day's volatility and not for today's. The error of today's volatility itself is therefore left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk.history.forecast import Forecast
from msrm.risk.models.base import Model
from msrm.risk.numerics.sample_statistics import skew_shift
from msrm.risk.runtime import counted
from msrm.risk.types import Floats, IllPosedError, Ints, Note

# A block holds at least this many horizons. Its ends then lose a twelfth of the variance of a mean of overlapping sums.
_HORIZONS_IN_A_BLOCK = 4
# With fewer blocks than this in a history, its resamples are too much alike to show an error.
_FEWEST_BLOCKS = 3


@dataclass(frozen=True)
class DataIntervals:
    """`low` and `high` have one entry an estimate, and are infinite where nothing bounds it."""

    low: Floats
    high: Floats
    block_length: int
    failed: int
    notes: list[Note]


def block_length(forecast: Forecast) -> int:
    """The square root of the rows, a month in two years: long enough to keep a cluster of volatility together."""
    overlap = forecast.forecaster.overlap
    return max(math.isqrt(len(forecast.periods[0])), _HORIZONS_IN_A_BLOCK * overlap if overlap > 1 else 1)


def check_resampling(forecast: Forecast) -> None:
    """Refuse a history that holds too few blocks for its resamples to differ."""
    if (rows := len(forecast.periods[0])) < (needed := _FEWEST_BLOCKS * block_length(forecast)):
        message = (
            f"{rows} rows are too few to resample in blocks of {block_length(forecast)}: that takes "
            f"{needed}. Lengthen the window, shorten the horizon, or leave <<resamples>> out."
        )
        raise IllPosedError("<<resamples>>", "too_few_scenarios", message)


def block_indices(count: int, length: int, random: np.random.Generator) -> Ints:
    """`count` row numbers, in runs of `length` from random starts. Runs wrap round, so all rows are equally likely."""
    starts = random.integers(count, size=(-(-count // length), 1))
    return np.asarray((starts + np.arange(length)).ravel()[:count] % count)


def data_intervals(
    forecast: Forecast,
    solve: Callable[[Model], Floats],
    values: Floats,
    resamples: int,
    confidence: float,
    seed: int,
) -> DataIntervals:
    """Intervals around `values`, which are `solve(forecast.model)`. `solve` may raise IllPosedError.

    A resample that fails may be one whose answer is infinite. So where more fail than one side of the interval may
    miss, nothing bounds the estimates. Only sums of powers are kept, so memory does not grow with `resamples`.
    """
    count, length = len(forecast.periods[0]), block_length(forecast)
    random = np.random.default_rng(seed)
    sums, failed = np.zeros((3, len(values))), 0
    first_failure, unit = "", np.where(np.isfinite(values) & (values != 0), np.abs(values), 1)
    with counted("resampling", resamples) as steps, np.errstate(all="ignore"):
        for _ in steps:
            # Each period is drawn from itself, in blocks that leave even a short one a few of them.
            periods = [rows[block_indices(len(rows), _within(rows, length), random)] for rows in forecast.periods]
            try:
                model, _ = forecast.forecaster.model_of(periods, forecast.fitted, forecast.fit)
                deviation = (solve(model) - values) / unit
            except IllPosedError as error:
                failed += 1
                first_failure = first_failure or str(error)
            else:
                sums += deviation ** np.arange(1, 4)[:, None]
        bounded = failed <= (1 - confidence) / 2 * resamples and resamples - failed > 1
        below, above = _reach(sums, resamples - failed, count / length, confidence) if bounded else (np.inf, np.inf)
        low, high = values - below * unit, values + above * unit
    notes = []
    if failed:
        effect = "The intervals are those of the rest" if bounded else "So the data do not bound the result"
        message = f"{failed} of {resamples} resampled histories had no answer. {effect}. The first: {first_failure}"
        notes.append(Note("resamples_failed", message))
    return DataIntervals(
        np.where(low <= values, low, -np.inf), np.where(high >= values, high, np.inf), length, failed, notes
    )


def _within(rows: Floats, length: int) -> int:
    return max(min(length, len(rows) // _FEWEST_BLOCKS), 1)


def _reach(sums: Floats, solved: int, blocks: float, confidence: float) -> tuple[Floats, Floats]:
    """How far the truth may lie below and above, from the sums of the first three powers of the deviations.

    It is `t s`, with `s^2` the mean square times `blocks / (blocks - 1)`. Student's `t` allows for the noise of `s`:
    overlapping blocks give it `1.5 (blocks - 1)` degrees of freedom, and the resamples `solved`. A history that missed
    the largest moves understates both a risk and its error, so the side towards which the resamples are skewed is
    longer by the Cornish-Fisher term of a studentised mean, `skewness (2 t^2 + 1) / 6`, but at most doubled.
    """
    mean, square, cube = sums / solved
    error = np.sqrt(square * blocks / (blocks - 1))
    quantile = special.stdtrit(1 / (1 / (1.5 * (blocks - 1)) + 1 / solved), (1 + confidence) / 2)
    third = cube - 3 * mean * square + 2 * mean**3
    skewness = np.divide(third, square**1.5, out=np.zeros_like(third), where=square**1.5 > 0)
    lean = np.clip(skew_shift(skewness, quantile), -quantile, quantile)
    return error * (quantile + np.maximum(-lean, 0)), error * (quantile + np.maximum(lean, 0))
