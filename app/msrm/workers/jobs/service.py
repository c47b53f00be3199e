"""Jobs as the rest of the process sees them: calls that answer 503 without a database, and the upkeep behind them."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

from sqlalchemy.exc import DBAPIError

from msrm import logs
from msrm.errors import ProblemError, refusal
from msrm.settings import Settings
from msrm.workers.jobs import database, queue, space
from msrm.workers.jobs.database import OUTAGES
from msrm.workers.jobs.executor import Executor
from msrm.workers.jobs.health import DatabaseHealth
from msrm.workers.jobs.store import Store
from msrm.workers.pool import Lane
from msrm.workers.threads import in_daemon_thread

T = TypeVar("T")

PING_SECONDS = 2
_ROUND_SECONDS = 1.0
_ROUNDS_PER_LEASE = 5
# Half of the connections that a process may open, so that calls cannot keep results from being stored.
_CALL_THREADS = 8
_CALL_SECONDS = 60
_CLOSE_SECONDS = 5
_CHECK_SECONDS = 0.05
# Often enough that an idle process soon holds little, and seldom enough that a busy one hardly reconnects.
_TIDY_SECONDS = 2.0


class Jobs:
    def __init__(self, settings: Settings, lane: Lane) -> None:
        self._settings, self._lane = settings, lane
        self._engine = database.connect(database.address(settings.database_url.get_secret_value()))
        self._store = Store(self._engine, settings)
        self._health = DatabaseHealth(self._engine)
        self._threads = ThreadPoolExecutor(_CALL_THREADS, "jobs")
        self._tried = asyncio.Event()
        self._executor: Executor | None = None
        self._stop_at = math.inf

    async def call(self, work: Callable[[Store], T], seconds: float = _CALL_SECONDS) -> T:
        """It is tried even while nothing can be stored: results can still be read, and deleted to make room."""
        try:
            async with asyncio.timeout(seconds):
                await self._tried.wait()
                if self._health.opened:
                    return await asyncio.wrap_future(self._threads.submit(work, self._store))
        except TimeoutError:
            if self._tried.is_set():  # The first start creates the tables, which may take longer.
                logs.log(logging.WARNING, f"The database of jobs gave no answer in {seconds:g} s")
        except (DBAPIError, *OUTAGES) as error:
            self._health.failed(error)
        raise _unavailable()

    @property
    def can_store(self) -> bool:
        return self._health.opened and not self._health.failing

    async def check(self) -> None:
        """Refuse unless the database answers now, and took the last write."""
        await self.call(Store.ping, PING_SECONDS)
        if not self.can_store:
            raise _unavailable()

    def drain(self, seconds: float) -> None:
        """Take no more items, and give those that run so long to finish."""
        self._stop_at = min(self._stop_at, time.monotonic() + seconds)
        if self._executor:
            self._executor.drain()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        if self._lane.size:
            loop, lease = asyncio.get_running_loop(), self._settings.worker_lease
            self._executor = Executor(self._engine, self._store, self._lane, loop, lease)
        upkeep = [asyncio.create_task(self._keep_up()), asyncio.create_task(self._keep_tidy())]
        try:
            yield
            self.drain(self._settings.drain_timeout)
            while self._executor and self._executor.busy and time.monotonic() < self._stop_at:
                await asyncio.sleep(_CHECK_SECONDS)
        finally:
            for task in upkeep:
                task.cancel()
            if self._executor and self._health.opened:
                with suppress(TimeoutError, *OUTAGES):
                    await asyncio.wait_for(in_daemon_thread(self._executor.close), _CLOSE_SECONDS)
            self._threads.shutdown(wait=False, cancel_futures=True)
            self._engine.dispose()

    async def _keep_up(self) -> None:
        while True:
            try:
                await in_daemon_thread(self._round)
            except Exception as error:
                self._health.failed(error)
            self._tried.set()
            await self._pause()

    async def _keep_tidy(self) -> None:
        """Apart from the rounds, since it can take longer than a lease."""
        while True:
            await asyncio.sleep(_TIDY_SECONDS)
            try:
                await in_daemon_thread(self._tidy)
            except Exception as error:
                logs.log(logging.WARNING, "The space of deleted jobs could not be given back", **logs.trace(error))

    async def _pause(self) -> None:
        seconds = min(_ROUND_SECONDS, self._settings.worker_lease / _ROUNDS_PER_LEASE)
        if self._lane.warm.is_set():
            await asyncio.sleep(seconds)
        else:  # Begin to take items as soon as they can be solved.
            with suppress(TimeoutError):
                await asyncio.wait_for(self._lane.warm.wait(), seconds)

    def _round(self) -> None:
        self._health.open()
        try:
            if self._executor:
                self._executor.tend()
        finally:  # These make room, which may be what is lacking.
            self._store.expire(self._settings.job_retention)
            self._store.queue.sweep(self._abandon)
        if self._health.failing or not self._executor:  # An executor's sign of life is a write already.
            self._health.probe()
        if self._settings.health_file:
            self._settings.health_file.touch()

    def _tidy(self) -> None:
        database.close_spare_connections(self._engine)
        if self._store.freed_bytes >= space.WORTH_RECLAIMING_BYTES:
            self._store.freed_bytes = 0
            space.reclaim(self._engine)

    def _abandon(self, item: queue.Item) -> None:
        self._store.finish(item, refusal("", "internal_error", "The job could not be run. Submit it again.", 500))


def _unavailable() -> ProblemError:
    message = "The database of jobs cannot be used now; the server's log says why. Try again shortly."
    return refusal("", "database_unavailable", message, 503)
