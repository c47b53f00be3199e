"""What a solver process does. Bytes come in and go out, so the server's event loop parses nothing large."""

import json
from collections.abc import Iterator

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


def run_examples() -> Iterator[tuple[str, Exception]]:
    """Solve every example, which compiles or loads every kernel, and yield those that fail."""
    for kind, operation in OPERATIONS.items():
        for title, example in operation.examples.items():
            try:
                solve(json.dumps(example).encode(), kind)
            except Exception as error:
                yield title, error
