"""What a solver process does. Bytes come in and go out, so the server's event loop parses nothing large."""

from typing import cast

from msrm.schemas.common.base import Reply
from msrm.schemas.imports import IMPORTS
from msrm.schemas.jobs.request import Submission, read_submission, refuse_job_from_sizes
from msrm.schemas.operations import OPERATIONS
from msrm.schemas.wire.parsing import parse, parse_query
from msrm.schemas.wire.sizes import outline, refuse_from_sizes
from msrm.workers.memory import require_room_to_parse


def solve(body: bytes, kind: str) -> bytes:
    return _encoded(solved(body, kind))


def check_job(body: bytes) -> Submission:
    refuse_job_from_sizes(body)
    require_room_to_parse(body)
    return read_submission(body)


def read_file(body: bytes, kind: str, query: list[tuple[str, str]]) -> bytes:
    return _encoded(imported(body, kind, query))


def write_workbook(body: bytes) -> bytes:
    from msrm.report.workbook import WorkbookRequest, requested_workbook

    require_room_to_parse(body)
    return requested_workbook(parse(WorkbookRequest, body))


def solved(body: bytes, kind: str) -> Reply:
    operation = OPERATIONS[kind]
    refuse_from_sizes(operation.request, outline(body))
    require_room_to_parse(body)
    return cast(Reply, operation.prepare(parse(operation.request, body))())


def imported(body: bytes, kind: str, query: list[tuple[str, str]]) -> Reply:
    if IMPORTS[kind].request:
        require_room_to_parse(body)
    return cast(Reply, IMPORTS[kind].read(body, parse_query(IMPORTS[kind].options, query)))


def _encoded(reply: Reply) -> bytes:
    return reply.__pydantic_serializer__.to_json(reply)
