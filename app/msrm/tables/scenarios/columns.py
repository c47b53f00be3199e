"""The columns of a table of scenarios: which are factors and in what unit, and which holds the weights."""

import re
from itertools import compress

import numpy as np

from msrm.risk.types import Floats, Mask
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import REMARK, WEIGHT, fold
from msrm.tables.cells.numbers import numbers
from msrm.tables.errors import FileError, choice
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.structure.roles import IDENTIFIER, having, is_consecutive
from msrm.tables.structure.table import Column, Table


def factor_columns(table: Table, besides: list[Column | None], meaning: Meaning) -> list[Column]:
    columns = table.amounts([*besides, *(c for c in table.columns if c.name in REMARK and c.kind == "empty")])
    held = set(map(fold, meaning.held))
    ids = [c for c in having(columns, "id") if not table.joined and fold(c.name) not in held and _is_id(c)]
    if 0 < len(ids) < len(columns):
        table.leave_out(ids)
        columns = [column for column in columns if column not in ids]
    columns = list(compress(columns, meaning.wanted([column.name for column in columns], table.reading)))
    table.headings([column for column in columns if column.kind != "empty" or table.reading.missing != "drop"])
    offsets = numbers(columns[0].cells, ".") - np.arange(len(table.rows))
    if len(columns) > 1 and len(table.rows) > 2 and offsets[0] in (0, 1) and (offsets == offsets[0]).all():
        message = f"The column {columns[0].name!r} counts the rows, and was kept. If it is no factor, set ignore."
        table.reading.note("counter_kept", message)
    return columns


def _is_id(column: Column) -> bool:
    """RUN and ID are tickers too, so under such a heading the numbers must count: they leave none out."""
    return column.name in IDENTIFIER or is_consecutive(column)


def with_values(table: Table, columns: list[Column], values: Floats, kept: list[int]) -> list[int]:
    known = np.asarray(~np.isnan(values).all(axis=0))
    empty = [at for at in kept if not known[at]]
    if table.reading.missing == "carry" and len(empty) == len(kept):
        raise FileError("", "no_data", "No column has a price to carry forward. Check the file, and start and end.")
    if table.reading.missing not in ("drop", "carry") or not 0 < len(empty) < len(kept):
        return kept
    names = listing(columns[at].name for at in empty)
    table.reading.note("columns_skipped", f"Columns with no values were left out: {names}.")
    return [at for at in kept if at not in empty]


def units_of(table: Table, columns: list[Column], meaning: Meaning) -> tuple[Floats, Mask]:
    """What to divide each column by, which is 100 for per cent, and the columns of which that is not known."""
    signed = np.array([any(isinstance(cell, str) and "%" in cell for cell in c.sample[:1]) for c in columns])
    marked = np.array([bool(re.search(r"(?<![\d.])(?<!\d )%", f"{c.name};{c.unit}")) for c in columns]) & ~signed
    if meaning.percent is None and marked.any():
        message = (
            f"The column {columns[int(marked.argmax())].name!r} is headed with %, and its cells are bare numbers. "
            "Set percent=true if 1.5 means 1.5%, or percent=false if 0.015 does."
        )
        choices = [choice("1.5 means 1.5%", percent="true"), choice("0.015 means 1.5%", percent="false")]
        raise FileError("percent", "ambiguous_number", message, choices)
    in_percent = (marked if marked.any() else ~signed) & bool(meaning.percent)
    return np.where(in_percent, 100.0, 1.0), ~signed & (meaning.percent is None)


def weight_column(table: Table, prices: bool) -> Column | None:
    found = next((column for column in table.columns if column.name in WEIGHT and not prices), None)
    if found:
        table.reading.note("weights_assumed", f"The column {found.name!r} was read as the scenarios' weights.")
    return found


def weights_in(table: Table, rows: list[int], column: Column, values: Floats) -> Floats:
    weights = np.nan_to_num(values[rows])
    if weights.min() < 0 or not weights.any():
        row = int(weights.argmin())
        message = f"{table.place(rows[row], column)} is {weights[row]:g}. No weight may be negative, nor all 0."
        raise FileError("weights", "no_weight", message)
    return weights
