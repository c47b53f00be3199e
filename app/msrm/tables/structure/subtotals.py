"""Rows of a long table that repeat what other rows add up to, whatever they are called."""

from functools import reduce

import numpy as np

from msrm.risk.types import Floats, Ints
from msrm.tables.cells.labels import label
from msrm.tables.structure.arithmetic import are_subtotals, subtotals
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.totals import SUMMARY, Totals, doubt, note_totals


def subtotal_rows(
    table: Table, rows: list[int], keys: list[Column], amounts: Floats, totals: Totals, within: Column | None = None
) -> set[int]:
    """Those of a long table's `rows` that repeat what other rows add up to, such as a summary beside its lots.

    `keys` say what a row is an amount of, `within` a scenario. Any column of labels may mark the subtotals. They are
    left out if its word says what they are. Otherwise the user is asked: one account may hold as much as two others.
    """
    if totals == "keep":
        return set()
    fixed = [within] if within else []
    used = {key.index for key in keys + fixed}
    others = [c for c in table.columns if c.kind == "text" and c.index not in used and not table.is_used(c)]
    live, sure = np.array(rows), set[str]()
    places = {column: np.array(column.places) for column in keys + fixed + others}

    def grouped(besides: Column | None) -> Ints:
        parts = [places[key][live] for key in keys + fixed if key is not besides]
        return reduce(lambda a, b: np.unique(a * (b.max() + 1) + b, return_inverse=True)[1], parts, live * 0)

    # A copy is told from a coincidence by its word, or by what the same word has proved to be in another column.
    for column, copies in [(column, False) for column in others + keys] + [(column, True) for column in keys]:
        groups, labels = grouped(column), places[column][live]
        first = dict(zip(labels[::-1].tolist(), live[::-1].tolist(), strict=True))
        candidates = subtotals(amounts[live], groups, labels)
        # Lots add up to their summary just as it does to them, so the word goes first.
        for found in sorted(candidates, key=lambda each: column.cells[first[each.label]] not in SUMMARY):
            name = label(column.cells[first[found.label]])
            worded, certain = name in SUMMARY, found.proven and (found.summed or (copies and name in SUMMARY))
            known = name in sure or (worded and (column in others or (certain and found.summed)))
            if not (known or certain):
                continue
            marked = (labels == found.label) & np.isin(groups, groups[labels != found.label])
            if known or totals:
                message = (
                    f"{marked.sum():,} rows whose {column.name!r} is {name!r} were left out as subtotals, since other "
                    "rows add up to them. Set totals=keep if they are data, or choose rows by where=COLUMN:VALUE."
                )
                table.reading.note("totals_skipped", message)
                live, sure = live[~marked], sure | ({name} if worded else set())
                break
            reason = f"has {name!r} as its {column.name!r}, and such rows equal the sum of others"
            ways = table.choosing(column, [name, f"!{name}"])
            raise doubt(table, live[marked.argmax()], f"{reason}: see also where={column.name}:{name}", ways)
    for step in (1, -1):  # With no label at all, a subtotal comes first or last.
        groups, marked = grouped(None), np.zeros(len(live), dtype=np.bool_)
        marked[::step][np.unique(groups[::step], return_index=True)[1]] = True
        if are_subtotals(amounts[live], groups, marked):
            marked &= np.isin(groups, groups[~marked])
            if totals is None:
                raise doubt(table, live[marked.argmax()], "and its like equal the sum of their position's other rows")
            note_totals(table, live[marked].tolist())
            live = live[~marked]
    return set(rows) - set(live.tolist())
