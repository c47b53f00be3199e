"""A job as it is submitted, and the queries and headers of the job routes."""

import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field
from pydantic_core import to_json

from msrm.errors import ProblemError, below
from msrm.schemas.common.base import Schema
from msrm.schemas.jobs.reply import Status
from msrm.schemas.operations import OPERATIONS, SolveKind
from msrm.schemas.wire.parsing import parse, validate
from msrm.schemas.wire.sizes import outline, refuse_from_sizes

BATCH = "batch"
MAX_BATCH_ITEMS = 10_000
JOB_ID_LENGTH = 32
JOB_ID = f"^[0-9a-f]{{{JOB_ID_LENGTH}}}$"

if TYPE_CHECKING:
    JobKind = str
else:
    JobKind = Literal[*OPERATIONS, BATCH]


class _Item(Schema):
    kind: SolveKind
    request: dict[str, Any]


class _Batch(Schema):
    items: Annotated[list[_Item], Field(min_length=1, max_length=MAX_BATCH_ITEMS, fail_fast=True)]


class _Job(Schema):
    kind: JobKind
    request: dict[str, Any]


class JobQuery(Schema):
    limit: int = Field(50, ge=1, le=1_000)
    """The most jobs on a page."""
    cursor: Annotated[str, Field(pattern=JOB_ID)] | None = None
    """The `next_cursor` of the page before."""
    status: Status | None = None
    kind: JobKind | None = None


class ItemQuery(Schema):
    limit: int = Field(100, ge=1, le=1_000)
    """The most items on a page. A page of large results has fewer."""
    cursor: Annotated[str, Field(pattern=r"^[0-9]{1,9}$")] | None = None
    """The `next_cursor` of the page before."""
    status: Literal["succeeded", "failed"] | None = None
    """Only the items that have ended so."""


@dataclass(frozen=True)
class Submission:
    """`items` are the kind and JSON of each solve. `fingerprint` ignores spacing and the order of fields."""

    kind: str
    items: list[tuple[str, bytes]]
    fingerprint: str


def refuse_job_from_sizes(body: bytes) -> None:
    match outline(body):
        case {"kind": str(kind), "request": sizes} if kind in OPERATIONS:
            refuse_from_sizes(OPERATIONS[kind].request, sizes, "/request")


def read_submission(body: bytes) -> Submission:
    """Make every check that needs no solve. A batch's requests are checked as they run, so that each fails alone."""
    job = parse(_Job, body)
    try:
        if job.kind == BATCH:
            items = [(item.kind, item.request) for item in validate(_Batch, job.request).items]
        else:
            operation = OPERATIONS[job.kind]
            operation.prepare(validate(operation.request, job.request))
            items = [(job.kind, job.request)]
    except ProblemError as error:
        raise below("/request", error) from None
    encoded = [(kind, to_json(_in_order(request))) for kind, request in items]
    digest = hashlib.sha256(job.kind.encode())
    for kind, request in encoded:
        digest.update(kind.encode() + request)
    return Submission(job.kind, encoded, digest.hexdigest())


def _in_order(node: Any) -> Any:
    if isinstance(node, dict):
        return {name: _in_order(node[name]) for name in sorted(node)}
    if isinstance(node, list) and node and isinstance(node[0], dict):
        return [_in_order(child) for child in node]
    return node
