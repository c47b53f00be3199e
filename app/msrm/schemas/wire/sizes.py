"""Refusing a large body from the shapes of its matrices, before their numbers take forty bytes each in memory."""

import re
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from msrm.errors import ProblemError
from msrm.schemas.common.limits import MAX_MAGNITUDE, check_scenario_cells
from msrm.schemas.wire.parsing import load

# Below this, reading the whole body takes about a tenth of a second.
_LARGE_BYTES = 4 * 2**20
# Within a string the second quote would be escaped, so this finds only fields.
_SCENARIOS = re.compile(rb'"data"\s*:\s*(?=\[\s*\[)')
# It tells a shape from a small matrix of real data.
_MARK = -MAX_MAGNITUDE


def outline(body: bytes) -> Any:
    """The document with each large `data` matrix replaced by a column of its shape, or None if it has none."""
    kept, position = [], 0
    for field in _SCENARIOS.finditer(body) if len(body) > _LARGE_BYTES else ():
        # A matrix of numbers ends before the next name or brace.
        start, end = field.end(), len(body)
        for after in (b'"', b"}"):
            end = found if (found := body.find(after, start, end)) >= 0 else end
        end = body.rfind(b"]", start, end) + 1
        if end - start > _LARGE_BYTES:
            rows, columns = body.count(b"[", start, end) - 1, body.count(b",", start, body.find(b"]", start)) + 1
            kept += [body[position:start], b"[[%r],[%d],[%d]]" % (_MARK, rows, columns)]
            position = end
    try:
        return load(b"".join([*kept, body[position:]])) if kept else None
    except ProblemError:
        return None  # Reading the body itself will say where it is wrong.


def refuse_from_sizes(schema: type[BaseModel], outlined: Any, pointer: str = "") -> None:
    """Apply the limit on scenarios to every part of the request that has a `portfolio` beside its `model`."""
    if outlined is None:
        return
    try:
        request = schema.model_validate(outlined)
    except ValidationError:
        return
    for at, part in _parts(request, pointer):
        model = getattr(part, "model", None)
        match getattr(model, "data", None):
            case [[mark], [rows], [columns]] if mark == _MARK and hasattr(part, "portfolio"):
                given = part.portfolio
                listed = given and (given.positions or given.names or {each.member for each in given.holdings or ()})
                scenarios = getattr(model, "window", None) or int(rows)
                check_scenario_cells(scenarios, len(listed) if listed else int(columns), f"{at}/model")


def _parts(node: Any, pointer: str) -> Iterator[tuple[str, Any]]:
    if isinstance(node, BaseModel):
        yield pointer, node
        for name, child in node:
            yield from _parts(child, f"{pointer}/{name}")
    elif isinstance(node, list) and node and isinstance(node[0], BaseModel):
        for index, child in enumerate(node):
            yield from _parts(child, f"{pointer}/{index}")
