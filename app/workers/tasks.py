"""What a solver process does. Bytes come in and go out, so the server's event loop parses nothing large."""

import json
from collections.abc import Iterator

from app.schemas.operations import OPERATIONS
from app.schemas.parsing import parse


def solve(body: bytes, kind: str) -> bytes:
    operation = OPERATIONS[kind]
    reply = operation.prepare(parse(operation.request, body))()
    return operation.reply.__pydantic_serializer__.to_json(reply)


def run_examples() -> Iterator[tuple[str, Exception]]:
    """Solve every example, which compiles or loads every kernel, and yield those that fail."""
    for kind, operation in OPERATIONS.items():
        for title, example in operation.examples.items():
            try:
                solve(json.dumps(example).encode(), kind)
            except Exception as error:
                yield title, error
