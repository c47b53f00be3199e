"""A job as it is reported. It imports no solver, so a client can use it cheaply."""

from datetime import datetime
from typing import Any, Literal, get_args

from msrm.schemas.common.base import Reply
from msrm.schemas.wire.problem_details import Problem

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
STATUSES = get_args(Status)


class JobProgress(Reply):
    stage: str
    iteration: int
    error: float | None = None
    """The error so far as a multiple of the tolerance: the work is done when it falls to 1."""
    fraction: float | None = None
    """The share done, from 0 to 1. A batch counts its items; a solve estimates it from the fall of its error."""
    completed: int | None = None
    """The items of a batch that have ended."""
    total: int | None = None
    """The items of a batch."""


class JobSummary(Reply):
    id: str
    kind: str
    status: Status
    progress: JobProgress
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class Job(JobSummary):
    result: Any
    """Once the job has succeeded, what its kind's own route would have replied. Otherwise null."""
    error: Problem | None
    """Why the job failed. Its pointers lead into the submitted job, so they begin with /request."""


class JobPage(Reply):
    jobs: list[JobSummary]
    """Newest first."""
    next_cursor: str | None
    """Send it as `cursor` to get the next page. It is null on the last page."""


class BatchItem(Reply):
    kind: str
    status: Literal["succeeded", "failed"]
    result: Any
    error: Problem | None


class BatchReply(Reply):
    items: list[BatchItem]
    """In the order of the request."""
    succeeded: int
    failed: int


class JobItem(Reply):
    index: int
    """Its place in the batch, from 0."""
    kind: str
    status: Status
    result: Any
    error: Problem | None


class JobItemPage(Reply):
    items: list[JobItem]
    """In the order of the request."""
    next_cursor: str | None
    """Send it as `cursor` to get the next page. It is null on the last page."""
