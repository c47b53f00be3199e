"""Gains and losses that look like something else. These only warn, so their thresholds are judgements."""

import re

import numpy as np

from msrm.risk.types import Floats, Mask
from msrm.tables.structure.table import Table

# Fewer rows show no pattern, and fewer than the second show no persistence.
_FEW, _ENOUGH = 5, 20
# More rows show no more.
_PLENTY = 2_500
# A level moves by less than this share of itself in a typical step. A gain moves by about 1.4 times itself.
_STEP = 0.2
# Returns in per cent are typically within these sizes. As fractions, few are above the first.
_PER_CENT = (0.1, 20)


def are_levels(data: Floats) -> Mask:
    """For each column, whether each value is near the one before, as a price or a yield is."""
    if len(data) < _FEW:
        return np.zeros(data.shape[1], dtype=np.bool_)
    steps = np.abs(np.diff(data, axis=0))
    persistent = (len(data) > _ENOUGH) & (steps.mean(axis=0) < data.std(axis=0) / 2)
    return np.asarray(persistent | (np.median(steps, axis=0) < _STEP * np.median(np.abs(data), axis=0)))


def note_doubts(table: Table, data: Floats, dated: bool, bare: Mask, held: bool) -> None:
    """`bare` marks the columns that are not known to be in per cent or not. `held` says that positions follow."""
    # Undated scenarios may be sorted, or be costs that vary little.
    in_order = dated or (len(data) > _ENOUGH and data.min() > 0)
    data = data[-_PLENTY:]
    if in_order and 2 * are_levels(data).sum() > data.shape[1]:
        message = (
            "Each value is near the one before, as prices are and gains are not. If they are prices, set "
            "values=prices, and for yields or prices below 0 also changes=absolute."
        )
        table.reading.note("looks_like_prices", message)
        return
    said = re.search(r"per ?cent|%|prozent|pourcent", table.titles, re.IGNORECASE)
    sizes = np.abs(data[:, bare])
    likely = said or (len(data) >= _FEW and (dated or held))
    if likely and sizes.any() and _PER_CENT[0] < (typical := np.median(sizes[sizes > 0])) < _PER_CENT[1]:
        message = (
            f"A typical value is {typical:.2g}, which as a return is {100 * typical:.0f}%. If these are returns in per "
            "cent, set percent=true, or every result is 100 times too large. If not, set percent=false."
        )
        table.reading.note("looks_like_percent", message)
