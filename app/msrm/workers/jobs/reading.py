"""Every question about stored jobs. None reads more than a bounded part of their outcomes."""

import hashlib
from collections.abc import Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa

from msrm.errors import ProblemError, refusal
from msrm.schemas.jobs.request import ItemQuery, JobQuery
from msrm.workers.jobs import releases
from msrm.workers.jobs.database import about, items, jobs

Row = sa.Row[*tuple[Any, ...]]

UNFINISHED = jobs.c.status.in_(["queued", "running"])
WAITING_BY_OWNER = (
    sa.select(jobs.c.owner, sa.func.sum(jobs.c.total - jobs.c.completed)).where(UNFINISHED).group_by(jobs.c.owner)
)


class Reader:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine

    def ping(self) -> None:
        self._rows(sa.select(jobs.c.id).limit(1))

    def owner(self, key: str | None) -> str:
        """The name under which a key's jobs are stored. The salt is read each time: a database can be replaced."""
        if key is None:
            return ""
        with self._engine.connect() as connection:
            return _digest(key, connection.execute(sa.select(about.c.salt)).scalar_one())

    def job(self, owner: str, job: str) -> Row:
        if not (found := self._rows(jobs.select().where(jobs.c.id == job, jobs.c.owner == owner))):
            raise no_such_job()
        return found[0]

    def page(self, owner: str, query: JobQuery) -> Sequence[Row]:
        """Up to one more than the limit, which shows that there is a next page."""
        wanted = query.model_dump(include={"status", "kind"}, exclude_none=True)
        chosen = jobs.select().filter_by(owner=owner, **wanted)
        if query.cursor:
            chosen = chosen.where(jobs.c.id < query.cursor)
        return self._rows(chosen.order_by(jobs.c.id.desc()).limit(query.limit + 1))

    def items(self, job: str, query: ItemQuery | None = None) -> Sequence[Row]:
        """A job's items in order, each with the `size` of its outcome. A query gives up to one more than its limit."""
        size = sa.func.length(items.c.outcome).label("size")
        chosen = sa.select(items.c.position, items.c.kind, items.c.tries, items.c.succeeded, size)
        if query:
            chosen = chosen.where(items.c.position >= int(query.cursor or 0)).limit(query.limit + 1)
            if query.status:
                chosen = chosen.where(items.c.succeeded == (query.status == "succeeded"))
        return self._rows(chosen.where(items.c.job == job).order_by(items.c.position))

    def outcomes(self, job: str, positions: list[int], start: int, size: int) -> Sequence[Row]:
        """The position of each item, and `size` bytes of its outcome from `start`."""
        part = sa.func.substr(items.c.outcome, start + 1, size, type_=sa.LargeBinary)
        return self._rows(sa.select(items.c.position, part).where(items.c.job == job, items.c.position.in_(positions)))

    def from_newer_server(self, job: str) -> bool:
        return bool(self._rows(sa.select(releases.from_newer_server(job)))[0][0])

    def counts(self) -> tuple[dict[str, int], int]:
        """The jobs by status, and the items that have yet to end."""
        by_status = self._rows(sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status))
        return {row[0]: row[1] for row in by_status}, sum(row[1] for row in self._rows(WAITING_BY_OWNER))

    def _rows(self, query: sa.Executable) -> Sequence[Row]:
        with self._engine.connect() as connection:
            return connection.execute(query).all()


def no_such_job() -> ProblemError:
    return refusal("", "job_not_found", "There is no such job. It may have expired, or belong to another key.", 404)


@cache
def _digest(key: str, salt: str) -> str:
    """Slow and salted, so that a stolen database does not give away a short key."""
    secret = key.encode(errors="surrogateescape")
    return hashlib.scrypt(secret, salt=bytes.fromhex(salt), n=2**14, r=8, p=1, dklen=16).hex()
