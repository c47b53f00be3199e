"""One kind of request: how it is read, checked, answered and shown."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from msrm.schemas.common.base import Reply, Schema
from msrm.schemas.display.parts import Display

RequestT = TypeVar("RequestT", bound=Schema)
ReplyT = TypeVar("ReplyT", bound=Reply)


@dataclass(frozen=True)
class Operation(Generic[RequestT, ReplyT]):
    """`prepare` makes every check that needs no solve, and returns the solve. Both may raise ProblemError.

    `display` is in the kind's `tables.py`. The terminal, the CSV and the workbook all render what it returns.

    `examples` are requests by title. The API reference shows them, and a worker runs them when it starts, so together
    they must reach every compiled function, and take well under a second once it is compiled.
    """

    kind: str
    path: str
    summary: str
    request: type[RequestT]
    reply: type[ReplyT]
    prepare: Callable[[RequestT], Callable[[], ReplyT]]
    display: Callable[[RequestT, ReplyT], Display]
    examples: dict[str, dict[str, Any]]
