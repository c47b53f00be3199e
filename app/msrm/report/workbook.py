"""The workbook of a request and its reply. Nothing is solved here: it sets out the reply that it is given."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import Field

from msrm import __version__
from msrm.errors import ProblemError, below
from msrm.report.books import book_sheets
from msrm.report.cells import figure_cells, table_cells
from msrm.report.inputs import settings
from msrm.report.pairing import require_answer
from msrm.report.sheets import Sheet, SheetTable
from msrm.report.xlsx import as_xlsx
from msrm.schemas.common.base import Schema
from msrm.schemas.display.parts import Display, Fact
from msrm.schemas.operations import OPERATIONS, SolveKind
from msrm.schemas.wire.parsing import validate

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
# Ten years of days for 390 members. A larger sheet would take most of a request's time to write.
_MAX_SHEET_CELLS = 1_000_000
# Excel's own limit.
_MAX_COLUMNS = 16_384

Note = Annotated[str, Field(max_length=30_000)]


class WorkbookRequest(Schema):
    kind: SolveKind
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
    request, reply = parts
    require_answer(asked.kind, request, reply)
    return workbook(operation.display(request, reply), request, reply, asked.source, asked.notes)


def workbook(display: Display, request: Schema, reply: Any, source: str | None, notes: Sequence[str]) -> bytes:
    warnings = [*(each.message for each in reply.warnings), *display.warnings, *notes]
    summary = [*_summary(display, warnings), _lines("Record", [*_sentences(display.method), *_record(reply, source)])]
    sheets = [Sheet("Summary", display.title, [table for table in summary if table.rows])]
    sheets += [Sheet(t.sheet, t.title, [table_cells(t, display.intervals)]) for t in display.tables if t.sheet]
    inputs, taken = display.inputs or request, {sheet.name for sheet in sheets}
    sheets += [settings(inputs), *(sheet for sheet in book_sheets(inputs) if sheet.name not in taken)]
    return as_xlsx(map(_within_limits, sheets))


def _summary(display: Display, warnings: list[str]) -> Iterator[SheetTable]:
    facts = [part for part in display.body if isinstance(part, Fact)]
    yield _lines("In short", (part for part in display.body if isinstance(part, str)))
    figures = [*display.figures, *(each for fact in facts for each in fact.figures if each not in display.figures)]
    yield figure_cells("Figure", figures, display.intervals)
    yield from (table_cells(table, display.intervals) for table in display.tables if not table.sheet)
    yield _lines("Warnings", warnings or ["None."])
    yield _lines("Assumptions and terms", [*_sentences(facts), *_terms(display)])
    details = [each for fact in display.method for each in fact.figures]
    yield figure_cells("Details of the method", details, display.intervals)


def _lines(heading: str, lines: Iterable[str]) -> SheetTable:
    return SheetTable([heading], [[line] for line in lines])


def _sentences(facts: Iterable[Fact]) -> Iterator[str]:
    for fact in facts:
        if not fact.figures:
            yield f"{fact.label.capitalize()}: {''.join(map(str, fact.parts))}.".removeprefix(": ")


def _terms(display: Display) -> Iterator[str]:
    yield "A loss is positive and a gain negative. Amounts are in the money of the inputs."
    if display.has_intervals:
        yield (
            f"Low and high bound, at {100 * display.intervals.confidence:g}%, the error of {display.intervals.source}. "
            "They are empty where nothing bounds it. No interval covers the choice of the model."
        )
    if display.intervals.resamples:
        yield "Data low and data high also cover what the length of the history leaves uncertain."
    yield from display.terms


def _record(reply: Any, source: str | None) -> Iterator[str]:
    if source:
        yield f"Book: {source}"
    about = dict(getattr(reply, "diagnostics", ()))
    seed = f", with seed {about['seed']}" if "seed" in about else ""
    met = f" The tolerance was {'met' if about['converged'] else 'NOT met'}." if "converged" in about else ""
    yield f"Solved by msrm {about.get('version', __version__)}{seed}.{met}"
    yield f"Written on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC."


def _within_limits(sheet: Sheet) -> Sheet:
    widths = [len(row) for table in sheet.tables for row in (table.headings, *table.rows)]
    if sum(widths) <= _MAX_SHEET_CELLS and max(widths) <= _MAX_COLUMNS:
        return sheet
    message = f"This sheet would have {sum(widths):,} cells, and the limit is {_MAX_SHEET_CELLS:,}. The JSON has them."
    return replace(sheet, tables=[SheetTable(["Left out"], [[message]])])
