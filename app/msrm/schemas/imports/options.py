"""How a file is to be read: the query of an import."""

import datetime
import re
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from msrm.schemas.common.base import Name, Schema
from msrm.schemas.common.limits import MAX_FACTORS, MAX_MAGNITUDE, MAX_NAME_LENGTH
from msrm.tables.cells.grid import MAX_ROWS
from msrm.tables.errors import from_list
from msrm.tables.holdings.columns import NAMED, holds_derivatives
from msrm.tables.holdings.read import Defaults
from msrm.tables.positions.book import BookOptions, BookTable
from msrm.tables.reading import ReadOptions
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.structure.selection import Period

_Headings = Annotated[str, Field(min_length=1, max_length=10_000)]
_Transpose = Annotated[bool | None, Field(description="Whether the factors run down the side, not across the top.")]
_Factors = Annotated[str, Field(max_length=MAX_FACTORS * (2 * MAX_NAME_LENGTH + 3))]
_Rate = Annotated[float, Field(ge=-1, le=1)]
_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]{1,15})?")


class FileOptions(Schema):
    """How to read a file. Each option is found from the file if left out, and a refusal says when one is needed."""

    sheet: Name | None = None
    """The sheet of a workbook, or the file of a zip archive."""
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
    where: _Headings | None = None
    """The rows to keep, as COLUMN:VALUE, or to leave out, as COLUMN:!VALUE. Several are separated by commas."""
    missing: Literal["refuse", "drop", "zero"] = "refuse"
    """What to do with an empty cell, or one such as #N/A."""

    def _reading(self) -> ReadOptions:
        shared = {name: getattr(self, name) for name in FileOptions.model_fields}
        shared |= {"ignore": from_list(self.ignore), "where": from_list(self.where)}
        return ReadOptions(MAX_FACTORS, MAX_NAME_LENGTH, MAX_MAGNITUDE, **shared)


class _TableOptions(FileOptions):
    totals: Literal["keep", "drop"] | None = None
    """What to do with rows and columns of totals. If left out, those that are so labelled and add up are dropped."""
    start: datetime.date | None = None
    """The first date to read, as 2024-01-31."""
    end: datetime.date | None = None
    """The last date to read."""
    date: Name | None = None
    """The heading of the column that dates the rows, where several hold dates."""
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year."""
    rename: _Headings | None = None
    """Other names for factors, as OLD:NEW, separated by commas."""

    def _period(self) -> Period:
        return Period(self.start, self.end, self.dates)


class _BookOptions(_TableOptions):
    account: Name | None = None
    """The name of the one member whose rows these all are."""
    dated: Literal["snapshots", "closes", "trades"] | None = None
    """Whether each date has a whole book, held through that day or from its close, or the dates add up to one."""
    member: _Headings | None = None
    """The heading of the members' column, or several, separated by commas, that together make a name."""
    negative: _Headings | None = None
    """The rows that are short, as COLUMN:VALUE, such as Dr/Cr:Cr. Several are separated by commas."""
    minus: Name | None = None
    """The heading of a column that is taken from the quantity, such as Credit beside Debit."""

    def _book(self, *roles: str) -> BookOptions:
        """`roles` are the options that name columns."""
        named = self.model_dump(include={"member", "minus", *roles}, exclude_none=True)
        period, rename, negative = self._period(), from_list(self.rename), from_list(self.negative)
        return BookOptions(named, self.totals, None, self.account, period, self.date, self.dated, rename, negative)


class PositionsOptions(_BookOptions):
    transpose: _Transpose = None
    factor: _Headings | None = None
    """The heading of the factors' column, or several likewise, in a file with one position a row."""
    quantity: Name | None = None
    """The heading of the quantities' column, in a file with one position a row."""
    times: _Headings | None = None
    """Columns that multiply the quantity, such as a price or an exchange rate, separated by commas."""

    def _positions(self) -> BookOptions:
        return replace(self._book("factor", "quantity", "times"), transpose=self.transpose)


class HoldingsOptions(_BookOptions):
    """`symbol` to `premium` are the headings of those columns, where they are not the usual ones."""

    currency: Annotated[str, Field(pattern="^[A-Za-z]{3}$")] | None = None
    """That of the report, such as USD. It is needed if the holdings are in several."""
    volatility_factor: Name | None = None
    """The factor that moves an option's volatility, where its row names none."""
    fallback_volatility: Annotated[float, Field(gt=0, le=5)] | None = None
    """For options whose premium no volatility gives, or whose volatility is above 500%. A join applies it."""
    percent: bool | None = None
    """Whether a bare volatility of 22 means 22%."""
    rate: _Rate | None = None
    """For options whose rows give none: 0.04 is 4%."""
    dividend_yield: _Rate | None = None
    """Likewise."""
    exercise: Literal["european", "american"] | None = None
    """Likewise. European, if left out."""
    symbol: Name | None = None
    underlying: Name | None = None
    type: Name | None = None
    strike: Name | None = None
    expiry: Name | None = None
    quantity: Name | None = None
    multiplier: Name | None = None
    volatility: Name | None = None
    premium: Name | None = None

    def _holdings(self) -> BookOptions:
        return self._book(*NAMED)

    def _defaults(self) -> Defaults:
        currency = self.currency and self.currency.upper()
        return Defaults(currency, self.volatility_factor, self.rate, self.dividend_yield, self.exercise, self.percent)


class TradesOptions(HoldingsOptions, PositionsOptions):
    sets: Name | None = None
    """The heading of the column that names the sets of trades. Without one, all the rows are one set."""
    layout: Literal["holdings", "positions"] | None = None
    """Whether the trades count instruments, or add to positions. If left out, those with derivatives are holdings."""

    def _trades(self) -> BookOptions:
        return replace(self._book(*NAMED, "factor", "times"), transpose=self.transpose, trades=True, sets=self.sets)

    def _are_holdings(self, book: BookTable) -> bool:
        """The options of the other layout are noted as unused."""
        found = self.layout == "holdings" if self.layout else holds_derivatives(book.table)
        ours, other = (HoldingsOptions, PositionsOptions)[:: 1 if found else -1]
        unused = {name: getattr(self, name) for name in other.model_fields if name not in ours.model_fields}
        book.table.reading.note_unused(f"the trades are {'holdings' if found else 'positions'}", **unused)
        return found


class MatrixOptions(FileOptions):
    repair: Literal["nearest"] | None = None
    """Replace an indefinite or asymmetric matrix by the one with its diagonal and the nearest correlations."""


class ScenariosOptions(_TableOptions):
    values: Literal["losses", "gains", "prices"]
    """What the numbers are. Prices become simple returns, which are gains."""
    changes: Literal["relative", "absolute", "at_last_price"] = "relative"
    """What prices become: returns, for positions in money; differences, as for yields; or returns times the last
    price, for positions that are counts."""
    absolute: _Factors | None = None
    """The series whose changes are differences, such as yields among shares, separated by commas."""
    zeros: Literal["total_loss", "missing", "value"] | None = None
    """What a price of 0 means: a last return of -100% if no price follows it, no price, or in a yield, just 0."""
    transpose: _Transpose = None
    missing: Literal["refuse", "drop", "zero", "carry"] = "refuse"  # type: ignore[assignment]
    """What to do with an empty cell, or one such as #N/A. With `carry`, the last price stands in."""
    missing_codes: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """Numbers or words that stand for no value, separated by commas, or `none`. Left out, -99.99 and such are found."""
    held: _Factors | None = None
    """The factors that the portfolio holds, separated by commas. A gap or a fault in any other then costs nothing."""
    column: Name | None = None
    """The heading of the values, where a name has several, such as Open and Close."""
    factor: _Headings | None = None
    """In a file with one value a row, the heading of the names, or several that together make a name."""
    scenario: Name | None = None
    """In such a file, the heading of the scenarios' dates or numbers."""
    order: Literal["oldest_first", "newest_first"] | None = None
    """Which way rows without dates run."""
    weights: Name | None = None
    """The heading of a column of weights."""
    percent: bool | None = None
    """Whether a bare 1.5 means 1.5%."""

    def _reading(self) -> ReadOptions:
        codes = [code for code in from_list(self.missing_codes) if code != "none"]
        # A number is listed only so that a refusal's choice keeps it.
        return replace(super()._reading(), missing_words=codes)

    def _meaning(self) -> Meaning:
        fields = self.model_dump(exclude={*FileOptions.model_fields, "start", "end", "dates"})
        fields |= {name: from_list(fields[name]) for name in ("held", "absolute", "rename")}
        codes = [float(code) for code in from_list(self.missing_codes) if _NUMBER.fullmatch(code)]
        fields["missing_codes"] = codes if codes or "none" in from_list(self.missing_codes) else None
        return Meaning(**fields, period=self._period(), common_dates="missing" not in self.model_fields_set)
