"""Every change to a job, each in one transaction. Each locks the job's row first, so that none can deadlock."""

import hashlib
import secrets
import time
from dataclasses import dataclass

import sqlalchemy as sa

from msrm.errors import ProblemError, below, refusal
from msrm.schemas.jobs.request import BATCH, Submission
from msrm.schemas.wire.problem_details import Problem
from msrm.settings import Settings
from msrm.workers.jobs import releases
from msrm.workers.jobs.database import about, accepted, executors, items, jobs
from msrm.workers.jobs.queue import Item, Producer
from msrm.workers.jobs.reading import UNFINISHED, WAITING_BY_OWNER, Reader, Row, no_such_job

# So many items of a batch are in the queue at once, and each that ends adds the next. A large batch is then accepted
# quickly, and takes turns with other batches.
BATCH_WINDOW = 256
_EXPIRED_AT_ONCE = 200


@dataclass(frozen=True)
class Attempt:
    """One try at solving an item. `tries` counts this one."""

    kind: str
    request: bytes
    tries: int
    in_batch: bool


class Store(Reader):
    """`freed_bytes` counts the requests and outcomes that this process has deleted."""

    def __init__(self, engine: sa.Engine, settings: Settings) -> None:
        super().__init__(engine)
        self.queue = Producer(engine)
        self.freed_bytes = 0
        self._settings = settings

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
        with self._engine.connect() as connection:
            self._check_room(connection, owner, total, stored=False)
        job = f"{int(now * 1e6):014x}{secrets.token_hex(9)}"
        new = jobs.insert().values(id=job, owner=owner, idempotency_key=key, fingerprint=submission.fingerprint)
        new = new.values(kind=submission.kind, status="queued", total=total, created_at=now)
        solves = [
            {"job": job, "position": position, "kind": kind, "request": request}
            for position, (kind, request) in enumerate(submission.items)
        ]
        with self._engine.begin() as transaction:
            transaction.execute(new)
            transaction.execute(accepted.insert().values(job=job, release=releases.RELEASE))
            transaction.execute(items.insert(), solves)
            for position in range(min(total, BATCH_WINDOW)):
                self.queue.put(transaction, Item(job, position), owner, _rank(submission.kind, position))
            # Submissions that race are counted one at a time, once the slow part is done.
            transaction.execute(sa.select(about.c.id).with_for_update())
            self._check_room(transaction, owner, total, stored=True)
        return job

    def _check_room(self, connection: sa.Connection, owner: str, total: int, *, stored: bool) -> None:
        limit = self._settings.max_waiting_jobs
        if total > (most := self._settings.room_for_key(limit, 0)):
            message = f"This batch has {total} items, and at most {most} of yours may wait at once. Split it."
            raise refusal("/request/items", "too_large", message)
        waiting = {row[0]: row[1] for row in connection.execute(WAITING_BY_OWNER)}
        own = waiting.pop(owner, 0) - total * stored
        if own + total > (room := self._settings.room_for_key(limit, sum(waiting.values()))):
            message = (
                f"{own} of your solves are waiting, this adds {total}, and the limit is {max(room, 0)}. Try later."
            )
            raise refusal("", "busy", message, 503)

    def cancel(self, owner: str, job: str) -> None:
        """The items that have ended keep their outcomes, and a job that has ended stays as it is."""
        cancel = jobs.update().where(jobs.c.id == job, jobs.c.owner == owner, UNFINISHED)
        unsolved = items.c.job == job, items.c.succeeded.is_(None)
        with self._engine.begin() as transaction:
            if not transaction.execute(cancel.values(status="cancelled", finished_at=time.time())).rowcount:
                return
            freed = _stored_bytes(transaction, items.c.request, *unsolved)
            transaction.execute(items.update().where(*unsolved).values(request=None))
        self.freed_bytes += freed
        self.queue.withdraw(job)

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
            theirs = items.c.job.in_(gone)
            freed = sum(_stored_bytes(transaction, column, theirs) for column in (items.c.request, items.c.outcome))
            transaction.execute(items.delete().where(theirs))
        self.freed_bytes += freed
        return bool(gone)

    def begin(self, item: Item) -> Attempt | None:
        """Count a try. None if the item has its outcome, or is no longer wanted."""
        started = {"status": "running", "started_at": sa.func.coalesce(jobs.c.started_at, time.time())}
        with self._engine.begin() as transaction:
            if not (job := transaction.execute(_if_unfinished(item).values(started).returning(jobs.c.kind)).first()):
                return None
            tried = _if_open(item).values(tries=items.c.tries + 1)
            row = transaction.execute(tried.returning(items.c.kind, items.c.request, items.c.tries)).first()
        return Attempt(row.kind, row.request, row.tries, job.kind == BATCH) if row else None

    def hand_back(self, item: Item, *, blameless: bool) -> None:
        """Show the job as queued again. A try that ended through no fault of the item is not counted."""
        with self._engine.begin() as transaction:
            transaction.execute(_if_unfinished(item).values(status="queued"))
            if blameless:
                transaction.execute(_if_open(item).values(tries=items.c.tries - 1))

    def leave(self, item: Item) -> bool:
        """Undo `begin`, and keep the item for a newer worker. False if it is no longer wanted."""
        queued = _if_unfinished(item).values(
            status="queued", started_at=sa.case((jobs.c.kind == BATCH, jobs.c.started_at))
        )
        untried = _if_open(item).values(tries=items.c.tries - 1)
        with self._engine.connect() as transaction:
            if not (transaction.execute(queued).rowcount and transaction.execute(untried).rowcount):
                return False
            self.queue.leave(transaction, item)
            transaction.commit()
        return True

    def still_wanted(self, item: Item, progress: str | None) -> bool:
        """Called while the item is solved. Its job is running, even if another of its items has been handed back."""
        if progress is None:
            found = self._rows(sa.select(jobs.c.status).where(jobs.c.id == item.job, UNFINISHED))
            if not found or found[0].status == "running":
                return bool(found)
        running = _if_unfinished(item).values(status="running", progress=progress or jobs.c.progress)
        with self._engine.begin() as transaction:
            return bool(transaction.execute(running).rowcount)

    def finish(
        self, item: Item, outcome: bytes | ProblemError, progress: str | None = None
    ) -> bytes | ProblemError | None:
        """Return what was stored, or None if the item has its outcome: however often it is solved, one stands."""
        counted = _if_unfinished(item).values(completed=jobs.c.completed + 1).returning(jobs)
        with self._engine.connect() as transaction:
            if not (job := transaction.execute(counted).first()):
                return None
            used = _outcome_bytes(transaction, job)
            if used + len(encoded := _encoded(outcome, job, item)) > (limit := self._settings.max_result_bytes):
                message = (
                    f"This outcome has {len(encoded)} bytes, the job has stored {used}, and the limit is {limit}. "
                    "Split the work over more jobs, or raise MSRM_MAX_RESULT_BYTES."
                )
                outcome = refusal("", "result_too_large", message)
                encoded = _encoded(outcome, job, item)
            succeeded = not isinstance(outcome, ProblemError)
            stored = _if_open(item).values(succeeded=succeeded, outcome=encoded, request=None)
            if not transaction.execute(stored).rowcount:
                return None
            noted = _if_unfinished(item).values(progress=str(used + len(encoded)) if job.kind == BATCH else progress)
            if job.completed == job.total:
                status = "succeeded" if succeeded or job.kind == BATCH else "failed"
                noted = noted.values(status=status, finished_at=time.time())
            elif (following := BATCH_WINDOW + job.completed - 1) < job.total:
                self.queue.put(transaction, Item(item.job, following), job.owner, _rank(BATCH, following))
            transaction.execute(noted)
            transaction.commit()
        return outcome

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


def _rank(kind: str, position: int) -> int:
    """Single jobs go first. Then the early items of a batch go ahead of later ones, so a short batch ends soon."""
    return 1 + min(position, BATCH_WINDOW) if kind == BATCH else 0


def _encoded(outcome: bytes | ProblemError, job: Row, item: Item) -> bytes:
    if not isinstance(outcome, ProblemError):
        return outcome
    pointer = f"/request/items/{item.position}/request" if job.kind == BATCH else "/request"
    return Problem.of(below(pointer, outcome)).model_dump_json().encode()


def _outcome_bytes(connection: sa.Connection, job: Row) -> int:
    if job.kind != BATCH:
        return 0
    return int(job.progress or _stored_bytes(connection, items.c.outcome, items.c.job == job.id))


def _stored_bytes(connection: sa.Connection, column: sa.ColumnElement[bytes], *which: sa.ColumnElement[bool]) -> int:
    return connection.scalar(sa.select(sa.func.sum(sa.func.length(column))).where(*which)) or 0


def _if_unfinished(item: Item) -> sa.Update:
    return jobs.update().where(jobs.c.id == item.job, UNFINISHED)


def _if_open(item: Item) -> sa.Update:
    return items.update().where(items.c.job == item.job, items.c.position == item.position, items.c.succeeded.is_(None))
