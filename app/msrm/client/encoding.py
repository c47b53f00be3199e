"""A request as the service gets it: as JSON, or in process as the schema that its JSON would give."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import PydanticSerializationError, to_json

from msrm.client.frames import plain_request
from msrm.errors import refusal
from msrm.schemas.common.base import Schema
from msrm.schemas.operations import OPERATIONS
from msrm.schemas.wire.collector import uncollected
from msrm.schemas.wire.parsing import load, parse

# The fields that hold nearly all of a large request.
_BULKY = {"data", "holdings", "instruments", "positions"}
_Path = tuple[str | int, ...]


def encoded(kind: str, request: Any) -> bytes:
    """NaN is kept, so that the refusal can point at it."""
    return _as_json(plain_request(kind, request))


@uncollected()
def validated(kind: str, request: Any) -> Schema:
    """The bulky fields go to the same schema without being written out, and an array of scenarios stays one.

    If that is refused, the JSON has the last word, so that a refusal reads as the service's would.
    """
    schema: type[Schema] = OPERATIONS[kind].request
    plain, bulky = plain_request(kind, request), dict[_Path, Any]()
    document = load(_as_json(_without_bulk(plain, (), bulky)))
    for (*steps, last), value in bulky.items():
        holder = document
        for step in steps:
            holder = holder[step]
        holder[last] = value
    with suppress(ValidationError):
        return schema.model_validate(document)
    return parse(schema, _as_json(plain))


def _without_bulk(node: Any, path: _Path, bulky: dict[_Path, Any]) -> Any:
    if path and path[-1] in _BULKY and (type(node) is list or (type(node) is np.ndarray and path[-1] == "data")):
        bulky[path] = node
        return None
    if path[-1:] == ("positions",) and type(node) is np.ndarray:
        bulky[path] = node.tolist()
        return None
    if path == ("portfolios",) and type(node) is list:
        return [_without_bulk(child, (*path, index), bulky) for index, child in enumerate(node)]
    # The deepest is `before.size.stress.data`.
    if type(node) is dict and len(path) < 4 and all(type(name) is str for name in node):
        return {name: _without_bulk(child, (*path, name), bulky) for name, child in node.items()}
    return node


def _as_json(request: Any) -> bytes:
    try:
        return to_json(request, fallback=_plain)
    except PydanticSerializationError as error:
        raise refusal("", "invalid_json", f"The request cannot be written as JSON: {error}") from error


def _plain(node: Any) -> Any:
    if isinstance(node, Mapping):
        return dict(node)
    if hasattr(node, "__array__"):
        return (node if isinstance(node, np.ma.MaskedArray) else np.asarray(node)).tolist()
    # A frame's NA or timestamp goes as text, and is then refused at its own pointer.
    return str(node)
