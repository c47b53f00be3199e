"""How a file is to be read: the query of an import."""

from typing import Annotated, Literal

from pydantic import Field

from msrm.schemas.common.base import Name, Schema
from msrm.schemas.common.limits import MAX_FACTORS, MAX_MAGNITUDE, MAX_NAME_LENGTH
from msrm.tables.formats.grid import MAX_ROWS, ReadOptions


class FileOptions(Schema):
    """How to read a file. Each option is found from the file if left out, and a refusal says when one is needed."""

    sheet: Name | None = None
    """The sheet of a workbook."""
    encoding: Name | None = None
    """The code page of a text file, such as cp1251."""
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = None
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    header_row: Annotated[int, Field(ge=0, le=MAX_ROWS)] | None = None
    """The row of the headings, counting from 1, or 0 if there are none."""
    ignore: Annotated[str, Field(max_length=10_000)] | None = None
    """Columns to leave out, by heading or letter, separated by commas."""
    missing: Literal["refuse", "drop", "zero"] = "refuse"
    """What to do with an empty cell, or one such as #N/A."""

    def _reading(self) -> ReadOptions:
        shared = {name: getattr(self, name) for name in FileOptions.model_fields}
        shared["ignore"] = [name.strip() for name in (self.ignore or "").split(",") if name.strip()]
        return ReadOptions(MAX_FACTORS, MAX_NAME_LENGTH, MAX_MAGNITUDE, **shared)


class _TableOptions(FileOptions):
    transpose: bool | None = None
    """Whether the factors run down the side, not across the top."""
    totals: Literal["keep", "drop"] | None = None
    """What to do with rows and columns labelled as totals. If left out, those that add up are dropped."""


class PositionsOptions(_TableOptions):
    member: Name | None = None
    """The heading of the members' column."""
    factor: Name | None = None
    """The heading of the factors' column, in a file with one position a row."""
    quantity: Name | None = None
    """The heading of the quantities' column, in a file with one position a row."""


class MatrixOptions(FileOptions):
    repair: Literal["nearest"] | None = None
    """Replace an indefinite or asymmetric matrix by the one with its diagonal and the nearest correlations."""


class ScenariosOptions(_TableOptions):
    values: Literal["losses", "gains", "prices"]
    """What the numbers are. Prices become simple returns, which are gains."""
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year."""
    order: Literal["oldest_first", "newest_first"] | None = None
    """Which way prices without dates run."""
    weights: Name | None = None
    """The heading of a column of weights."""
    percent: bool | None = None
    """Whether a bare 1.5 means 1.5%."""
