"""The prices or scenarios of several files, joined by date, by label, or failing those by row."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, compress
from pathlib import PureWindowsPath
from typing import Self

import numpy as np

from msrm.errors import refusal
from msrm.risk.types import Floats, Mask, Note
from msrm.schemas.common.base import rectangle, require_length
from msrm.schemas.common.limits import MAX_FACTORS, MAX_NAME_LENGTH, MAX_SCENARIO_CELLS
from msrm.schemas.imports.joins.request import ScenariosPart, about
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import fold, group
from msrm.tables.cells.quotes import quote_field
from msrm.tables.scenarios.gaps import carried

# Two files may print one price to different lengths.
_SAME = 1e-6
_ENDING = re.compile(r"\.[a-z]+\.(gz|zip)$|\.[^.]*$")


@dataclass(frozen=True)
class Series:
    """`values` is rows by names: the levels of prices, or else gains. The masks say how each price is to change."""

    source: str
    names: list[str]
    values: Floats
    dates: list[str] | None
    labels: list[str] | None
    weights: Floats | None
    absolute: Mask
    at_last_price: Mask
    carry: bool = False

    def columns(self, kept: Mask) -> Self:
        names, absolute, at_last = list(compress(self.names, kept)), self.absolute[kept], self.at_last_price[kept]
        return replace(self, names=names, values=self.values[:, kept], absolute=absolute, at_last_price=at_last)

    def rows(self, kept: Mask) -> Self:
        dates, labels = (each and list(compress(each, kept)) for each in (self.dates, self.labels))
        weights = None if self.weights is None else self.weights[kept]
        return replace(self, values=self.values[kept], dates=dates, labels=labels, weights=weights)

    def beside(self, name: str, values: Floats) -> Self:
        """With one more column, whose changes are returns."""
        absolute, at_last = (np.append(mask, False) for mask in (self.absolute, self.at_last_price))
        names, values = [*self.names, name], np.column_stack([self.values, values])
        return replace(self, names=names, values=values, absolute=absolute, at_last_price=at_last)


def series_of(part: ScenariosPart, pointer: str, as_levels: bool) -> Series:
    """`as_levels` asks for the part's prices, and not for their changes."""
    model, prices = part.model, part.prices if as_levels else None
    if model.names is None:
        raise about(part.source, "missing_name", "Its columns are matched by name, and it has no headings. Add them.")
    at = f"{pointer}/{'prices/levels' if prices else 'model/data'}"
    values = (
        rectangle(prices.levels, at) if prices else rectangle(model.data, at) * (1 if model.values == "gains" else -1)
    )
    dates, labels, weights = (prices.dates, None, None) if prices else (part.dates, model.labels, model.weights)
    absolute = np.array(prices.absolute if prices else [False] * len(model.names), dtype=np.bool_)
    for each in (model.names, absolute):
        require_length(len(each), values.shape[1], pointer, "a name and a kind of change for each column")
    for count in (len(listed) for listed in (dates, labels, weights) if listed is not None):
        require_length(count, len(values), pointer, "a date, a label or a weight for each row")
    at_last, carry = np.full(len(absolute), bool(prices and prices.at_last_price)), bool(prices and prices.carry)
    chances = None if weights is None else np.array(weights)
    return Series(part.source, model.names, values, dates, labels, chances, absolute, at_last, carry)


def named_by_file(files: list[Series], needed: Collection[str], notes: list[Note]) -> list[Series]:
    """A download of one security is headed Close, or so, and only the file's name says which it is."""
    keys, headings = set(map(fold, needed)), Counter(fold(each.names[0]) for each in files if len(each.names) == 1)
    days = Counter((fold(each.names[0]), day) for each in files for day in each.dates or ())
    named = []
    for each in files:
        heading, stem = each.names[0], _ENDING.sub("", PureWindowsPath(each.source).name)
        shared = headings[fold(heading)] > 1 and 2 * sum(
            days[fold(heading), day] > 1 for day in each.dates or ()
        ) > len(each.values)
        unnamed = fold(stem) in keys or (len(files) > 1 and (quote_field(heading) or shared))
        if len(each.names) == 1 and fold(heading) not in keys and unnamed and stem:
            message = (
                f"Its series {heading!r} was named {stem!r}, after the file. Set rename={heading}:NAME for another."
            )
            notes.append(Note("named_by_file", f"{each.source}: {message}"))
            each = replace(each, names=[stem[:MAX_NAME_LENGTH]])
        named.append(each)
    return named


def joined(files: list[Series], notes: list[Note]) -> Series:
    """A row for each date, label or number that any file has. NaN stands where no file gives a value."""
    if len(files) == 1:
        return files[0]
    keys = _keys(files, notes)
    dated = keys[0] is files[0].dates
    every = sorted({key for each in keys for key in each}) if dated else list(dict.fromkeys(k for e in keys for k in e))
    down = {key: row for row, key in enumerate(every)}
    names, across = group([name for each in files for name in each.names])
    if len(names) > MAX_FACTORS or len(every) * len(names) > MAX_SCENARIO_CELLS:
        message = (
            f"The limits are {MAX_FACTORS} factors and {MAX_SCENARIO_CELLS} values. Leave some out by ignore or start."
        )
        raise refusal("", "too_large", f"The files have {len(names)} factors in {len(every)} rows. {message}")
    # The weights are joined as one more column.
    values, labels = np.full((len(every), len(names) + 1), np.nan), [""] * len(every)
    ways, carry = np.full(len(names), -1), np.zeros(len(names) + 1, dtype=np.bool_)
    for each, own, end in zip(files, keys, accumulate(len(each.names) for each in files), strict=True):
        rows, columns = [down[key] for key in own], across[end - len(each.names) : end]
        way = np.where(each.absolute, 1, 2 * each.at_last_price)
        if (unlike := (ways[columns] >= 0) & (ways[columns] != way)).any():
            message = (
                f"{each.names[unlike.argmax()]!r} changes otherwise in an earlier file. Give both the same options."
            )
            raise about(each.source, "conflicting_fields", message)
        ways[columns], carry[columns] = way, each.carry
        _fill(values, rows, columns, each.values, each, own)
        if each.weights is not None:
            _fill(values, rows, [len(names)], each.weights[:, None], replace(each, names=["The weight"]), own)
        for row, label in zip(rows, each.labels or each.dates or (), strict=False):
            labels[row] = label
    if filled := int(np.isnan(values[:, carry]).sum()):
        values[:, carry] = carried(values[:, carry])
        message = f"The last price stood in {filled:,} times. Such returns are 0, which understates risk."
        notes.append(Note("missing_cells", message))
    weighted = any(each.weights is not None for each in files)
    if weighted and np.isnan(values[:, -1]).any():
        raise refusal("", "no_weight", "Only some of the files' rows have weights. Give all of them one, or none.")
    called = [label or f"Scenario {row + 1}" for row, label in enumerate(labels)] if any(labels) and not dated else None
    sources, weights = ", ".join(each.source for each in files), values[:, -1] if weighted else None
    return Series(sources, names, values[:, :-1], every if dated else None, called, weights, ways == 1, ways == 2)


def _keys(files: list[Series], notes: list[Note]) -> list[list[str]]:
    """What pairs the rows of the files. Files of the same factors without dates follow one another."""
    dates = [each.dates for each in files if each.dates and len(set(each.dates)) == len(each.dates)]
    if len(dates) == len(files):
        return dates
    if len({frozenset(map(fold, each.names)) for each in files}) == 1:
        notes.append(Note("files_joined", "The files have the same factors, so their rows were put one after another."))
        return [[f"{at} {row}" for row in range(len(each.values))] for at, each in enumerate(files)]
    labels = [list(map(fold, each.labels or ())) for each in files]
    if all(keys and len(set(keys)) == len(keys) for keys in labels):
        return labels
    if len({len(each.values) for each in files}) > 1 or len({tuple(each.dates) for each in files if each.dates}) > 1:
        sizes = ", ".join(f"{each.source} has {len(each.values):,} rows" for each in files)
        message = (
            f"The files' rows cannot be paired: {sizes}. Give each row a date or a name of its own, in every file."
        )
        raise refusal("", "size_mismatch", message)
    notes.append(Note("files_joined", "Not every file has dates or names for its rows, so they were paired in order."))
    return [[str(row) for row in range(len(each.values))] for each in files]


def _fill(values: Floats, rows: list[int], columns: list[int], new: Floats, file: Series, keys: list[str]) -> None:
    old = values[np.ix_(rows, columns)]
    if (differ := np.abs(old - new) > _SAME * np.abs(new)).any():
        row, at = np.argwhere(differ)[0]
        message = (
            f"{file.names[at]!r} at {keys[row]!r} has another value in an earlier file. Leave one out by ignore, start "
            "or end, or tell them apart by rename=OLD:NEW."
        )
        raise about(file.source, "duplicate_name", message)
    values[np.ix_(rows, columns)] = new


def complete(series: Series, needed: Sequence[str], least: int | None, notes: list[Note]) -> Series:
    """The rows that have every needed factor, and the factors that they all have. With no `least`, none may go."""
    gaps, keys = np.isnan(series.values), set(map(fold, needed))
    wanted = np.array([fold(name) in keys for name in series.names])
    wanted |= not wanted.any()
    whole = np.asarray(~gaps[:, wanted].any(axis=1))
    if not whole.all():
        counts, rows = gaps.sum(axis=0) * wanted, series.dates or series.labels or range(1, len(whole) + 1)
        found = (
            f"{(~whole).sum():,} of the files' {len(whole):,} rows lack a factor, {series.names[counts.argmax()]!r} "
            f"most often: {listing(compress(rows, ~whole), 4)}."
        )
        if least is None or whole.sum() < least:
            raise about(
                series.source, "missing_cell", f"{found} Give the files the same dates or names for their rows."
            )
        ending = f" The last that is left is {list(compress(rows, whole))[-1]!r}." * (not whole[-1])
        prices = " A return spans each gap, unless missing=carry follows the file that has it." * (least > 1)
        notes.append(Note("dates_joined", f"{found} They were left out.{ending}{prices}"))
    sound = np.asarray(~gaps[whole].any(axis=0))
    if not sound.all():
        others = listing(compress(series.names, ~sound))
        notes.append(Note("not_held", f"Factors that nobody holds were left out, since they lack some rows: {others}."))
    return series.rows(whole).columns(sound)
