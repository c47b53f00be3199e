"""From bytes to a validated request, or to faults that point into the request as it was sent."""

from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from app.errors import Fault, ProblemError, refusal

ModelT = TypeVar("ModelT", bound=BaseModel)


def parse(schema: type[ModelT], body: bytes) -> ModelT:
    try:
        document = from_json(body)
    except ValueError as error:
        raise refusal("", "invalid_json", f"The body is not JSON: {error}.", 400) from error
    return validate(schema, document)


def validate(schema: type[ModelT], document: Any) -> ModelT:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        faults = (Fault(_pointer(document, e["loc"]), e["type"], e["msg"]) for e in error.errors())
        raise ProblemError(faults) from error


def _pointer(node: Any, location: Sequence[int | str]) -> str:
    pointer = ""
    for step in location:
        if (isinstance(node, dict) and step in node) or (isinstance(node, list) and isinstance(step, int)):
            node, pointer = node[step], f"{pointer}/{step}"
    return pointer
