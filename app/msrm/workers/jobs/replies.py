"""Stored jobs as replies. An outcome is JSON already and may be large: it is spliced in by chunks, and never parsed."""

import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import accumulate
from typing import NamedTuple

from msrm.schemas.jobs.reply import JobPage, JobProgress, JobSummary
from msrm.schemas.jobs.request import BATCH, ItemQuery
from msrm.workers.jobs.reading import Reader, Row, no_such_job

# What a reader holds of the server's memory. SQLite loads a whole outcome to cut a chunk from it, so less costs time.
CHUNK_BYTES = 4 * 2**20
# A page ends with the item that takes it past this size, so that a client can hold it.
PAGE_BYTES = 16 * 2**20


class _Span(NamedTuple):
    """A part of the outcome of the item at `position`."""

    position: int
    start: int
    size: int


_Piece = bytes | _Span


class StoredReply:
    """An iterator over the chunks of a reply of `size` bytes. Each step reads from the database."""

    def __init__(self, reader: Reader, job: str, pieces: Iterable[_Piece]) -> None:
        self.size = 0
        self._reader, self._job = reader, job
        groups: list[list[_Piece]] = []
        filled = CHUNK_BYTES
        for piece in pieces:
            if filled >= CHUNK_BYTES:
                groups.append([])
                filled = 0
            size = piece.size if isinstance(piece, _Span) else len(piece)
            groups[-1].append(piece)
            filled += size
            self.size += size
        self._groups = iter(groups)

    def __next__(self) -> bytes:
        group, found = next(self._groups), {}
        spans = [piece for piece in group if isinstance(piece, _Span)]
        for start in {span.start for span in spans}:
            positions = [span.position for span in spans if span.start == start]
            for position, content in self._reader.outcomes(self._job, positions, start, CHUNK_BYTES):
                found[_Span(position, start, len(content))] = content
        if len(found) < len(spans):
            raise no_such_job()
        return b"".join(found[piece] if isinstance(piece, _Span) else piece for piece in group)

    def __iter__(self) -> Iterator[bytes]:
        return self


def job_reply(reader: Reader, owner: str, job_id: str) -> StoredReply:
    job = reader.job(owner, job_id)
    fields: Iterable[_Piece]
    if job.status not in ("succeeded", "failed"):
        fields = [b'"result":null,"error":null']
    elif len(items := reader.items(job_id)) < job.total:
        raise no_such_job()
    elif job.kind == BATCH:
        succeeded = sum(item.succeeded for item in items)
        counts = b'],"succeeded":%d,"failed":%d},"error":null' % (succeeded, len(items) - succeeded)
        fields = [b'"result":{"items":[', *_entries(job, items, indexed=False), counts]
    else:
        fields = _outcome_fields(items[0])
    return StoredReply(reader, job_id, [_summary(job).model_dump_json().encode()[:-1] + b",", *fields, b"}"])


def items_reply(reader: Reader, owner: str, job_id: str, query: ItemQuery) -> StoredReply:
    job, found = reader.job(owner, job_id), reader.items(job_id, query)
    sizes_before = accumulate((item.size or 0 for item in found), initial=0)
    items = [item for item, before in zip(found[: query.limit], sizes_before, strict=False) if before < PAGE_BYTES]
    cursor = str(found[len(items)].position) if len(found) > len(items) else None
    ending = b'],"next_cursor":%b}' % json.dumps(cursor).encode()
    return StoredReply(reader, job_id, [b'{"items":[', *_entries(job, items, indexed=True), ending])


def page_json(jobs: Sequence[Row], limit: int) -> bytes:
    cursor = jobs[limit - 1].id if len(jobs) > limit else None
    return JobPage(jobs=[_summary(job) for job in jobs[:limit]], next_cursor=cursor).model_dump_json().encode()


def _entries(job: Row, items: Sequence[Row], *, indexed: bool) -> Iterator[_Piece]:
    for count, item in enumerate(items):
        index = f'"index":{item.position},' if indexed else ""
        yield f'{"," if count else ""}{{{index}"kind":"{item.kind}","status":"{_status(job, item)}",'.encode()
        yield from _outcome_fields(item)
        yield b"}"


def _status(job: Row, item: Row) -> str:
    if item.succeeded is not None:
        return "succeeded" if item.succeeded else "failed"
    if job.status == "cancelled":
        return "cancelled"
    return "running" if job.status == "running" and item.tries else "queued"


def _outcome_fields(item: Row) -> list[_Piece]:
    if item.succeeded is None:
        return [b'"result":null,"error":null']
    starts = range(0, item.size, CHUNK_BYTES)
    spans = [_Span(item.position, start, min(CHUNK_BYTES, item.size - start)) for start in starts]
    return [b'"result":', *spans, b',"error":null'] if item.succeeded else [b'"result":null,"error":', *spans]


def _summary(job: Row) -> JobSummary:
    times = {name: getattr(job, name) for name in ("created_at", "started_at", "finished_at")}
    moments = {name: time and datetime.fromtimestamp(time, UTC) for name, time in times.items()}
    return JobSummary(id=job.id, kind=job.kind, status=job.status, progress=_progress(job), **moments)


def _progress(job: Row) -> JobProgress:
    if job.kind == BATCH:
        stage, done = "solving" if job.status == "running" else job.status, job.completed
        return JobProgress(stage=stage, iteration=done, fraction=done / job.total, completed=done, total=job.total)
    last = JobProgress.model_validate_json(job.progress) if job.progress else JobProgress(stage="starting", iteration=0)
    if job.status == "running":
        return last
    return last.model_copy(
        update={"stage": job.status, "fraction": 1.0 if job.status == "succeeded" else last.fraction}
    )
