"""Every change to a job, each in one transaction. Each locks the job's row first, so that none can deadlock."""

import hashlib
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from msrm.errors import ProblemError, refusal
from msrm.schemas.jobs.request import BATCH, JobQuery, Submission, below
from msrm.schemas.wire.problem_details import Problem
from msrm.workers.jobs.database import executors, items, jobs
from msrm.workers.jobs.queue import Item, Producer

Row = sa.Row[*tuple[Any, ...]]

# So many items of a batch are in the queue at once, and each that ends adds the next. A large batch is then accepted
# quickly, and takes turns with other batches.
BATCH_WINDOW = 256
_EXPIRED_AT_ONCE = 200
_UNFINISHED = jobs.c.status.in_(["queued", "running"])


@dataclass(frozen=True)
class Work:
    kind: str
    request: bytes
    tries: int
    in_batch: bool


class Store:
    def __init__(self, engine: sa.Engine, max_waiting: int) -> None:
        self.queue = Producer(engine)
        self._engine, self._max_waiting = engine, max_waiting

    def ping(self) -> None:
        self._rows(sa.select(jobs.c.id).limit(1))

    def submit(self, owner: str, submission: Submission, idempotency_key: str | None) -> str:
        """Return the job's id."""
        key = hashlib.sha256(idempotency_key.encode()).hexdigest() if idempotency_key else None
        same_key = jobs.select().where(jobs.c.owner == owner, jobs.c.idempotency_key == key)
        if not (earlier := key and self._rows(same_key)):
            try:
                return self._insert(owner, submission, key)
            except sa.exc.IntegrityError:
                if not (earlier := key and self._rows(same_key)):
                    raise
        if earlier[0].fingerprint != submission.fingerprint:
            message = f"This Idempotency-Key made job {earlier[0].id}, from another body. Use a new key for a new job."
            raise refusal("", "idempotency_key_reused", message)
        return str(earlier[0].id)

    def _insert(self, owner: str, submission: Submission, key: str | None) -> str:
        total, now = len(submission.items), time.time()
        waiting = self._rows(sa.select(sa.func.sum(jobs.c.total - jobs.c.completed)).where(_UNFINISHED))[0][0] or 0
        if waiting + total > self._max_waiting:
            message = (
                f"{waiting} solves are waiting, this adds {total}, and the limit is {self._max_waiting}. Try later."
            )
            raise refusal("", "busy", message, 503)
        job = f"{int(now * 1e6):014x}{secrets.token_hex(9)}"
        new = jobs.insert().values(id=job, owner=owner, idempotency_key=key, fingerprint=submission.fingerprint)
        new = new.values(kind=submission.kind, status="queued", total=total, created_at=now)
        solves = [
            {"job": job, "position": position, "kind": kind, "request": request}
            for position, (kind, request) in enumerate(submission.items)
        ]
        with self._engine.begin() as transaction:
            transaction.execute(new)
            transaction.execute(items.insert(), solves)
            for position in range(min(total, BATCH_WINDOW)):
                self.queue.put(transaction, Item(job, position), in_batch=submission.kind == BATCH)
        return job

    def get(self, owner: str, job: str) -> tuple[Row, Sequence[Row]]:
        """The job, and the outcomes of its items if it ran to its end."""
        if not (found := self._rows(jobs.select().where(jobs.c.id == job, jobs.c.owner == owner))):
            raise no_such_job()
        if found[0].status not in ("succeeded", "failed"):
            return found[0], []
        query = sa.select(items.c.kind, items.c.succeeded, items.c.outcome).where(items.c.job == job)
        if not (outcomes := self._rows(query.order_by(items.c.position))):
            raise no_such_job()
        return found[0], outcomes

    def page(self, owner: str, query: JobQuery) -> Sequence[Row]:
        """Up to one more than the limit, which shows that there is a next page."""
        wanted = query.model_dump(include={"status", "kind"}, exclude_none=True)
        chosen = jobs.select().filter_by(owner=owner, **wanted)
        if query.cursor:
            chosen = chosen.where(jobs.c.id < query.cursor)
        return self._rows(chosen.order_by(jobs.c.id.desc()).limit(query.limit + 1))

    def counts(self) -> dict[str, int]:
        return {row[0]: row[1] for row in self._rows(sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status))}

    def cancel(self, owner: str, job: str) -> tuple[Row, Sequence[Row]]:
        """A job that has ended stays as it is."""
        cancel = jobs.update().where(jobs.c.id == job, jobs.c.owner == owner, _UNFINISHED)
        with self._engine.begin() as transaction:
            if cancelled := transaction.execute(cancel.values(status="cancelled", finished_at=time.time())).rowcount:
                transaction.execute(items.delete().where(items.c.job == job))
        if cancelled:
            self.queue.withdraw(job)
        return self.get(owner, job)

    def delete(self, owner: str, job: str) -> None:
        if not self._delete(jobs.c.id == job, jobs.c.owner == owner):
            raise no_such_job()
        self.queue.withdraw(job)

    def expire(self, retention: float) -> None:
        old = sa.select(jobs.c.id).where(jobs.c.finished_at < time.time() - retention).limit(_EXPIRED_AT_ONCE)
        if expired := [row.id for row in self._rows(old)]:
            self._delete(jobs.c.id.in_(expired))

    def _delete(self, *conditions: sa.ColumnElement[bool]) -> bool:
        with self._engine.begin() as transaction:
            gone = transaction.scalars(jobs.delete().where(*conditions).returning(jobs.c.id)).all()
            transaction.execute(items.delete().where(items.c.job.in_(gone)))
        return bool(gone)

    def begin(self, item: Item) -> Work | None:
        """Count a try. None if the item has its outcome, or is no longer wanted."""
        started = {"status": "running", "started_at": sa.func.coalesce(jobs.c.started_at, time.time())}
        with self._engine.begin() as transaction:
            if not (job := transaction.execute(_if_unfinished(item).values(started).returning(jobs.c.kind)).first()):
                return None
            tried = _if_open(item).values(tries=items.c.tries + 1)
            row = transaction.execute(tried.returning(items.c.kind, items.c.request, items.c.tries)).first()
        return Work(row.kind, row.request, row.tries, job.kind == BATCH) if row else None

    def hand_back(self, item: Item) -> None:
        """Take back a try that ended through no fault of the item."""
        with self._engine.begin() as transaction:
            transaction.execute(_if_open(item).values(tries=items.c.tries - 1))

    def still_wanted(self, item: Item, progress: str | None) -> bool:
        if progress is None:
            return bool(self._rows(sa.select(jobs.c.id).where(jobs.c.id == item.job, _UNFINISHED)))
        with self._engine.begin() as transaction:
            return bool(transaction.execute(_if_unfinished(item).values(progress=progress)).rowcount)

    def finish(self, item: Item, outcome: bytes | ProblemError, progress: str | None = None) -> bool:
        """Store the outcome unless the item has one. However often it was solved, exactly one result stands."""
        succeeded = not isinstance(outcome, ProblemError)
        counted = _if_unfinished(item).values(completed=jobs.c.completed + 1, progress=progress).returning(jobs)
        with self._engine.connect() as transaction:
            if not (job := transaction.execute(counted).first()):
                return False
            if isinstance(outcome, ProblemError):
                pointer = f"/request/items/{item.position}/request" if job.kind == BATCH else "/request"
                outcome = Problem.of(below(pointer, outcome)).model_dump_json().encode()
            if not transaction.execute(
                _if_open(item).values(succeeded=succeeded, outcome=outcome, request=None)
            ).rowcount:
                return False
            if job.completed == job.total:
                status = "succeeded" if succeeded or job.kind == BATCH else "failed"
                transaction.execute(_if_unfinished(item).values(status=status, finished_at=time.time()))
            elif (following := BATCH_WINDOW + job.completed - 1) < job.total:
                self.queue.put(transaction, Item(item.job, following), in_batch=True)
            transaction.commit()
        return True

    def beat(self, executor: str) -> None:
        beat = executors.update().where(executors.c.id == executor).values(beats=executors.c.beats + 1)
        with self._engine.begin() as transaction:
            if not transaction.execute(beat).rowcount:
                transaction.execute(executors.insert().values(id=executor, beats=0))

    def beats(self) -> dict[str, int]:
        return {row.id: row.beats for row in self._rows(executors.select())}

    def retire(self, executor: str) -> None:
        with self._engine.begin() as transaction:
            transaction.execute(executors.delete().where(executors.c.id == executor))

    def _rows(self, query: sa.Executable) -> Sequence[Row]:
        with self._engine.connect() as connection:
            return connection.execute(query).all()


def no_such_job() -> ProblemError:
    return refusal("", "job_not_found", "There is no such job. It may have expired, or belong to another key.", 404)


def _if_unfinished(item: Item) -> sa.Update:
    return jobs.update().where(jobs.c.id == item.job, _UNFINISHED)


def _if_open(item: Item) -> sa.Update:
    return items.update().where(items.c.job == item.job, items.c.position == item.position, items.c.succeeded.is_(None))
