"""Solving one item of a job: in a thread of the queue, which feeds the pool and watches over the solve."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from typing import TypeVar

from msrm import logs
from msrm.errors import ProblemError, refusal
from msrm.risk.runtime import Progress
from msrm.schemas.jobs.progress import ProgressMeter
from msrm.workers import tasks
from msrm.workers.jobs import releases
from msrm.workers.jobs.database import OUTAGES
from msrm.workers.jobs.queue import Item
from msrm.workers.jobs.store import Attempt, Store
from msrm.workers.pool import Lane, SolverDiedError

T = TypeVar("T")

# Enough that bad luck does not fail a job, and few enough that one which exhausts memory soon stops doing so.
MAX_TRIES = 4
# When the kernel is short of memory, the solves beside this one may be to blame. It gets one more chance.
_TRIES_SHORT_OF_MEMORY = 2
# How often progress is stored and cancellation noticed.
_WATCH_SECONDS = 0.25
_RETRY_SECONDS = 0.5


class _HandedBack(BaseException):
    """Not an Exception, so DBOS leaves the workflow unfinished, for another process."""


class _Tracker:
    def __init__(self) -> None:
        self.json: str | None = None
        self._meter = ProgressMeter()

    def listen(self, progress: Progress) -> None:
        self.json = self._meter.measure(progress).model_dump_json()


class Runner:
    def __init__(self, store: Store, lane: Lane, loop: asyncio.AbstractEventLoop) -> None:
        self.active: set[Item] = set()
        self.stopping = threading.Event()
        self._store, self._lane, self._loop = store, lane, loop

    def run(self, item: Item) -> None:
        logs.request_id.set(item.job)
        self.active.add(item)
        try:
            while attempt := self._patiently(lambda: self._store.begin(item)):
                if self._settle(item, attempt):
                    return
        finally:
            self.active.discard(item)

    def _settle(self, item: Item, attempt: Attempt) -> bool:
        """False if the solver process died, so that the item is to be tried again."""
        tracker, start = _Tracker(), time.monotonic()
        outcome: bytes | ProblemError | None
        if not releases.knows(attempt.kind):
            return self._leave(item, attempt)
        if attempt.tries > MAX_TRIES:
            message = (
                f"The process that solved this died {MAX_TRIES} times, most likely for lack of memory. "
                "Send a smaller request, or give the workers more memory."
            )
            outcome = refusal("", "worker_died", message, 500)
        else:
            try:
                outcome = self._solve(item, attempt, tracker)
            except SolverDiedError as death:
                if not death.for_memory or attempt.tries < _TRIES_SHORT_OF_MEMORY:
                    return False
                outcome = death
            except ProblemError as error:
                if error.status == 422 and self._patiently(lambda: self._store.from_newer_server(item.job)):
                    return self._leave(item, attempt)
                outcome = error
        if outcome is not None and (stored := self._patiently(lambda: self._store.finish(item, outcome, tracker.json))):
            self._store.freed_bytes += len(attempt.request)
            code = stored.faults[0].code if isinstance(stored, ProblemError) else None
            fields = {"kind": attempt.kind, "error": code, "seconds": round(time.monotonic() - start, 4)}
            logs.log(logging.INFO, "Item finished", job=item.job, item=item.position, **fields)
        return True

    def _leave(self, item: Item, attempt: Attempt) -> bool:
        """Returns only if the item is no longer wanted."""
        if self._patiently(lambda: self._store.leave(item)):
            message = "An item is left for a newer worker, and waits until one runs. Upgrade the workers"
            logs.log(logging.WARNING, message, job=item.job, item=item.position, kind=attempt.kind)
            raise _HandedBack
        return True

    def _solve(self, item: Item, attempt: Attempt, tracker: _Tracker) -> bytes | None:
        """None if the job was cancelled."""
        listen = None if attempt.in_batch else tracker.listen
        solve = self._lane.run(tasks.solve, attempt.request, attempt.kind, listen=listen)
        solving, stored = asyncio.run_coroutine_threadsafe(solve, self._loop), None
        try:
            while not wait([solving], _WATCH_SECONDS).done:
                if self.stopping.is_set():
                    solving.cancel()
                    self._patiently(lambda: self._store.hand_back(item, blameless=True))
                    raise _HandedBack
                latest = tracker.json
                try:
                    if not self._store.still_wanted(item, None if latest is stored else latest):
                        return None
                    stored = latest
                except OUTAGES:
                    continue  # The solve goes on without the database.
            return solving.result()
        finally:
            solving.cancel()

    def _patiently(self, call: Callable[[], T]) -> T:
        """Wait out an outage of the database, unless this process is stopping."""
        while True:
            try:
                return call()
            except OUTAGES:
                if self.stopping.wait(_RETRY_SECONDS):
                    raise _HandedBack from None
