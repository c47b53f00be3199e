"""Cells with no value, and the numbers that stand for none."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from msrm.risk.types import Floats, Mask
from msrm.tables.cells.grid import letters, listing
from msrm.tables.errors import FileError, choice
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.structure.table import Column, Table

_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.99, -99_999, -999_999)
# A code stands out by being this many typical values from 0, or by recurring this far below every other value. Both
# are judgements: of monthly returns in per cent, a typical one is 4 and the worst about -50.
_FAR, _BELOW = 10, 1.2


def coded(table: Table, values: Floats, meaning: Meaning) -> Mask:
    """The cells, rows by columns, that hold a code for a missing value such as -99.99."""
    if meaning.missing_codes is not None:
        return np.isin(values, meaning.missing_codes)
    stated = {float(text) for text in re.findall(r"-99+(?:\.\d+)?", table.titles)}
    found, suspect = np.isin(values, list(stated)), np.isin(values, _CODES)
    counts = Counter(values[suspect])
    for at in np.flatnonzero(suspect.any(axis=0)):
        column = values[:, at]
        others = column[~suspect[:, at] & (np.abs(column) > 0)]
        far = _FAR * np.median(np.abs(others)) if others.size and not (meaning.prices and others.min() > 0) else 0
        for code in set(column[suspect[:, at] & (column < others.min(initial=0))]):
            signs = (code < -far, code < _BELOW * others.min(initial=0) and counts[code] > 1)
            # Among whole numbers, -99 is easily one more of them.
            if all(signs) or (any(signs) and (code != -99 or not np.array_equal(others, others.round()))):
                found[:, at] |= column == code
    return found


def complete_rows(
    table: Table, rows: list[int], columns: list[Column], values: Floats, codes: Mask, meaning: Meaning
) -> list[int]:
    """The rows to use, oldest first. Gaps in `values` are filled in place if the user asked for that."""
    prices, policy = meaning.prices, table.reading.missing
    drop = choice("Leave out the rows with a gap", missing="drop")
    fill = (
        choice("Carry the last price forward", missing="carry") if prices else choice("Take a gap as 0", missing="zero")
    )
    if policy == ("zero" if prices else "carry"):
        reason = "A price cannot be 0" if prices else "Only a price can be carried forward"
        message = f"{reason}. Set missing=drop or missing={fill.options['missing']}, not missing={policy}."
        raise FileError("missing", "missing_cell", message, [drop, fill])
    gaps = np.zeros(values.shape, dtype=np.bool_)
    gaps[rows] = np.isnan(values)[rows]
    if (
        table.joined
        and prices
        and meaning.common_dates
        and all(columns[at].cells[r] == "" for r, at in np.argwhere(gaps))
    ):
        policy = "drop"
    counts = gaps.sum(axis=0)
    worst = columns[int(counts.argmax())]
    name = worst.name or letters(worst.index)
    choices = [drop, fill]
    remedy = f"set missing=drop to leave out such rows, or missing={fill.options['missing']}"
    if len(columns) > 1 and (without := table.ignoring(f"Leave out {name!r}", worst)):
        choices += without
        remedy += f", or leave out {name!r} by ignore"
    if (codes & gaps).any():
        found = listing(dict.fromkeys(columns[at].cells[row] for row, at in np.argwhere(codes & gaps)), 4)
        table.reading.note(
            "missing_codes", f"{found} was taken as a code for no value. If not, set missing_codes=none."
        )
        choices.append(choice(f"Read {found} as a value", missing_codes="none"))
        remedy += f". {found} was taken as a code for no value: if it is a value, set missing_codes=none"
    whole = np.asarray(~gaps.any(axis=1) | (policy != "drop"))
    outcome = {
        "zero": "They were taken as 0.",
        "carry": "The last price stood in, or before a listing the first. Such returns are 0, which understates risk.",
    }.get(policy) or (
        f"{(~whole).sum():,} of {len(rows):,} rows were left out{', and a return spans each gap' * prices}. "
        f"{name!r} has the most gaps, {counts.max():,}."
    )
    reporter = replace(table, reading=replace(table.reading, missing=policy))
    reporter.report_missing(gaps, columns, remedy, outcome, choices)
    if policy == "carry":
        values[rows] = carried(values[rows])
    rows = [row for row in rows if whole[row]]
    if len(rows) <= prices:
        need = "two complete rows of prices" if prices else "one complete row"
        raise FileError("", "no_data", f"The file needs at least {need}. Add rows, or ignore columns with gaps.")
    return rows


def carried(prices: Floats) -> Floats:
    """Each gap has the last price before it, or failing that the first."""
    known = ~np.isnan(prices)
    source = np.maximum.accumulate(np.where(known, np.arange(len(prices))[:, None], known.argmax(axis=0)))
    return np.take_along_axis(prices, source, axis=0)
