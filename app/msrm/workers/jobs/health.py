"""Whether jobs can be stored. A database can answer every query and still be full, read-only or empty."""

import logging
import math
import os
import secrets
import time

import sqlalchemy as sa

from msrm import logs
from msrm.workers.jobs import database, queue
from msrm.workers.jobs.database import items

# A full disk may still take a few bytes, in space that the database has already. After a failure, this much must fit.
_RECOVERY_PROBE_BYTES = 2**20
# No job has this id.
_PROBE = "probe"
_REPEAT_SECONDS = 30


class DatabaseHealth:
    """Any failed statement on `engine` marks the database as failing, until a write shows otherwise."""

    def __init__(self, engine: sa.Engine) -> None:
        self.opened = False
        self.failing = False
        self._engine = engine
        self._file: tuple[int, int] | None = None
        self._logged_at: dict[str, float] = {}
        self._owes_good_news = False
        sa.event.listen(engine, "handle_error", self._on_error)

    def _on_error(self, context: sa.engine.ExceptionContext) -> None:
        if isinstance(context.sqlalchemy_exception, database.OUTAGES) and not context.is_pre_ping:
            self.failed(context.original_exception)

    def open(self) -> None:
        """Create what is missing: at first the database itself, and after a failure its tables."""
        url = self._engine.url
        if self.opened and not self.failing and database.file_identity(url) == self._file:
            return
        # Old connections may lead to a file that was deleted, or to a server that has become a standby.
        self._engine.pool.dispose()
        database.create_file(url)
        if self.opened:
            self._engine.connect().close()  # A database that was dropped is for its operator to create.
        queue.migrate(url)
        database.create_tables(self._engine)
        self.opened, self._file = True, database.file_identity(url)

    def probe(self) -> None:
        """Store something, and take it away again."""
        recovering = self.failing
        filler = os.urandom(_RECOVERY_PROBE_BYTES if recovering else 0)  # PostgreSQL would compress zeros.
        stored = items.insert().values(job=_PROBE, position=secrets.randbits(31), kind=_PROBE, request=filler)
        for statement in (stored, items.delete().where(items.c.job == _PROBE)):
            with self._engine.begin() as transaction:
                transaction.execute(statement)
        if recovering:
            self.failing = False
            if self._owes_good_news:
                logs.log(logging.INFO, "The database of jobs is back")
            self._owes_good_news = False

    def failed(self, error: BaseException) -> None:
        self.failing, now = True, time.monotonic()
        reason = str(getattr(error, "orig", error)).partition("\n")[0] or type(error).__name__
        if now - self._logged_at.get(reason, -math.inf) > _REPEAT_SECONDS:
            recent = {text: then for text, then in self._logged_at.items() if now - then <= _REPEAT_SECONDS}
            self._logged_at, self._owes_good_news = recent | {reason: now}, True
            message = "Jobs cannot be stored. Check MSRM_DATABASE_URL and the database. It is tried again every second"
            place = self._engine.url.set(query={}).render_as_string(hide_password=True)
            logs.log(logging.ERROR, message, database=place, reason=reason)
