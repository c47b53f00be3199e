"""What a solver process does. Bytes come in and go out, so the server's event loop parses nothing large."""

from pydantic import BaseModel

from app.schemas.imports import IMPORTS
from app.schemas.operations import OPERATIONS
from app.schemas.parsing import parse, parse_query


def solve(body: bytes, kind: str) -> bytes:
    operation = OPERATIONS[kind]
    return _encoded(operation.prepare(parse(operation.request, body))())


def read_file(body: bytes, kind: str, query: list[tuple[str, str]]) -> bytes:
    return _encoded(IMPORTS[kind].read(body, parse_query(IMPORTS[kind].options, query)))


def _encoded(reply: BaseModel) -> bytes:
    return reply.__pydantic_serializer__.to_json(reply)
