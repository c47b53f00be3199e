"""Stored jobs as replies. A result is JSON already and may be large, so it is spliced in and never parsed."""

from collections.abc import Sequence
from datetime import UTC, datetime

from msrm.schemas.jobs.reply import JobPage, JobProgress, JobSummary
from msrm.schemas.jobs.request import BATCH
from msrm.workers.jobs.store import Row


def job_json(job: Row, outcomes: Sequence[Row]) -> bytes:
    if not outcomes:
        ending = b'"result":null,"error":null'
    elif job.kind == BATCH:
        ending = b'"result":%b,"error":null' % _batch_json(outcomes)
    else:
        ending = _outcome_fields(outcomes[0])
    return b"%b,%b}" % (_summary(job).model_dump_json().encode()[:-1], ending)


def page_json(jobs: Sequence[Row], limit: int) -> bytes:
    cursor = jobs[limit - 1].id if len(jobs) > limit else None
    return JobPage(jobs=[_summary(job) for job in jobs[:limit]], next_cursor=cursor).model_dump_json().encode()


def _outcome_fields(item: Row) -> bytes:
    return (b'"result":%b,"error":null' if item.succeeded else b'"result":null,"error":%b') % bytes(item.outcome)


def _batch_json(outcomes: Sequence[Row]) -> bytes:
    entries = b",".join(
        b'{"kind":"%b","status":"%b",%b}'
        % (item.kind.encode(), b"succeeded" if item.succeeded else b"failed", _outcome_fields(item))
        for item in outcomes
    )
    succeeded = sum(item.succeeded for item in outcomes)
    return b'{"items":[%b],"succeeded":%d,"failed":%d}' % (entries, succeeded, len(outcomes) - succeeded)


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
