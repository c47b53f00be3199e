"""How a file is to be read: the query of an import."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from msrm.schemas.common.base import Name, Schema
from msrm.schemas.common.limits import MAX_FACTORS, MAX_MAGNITUDE, MAX_NAME_LENGTH
from msrm.tables.errors import from_list
from msrm.tables.formats.grid import MAX_ROWS
from msrm.tables.reading import ReadOptions
from msrm.tables.scenarios.meaning import Meaning

_Headings = Annotated[str, Field(min_length=1, max_length=10_000)]
_CODE = r"-?[0-9]{1,15}(\.[0-9]{1,15})?"


class FileOptions(Schema):
    """How to read a file. Each option is found from the file if left out, and a refusal says when one is needed."""

    sheet: Name | None = None
    """The sheet of a workbook."""
    table: Annotated[int, Field(ge=0, le=MAX_ROWS)] | None = None
    """Which of several tables, one below another, counting from 1. With 0 they are parts of one."""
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
        shared["ignore"] = from_list(self.ignore)
        return ReadOptions(MAX_FACTORS, MAX_NAME_LENGTH, MAX_MAGNITUDE, **shared)


class _TableOptions(FileOptions):
    transpose: bool | None = None
    """Whether the factors run down the side, not across the top."""
    totals: Literal["keep", "drop"] | None = None
    """What to do with rows and columns labelled as totals. If left out, those that add up are dropped."""


class PositionsOptions(_TableOptions):
    member: _Headings | None = None
    """The heading of the members' column, or several, separated by commas, that together make a name."""
    factor: _Headings | None = None
    """The heading of the factors' column, or several likewise, in a file with one position a row."""
    quantity: Name | None = None
    """The heading of the quantities' column, in a file with one position a row."""
    times: _Headings | None = None
    """Columns that multiply the quantity, such as a price or an exchange rate, separated by commas."""


class MatrixOptions(FileOptions):
    repair: Literal["nearest"] | None = None
    """Replace an indefinite or asymmetric matrix by the one with its diagonal and the nearest correlations."""


class ScenariosOptions(_TableOptions):
    values: Literal["losses", "gains", "prices"]
    """What the numbers are. Prices become simple returns, which are gains."""
    changes: Literal["relative", "absolute", "at_last_price"] = "relative"
    """What prices become: returns, for positions in money; differences, as for yields; or returns times the last
    price, for positions that are counts."""
    zeros: Literal["total_loss", "missing"] | None = None
    """What a price of 0 means: a last return of -100% if no price follows it, or no price."""
    missing: Literal["refuse", "drop", "zero", "carry"] = "refuse"  # type: ignore[assignment]
    """What to do with an empty cell, or one such as #N/A. With `carry`, the last price stands in."""
    missing_codes: Annotated[str, Field(max_length=200, pattern=rf"^(none|{_CODE}(, ?{_CODE})*)$")] | None = None
    """Numbers that stand for no value, separated by commas, or `none`. If left out, -99.99 and the like are found."""
    held: Annotated[str, Field(max_length=MAX_FACTORS * (2 * MAX_NAME_LENGTH + 3))] | None = None
    """The factors that the portfolio holds, separated by commas. A gap or a fault in any other then costs nothing."""
    column: Name | None = None
    """The heading of the values, where a name has several, such as Open and Close."""
    factor: _Headings | None = None
    """In a file with one value a row, the heading of the names, or several that together make a name."""
    scenario: Name | None = None
    """In such a file, the heading of the scenarios' dates or numbers."""
    start: date | None = None
    """The first date to read, as 2024-01-31."""
    end: date | None = None
    """The last date to read."""
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year."""
    order: Literal["oldest_first", "newest_first"] | None = None
    """Which way prices without dates run."""
    weights: Name | None = None
    """The heading of a column of weights."""
    percent: bool | None = None
    """Whether a bare 1.5 means 1.5%."""

    def _meaning(self) -> Meaning:
        fields = self.model_dump(exclude=set(FileOptions.model_fields))
        fields["held"] = from_list(self.held)
        if self.missing_codes:
            fields["missing_codes"] = [float(code) for code in from_list(self.missing_codes) if code != "none"]
        return Meaning(**fields, common_dates="missing" not in self.model_fields_set)
