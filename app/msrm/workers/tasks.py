"""What a solver process does. Bytes come in and go out, so the server's event loop parses nothing large."""

from typing import cast

from msrm.schemas.common.base import Reply
from msrm.schemas.imports import IMPORTS
from msrm.schemas.operations import OPERATIONS
from msrm.schemas.wire.parsing import parse, parse_query


def solve(body: bytes, kind: str) -> bytes:
    return _encoded(solved(body, kind))


def read_file(body: bytes, kind: str, query: list[tuple[str, str]]) -> bytes:
    return _encoded(imported(body, kind, query))


def solved(body: bytes, kind: str) -> Reply:
    operation = OPERATIONS[kind]
    return cast(Reply, operation.prepare(parse(operation.request, body))())


def imported(body: bytes, kind: str, query: list[tuple[str, str]]) -> Reply:
    return cast(Reply, IMPORTS[kind].read(body, parse_query(IMPORTS[kind].options, query)))


def _encoded(reply: Reply) -> bytes:
    return reply.__pydantic_serializer__.to_json(reply)
