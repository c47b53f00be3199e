"""From bytes to a validated request, or to faults that point into the request as it was sent."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from msrm.errors import ProblemError, refusal
from msrm.schemas.common.limits import MAX_FACTORS, MAX_NESTING, MAX_SCENARIOS
from msrm.schemas.wire.collector import uncollected
from msrm.schemas.wire.faults import faults_of, pointer_to, shown

ModelT = TypeVar("ModelT", bound=BaseModel)

# Three bytes of JSON make a list of sixty in memory. The largest request has one list a scenario.
MAX_CONTAINERS = 2 * MAX_SCENARIOS
# The largest object of a request has one field a factor, and each unknown one costs a fault.
MAX_FIELDS = MAX_FACTORS
_END_OF_KEY = re.compile(rb'"\s*:')
_TOO_DEEP = f"The body is nested more than {MAX_NESTING} levels deep, which is the limit. Check its brackets."


@uncollected()
def parse(schema: type[ModelT], body: bytes) -> ModelT:
    return validate(schema, load(body))


def validate(schema: type[ModelT], document: Any) -> ModelT:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        raise ProblemError(faults_of(error, schema, document)) from None


def parse_query(schema: type[ModelT], parameters: Iterable[tuple[str, str]]) -> ModelT:
    """A fault points at `/NAME`, as if the query were an object."""
    document: dict[str, str] = {}
    for name, value in parameters:
        if document.setdefault(name, value) != value:
            raise refusal(pointer_to([name]), "duplicate_field", f"The query gives {shown(name)} twice. Keep one.")
    return validate(schema, document)


def load(body: bytes) -> Any:
    """Read JSON. NaN and Infinity pass, so that validation can point at them."""
    body = _as_utf8(body)
    if len(body) > MAX_CONTAINERS and body.count(b"[") + body.count(b"{") > MAX_CONTAINERS:
        message = f"The body has more than {MAX_CONTAINERS} lists and objects, which is the limit. Send less at a time."
        raise refusal("", "too_large", message)
    try:
        document = from_json(body)
    except ValueError as error:
        raise _unreadable(body, str(error)) from None
    fields = 0
    for path, node in _objects(document):
        if len(node) > MAX_FIELDS:
            message = f"This object has {len(node)} fields, and the limit is {MAX_FIELDS}. Data belongs in lists."
            raise refusal(pointer_to(path), "too_large", message)
        fields += len(node)
    # The fast parser keeps the last of two equal keys. Counting tells when the slow one is needed to look for them.
    if sum(1 for _ in _END_OF_KEY.finditer(body)) != fields:
        _refuse_repeated_field(body)
    return document


def _as_utf8(body: bytes) -> bytes:
    """Windows tools save text with a byte-order mark, and often as UTF-16."""
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        try:
            return body.decode("utf-16").encode()
        except UnicodeError:
            return body
    return body.removeprefix(codecs.BOM_UTF8)


def _unreadable(body: bytes, reason: str) -> ProblemError:
    if "recursion limit" in reason:
        return refusal("", "too_deep", _TOO_DEEP)
    try:
        text = body.decode()
    except UnicodeError as error:
        offset = getattr(error, "start", 0)
        message = f"Byte {offset} of the body, 0x{body[offset]:02x}, is not UTF-8. Send JSON encoded as UTF-8."
        return refusal("", "invalid_json", message, 400)
    if not text.strip():
        return refusal("", "invalid_json", "The body is empty. Send the request as a JSON object.", 400)
    near = ""
    if place := re.search(r"line (\d+) column (\d+)", reason):
        line, column = map(int, place.groups())
        excerpt = body.split(b"\n", line)[line - 1][max(0, column - 20) : column + 10].decode(errors="ignore")
        near = f", near {shown(excerpt)}" if excerpt.strip() else ""
    return refusal("", "invalid_json", f"The body is not JSON: {reason}{near}. Correct it there.", 400)


def _objects(node: Any, path: tuple[str | int, ...] = ()) -> Iterator[tuple[tuple[str | int, ...], dict[str, Any]]]:
    """Every object, with its path. A list that begins like a vector or a matrix is left for validation to look into."""
    first, depth = node, len(path)
    while isinstance(first, list) and first:
        first, depth = first[0], depth + 1
    if depth + isinstance(first, list | dict) > MAX_NESTING:
        raise refusal(pointer_to(path), "too_deep", _TOO_DEEP)
    if isinstance(node, dict):
        yield path, node
    if isinstance(first, dict):
        for step, child in node.items() if isinstance(node, dict) else enumerate(node):
            if isinstance(child, list | dict):
                yield from _objects(child, (*path, step))


class _Repeating(dict[str, Any]):
    name: str


def _noting_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: set[str] = set()
    for name, _ in pairs:
        if name in seen:
            repeating = _Repeating(pairs)
            repeating.name = name
            return repeating
        seen.add(name)
    return dict(pairs)


def _refuse_repeated_field(body: bytes) -> None:
    for path, node in _objects(json.loads(body, object_pairs_hook=_noting_repeats, parse_float=len, parse_int=len)):
        if isinstance(node, _Repeating):
            message = f"{shown(node.name)} is given twice in this object. Keep the one that you mean."
            raise refusal(pointer_to([*path, node.name]), "duplicate_field", message)
