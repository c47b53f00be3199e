"""The pool and the jobs of one process, from its start to its drain. A server and a worker both run on this."""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from msrm import logs
from msrm.settings import Settings
from msrm.workers.jobs.service import Jobs
from msrm.workers.pool import Pool

# Python waits at exit for every thread, and one that retries a dead database never ends.
_EXIT_SECONDS = 2


class Backend:
    def __init__(self, settings: Settings, *, serves_requests: bool) -> None:
        self.settings = settings
        self.pool = Pool(settings, serves_requests=serves_requests)
        self.jobs = Jobs(settings, self.pool.jobs)
        self.draining = asyncio.Event()
        self.hurried = asyncio.Event()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """At its end, running jobs get the drain timeout to finish."""
        async with self.pool.running(), self.jobs.running():
            yield

    def run(self, foreground: Callable[[], Awaitable[object]]) -> None:
        """Own the process and its signals until `foreground` returns, which it should do once `draining` is set."""
        with asyncio.Runner(loop_factory=_new_loop) as runner:
            runner.run(self._run(foreground))
        logs.log(logging.INFO, "Stopped")
        last_resort = threading.Timer(_EXIT_SECONDS, os._exit, [0])
        last_resort.daemon = True
        last_resort.start()

    async def _run(self, foreground: Callable[[], Awaitable[object]]) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(self._stop))
        async with self.running():
            await foreground()

    def _stop(self) -> None:
        if self.draining.is_set():
            self.jobs.drain(0)
            self.hurried.set()
            return
        seconds = self.settings.drain_timeout
        logs.log(logging.INFO, f"Draining for at most {seconds:g} s. A second signal stops at once")
        self.jobs.drain(seconds)
        self.draining.set()
        asyncio.get_running_loop().call_later(seconds, self.hurried.set)


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:  # There is none for Windows.
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()
