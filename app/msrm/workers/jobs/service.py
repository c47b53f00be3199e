"""Jobs as the rest of the process sees them: calls that answer 503 without a database, and the upkeep behind them."""

import asyncio
import hashlib
import logging
import math
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import cache
from typing import TypeVar

from msrm import logs
from msrm.errors import refusal
from msrm.settings import Settings
from msrm.workers.jobs import database, queue
from msrm.workers.jobs.executor import Executor
from msrm.workers.jobs.runner import OUTAGES
from msrm.workers.jobs.store import Store
from msrm.workers.pool import Lane
from msrm.workers.threads import in_daemon_thread

T = TypeVar("T")

PING_SECONDS = 2
_ROUND_SECONDS = 1.0
_ROUNDS_PER_LEASE = 5
# Within the ten connections that SQLAlchemy's pool allows beyond its five.
_CALL_THREADS = 8
_CALL_SECONDS = 60
_CLOSE_SECONDS = 5
_CHECK_SECONDS = 0.05


class Jobs:
    def __init__(self, settings: Settings, lane: Lane) -> None:
        self._settings, self._lane = settings, lane
        self._url = database.address(settings.database_url.get_secret_value())
        self._engine = database.connect(self._url)
        self._store = Store(self._engine, settings.max_waiting_jobs)
        self._threads = ThreadPoolExecutor(_CALL_THREADS, "jobs")
        self._salt: bytes | None = None
        self._tried = asyncio.Event()
        self._executor: Executor | None = None
        self._stop_at = math.inf

    async def call(self, work: Callable[[Store], T], seconds: float = _CALL_SECONDS) -> T:
        with suppress(TimeoutError, *OUTAGES):
            async with asyncio.timeout(seconds):
                await self._tried.wait()
                if self._salt is not None:
                    return await asyncio.wrap_future(self._threads.submit(work, self._store))
        message = "The database of jobs cannot be used now; the server's log says why. Try again shortly."
        raise refusal("", "database_unavailable", message, 503)

    def owner(self, key: str | None) -> str:
        """The name under which a key's jobs are stored. Use it inside `call`."""
        return "" if key is None else _owner(key, self._salt)

    def drain(self, seconds: float) -> None:
        """Take no more items, and give those that run so long to finish."""
        self._stop_at = min(self._stop_at, time.monotonic() + seconds)
        if self._executor:
            self._executor.drain()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        if self._lane.size:
            loop, lease = asyncio.get_running_loop(), self._settings.worker_lease
            self._executor = Executor(self._url, self._store, self._lane, loop, lease)
        upkeep = asyncio.create_task(self._keep_up())
        try:
            yield
            self.drain(self._settings.drain_timeout)
            while self._executor and self._executor.busy and time.monotonic() < self._stop_at:
                await asyncio.sleep(_CHECK_SECONDS)
        finally:
            upkeep.cancel()
            if self._executor and self._salt is not None:
                with suppress(TimeoutError, *OUTAGES):
                    await asyncio.wait_for(in_daemon_thread(self._executor.close), _CLOSE_SECONDS)
            self._threads.shutdown(wait=False, cancel_futures=True)
            self._engine.dispose()

    async def _keep_up(self) -> None:
        failing = False
        while True:
            try:
                await in_daemon_thread(self._round)
            except Exception as error:
                if not failing:
                    self._log_outage(error)
                failing = True
            else:
                if failing:
                    logs.log(logging.INFO, "The database of jobs is back")
                failing = False
            self._tried.set()
            await self._pause()

    async def _pause(self) -> None:
        seconds = min(_ROUND_SECONDS, self._settings.worker_lease / _ROUNDS_PER_LEASE)
        if self._lane.warm.is_set():
            await asyncio.sleep(seconds)
        else:  # Begin to take items as soon as they can be solved.
            with suppress(TimeoutError):
                await asyncio.wait_for(self._lane.warm.wait(), seconds)

    def _round(self) -> None:
        if self._salt is None:
            database.create_file(self._url)
            queue.migrate(self._url)
            self._salt = database.create_tables(self._engine)
        if self._executor:
            self._executor.tend()
        self._store.queue.sweep(self._abandon)
        self._store.expire(self._settings.job_retention)
        if self._settings.health_file:
            self._settings.health_file.touch()

    def _abandon(self, item: queue.Item) -> None:
        self._store.finish(item, refusal("", "internal_error", "The job could not be run. Submit it again.", 500))

    def _log_outage(self, error: Exception) -> None:
        reason = str(getattr(error, "orig", error)).partition("\n")[0]
        message = "The database of jobs cannot be used. Check MSRM_DATABASE_URL. It is tried again every second"
        place = self._url.set(query={}).render_as_string(hide_password=True)
        logs.log(logging.ERROR, message, database=place, reason=reason)


@cache
def _owner(key: str, salt: bytes) -> str:
    """Slow and salted, so that a stolen database does not give away a short key."""
    return hashlib.scrypt(key.encode(errors="surrogateescape"), salt=salt, n=2**14, r=8, p=1, dklen=16).hex()
