"""The workbook of a request and its reply. Nothing is solved here: it sets out the reply that it is given."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from msrm.errors import ProblemError, below
from msrm.report import inputs
from msrm.report.results import RESULTS
from msrm.report.sheets import Sheet, SheetTable, as_xlsx
from msrm.schemas.common.base import Schema
from msrm.schemas.operations import OPERATIONS
from msrm.schemas.wire.parsing import validate

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
# Ten years of days for 200 members. A larger sheet would take most of a request's time to write.
_MAX_SHEET_CELLS = 500_000
# Excel's own limit.
_MAX_COLUMNS = 16_384

Note = Annotated[str, Field(max_length=30_000)]


class WorkbookRequest(Schema):
    kind: Literal["allocation", "default_fund", "backtest", "tail_risk"]
    request: dict[str, Any]
    """A request of that kind."""
    reply: dict[str, Any]
    """The service's reply to it. It is set out as it is, and not solved again."""
    source: Note | None = None
    """Where the book came from, such as the names of its files."""
    notes: list[Note] = Field(default_factory=list, max_length=1_000, fail_fast=True)
    """Warnings to list beside the reply's own, such as those from reading the files."""


def requested_workbook(asked: WorkbookRequest) -> bytes:
    operation, parts = OPERATIONS[asked.kind], []
    for pointer, schema, document in (
        ("/request", operation.request, asked.request),
        ("/reply", operation.reply, asked.reply),
    ):
        try:
            parts.append(validate(schema, document))
        except ProblemError as problem:
            raise below(pointer, problem) from None
    return workbook(asked.kind, parts[0], parts[1], asked.source, asked.notes)


def workbook(kind: str, request: Schema, reply: Any, source: str | None, notes: Sequence[str]) -> bytes:
    result, history = RESULTS[kind](reply), getattr(reply, "history", None)
    warnings = [*(each.message for each in reply.warnings), *notes]
    summary = [
        *result.summary,
        SheetTable(["Warnings"], [[line] for line in warnings or ["None."]]),
        SheetTable(["Assumptions and terms"], [[line] for line in (*_assumptions(reply), *result.terms)]),
        SheetTable(["Record"], [[line] for line in _record(reply, source)]),
    ]
    sheets = [Sheet("Summary", result.title, summary), *result.sheets, inputs.settings(request)]
    sheets += [*inputs.matrices(request), *([inputs.volatility(history)] if history else [])]
    return as_xlsx(map(_within_limits, sheets))


def _assumptions(reply: Any) -> Iterator[str]:
    yield "A loss is positive and a gain negative. Amounts are in the money of the inputs."
    if history := getattr(reply, "history", None):
        span = f" from {history.first_date} to {history.last_date}" if history.first_date else ""
        rescaled = "rescaled to today's volatility" if history.filtered else "not rescaled"
        yield (
            f"The model is {history.family}, on {history.rows:,} rows{span}, {rescaled}. The horizon is "
            f"{history.horizon:,} of the history's periods."
        )


def _record(reply: Any, source: str | None) -> Iterator[str]:
    about = reply.diagnostics
    if source:
        yield f"Book: {source}"
    method = f" by {about.method}, with seed {about.seed}" if hasattr(about, "method") else ""
    yield f"Solved by msrm {about.version}{method}. The tolerance was {'met' if about.converged else 'NOT met'}."
    yield f"Written on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC."


def _within_limits(sheet: Sheet) -> Sheet:
    widths = [len(row) for table in sheet.tables for row in (table.headings, *table.rows)]
    if sum(widths) <= _MAX_SHEET_CELLS and max(widths) <= _MAX_COLUMNS:
        return sheet
    message = f"This sheet would have {sum(widths):,} cells, and the limit is {_MAX_SHEET_CELLS:,}. The JSON has them."
    return replace(sheet, tables=[SheetTable(["Left out"], [[message]])])
