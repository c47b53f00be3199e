"""Warm solver processes, lent one task at a time and replaced when they die."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from ctypes import c_int
from multiprocessing.sharedctypes import RawValue
from typing import Any, TypeVar

from msrm import logs
from msrm.errors import refusal
from msrm.settings import Settings
from msrm.workers.process import Body, DiedError, Listener, SolverProcess

T = TypeVar("T")

# Of a core that they share, the kernel then gives a request nine tenths and a job one, so neither starves.
JOB_NICENESS = 10
# Checking a large job can take seconds. It gives way to requests, and goes ahead of jobs.
SUBMISSION_NICENESS = 2
_RESTART_PAUSE_SECONDS = 1.0


class Cores:
    """Tells running tasks, through shared memory, how many threads each may use: its own and its share of the idle."""

    def __init__(self, total: int) -> None:
        self._total, self._busy = total, 0
        self.each: c_int = RawValue(c_int, total)

    def occupy(self, change: int) -> None:
        self._busy += change
        self.each.value = max(1, self._total // max(1, self._busy))


class Lane:
    """Processes of one priority, and the tasks that wait for them in order of arrival."""

    def __init__(self, size: int, cores: Cores, niceness: int, timeout: float, remedy: str) -> None:
        self.size = size
        self.busy = 0
        self.replaced = 0
        self.warm = asyncio.Event()
        self._cores, self._niceness, self._timeout, self._remedy = cores, niceness, timeout, remedy
        self._idle: list[SolverProcess] = []
        self._waiting: deque[asyncio.Future[SolverProcess]] = deque()

    @property
    def available(self) -> bool:
        return bool(self._idle or self.busy)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    async def run(self, task: Callable[..., T], body: Body, *arguments: Any, listen: Listener | None = None) -> T:
        """Run `task(body, *arguments)` in a solver process. Cancelling this frees the core at once."""
        while True:
            process = await self._borrow()
            self._occupy(1)
            try:
                async with asyncio.timeout(self._timeout):
                    result: T = await process.run(task, body, arguments, listen)
                    return result
            except TimeoutError:
                message = f"The solve was stopped at its deadline of {self._timeout:g} s. {self._remedy}"
                raise refusal("", "deadline_exceeded", message, 504) from None
            except DiedError as death:
                if death.taken:
                    logs.log(logging.WARNING, "A solver process died while solving")
                    message = (
                        "The solver process died, perhaps for lack of memory. Try again, or send a smaller request."
                    )
                    raise refusal("", "worker_died", message, 503) from None
            finally:
                self._occupy(-1)
                self._offer(process)

    async def keep_one_process(self) -> None:
        while True:
            try:
                process = await SolverProcess.start(self._cores.each, self._niceness)
            except (OSError, EOFError, DiedError) as error:
                logs.log(logging.ERROR, "A solver process failed to start", **logs.trace(error))
                await asyncio.sleep(_RESTART_PAUSE_SECONDS)
                continue
            try:
                self.warm.set()
                self._offer(process)
                await process.ended.wait()
            finally:
                process.kill()
                self._idle = [other for other in self._idle if other is not process]
            self.replaced += 1

    def _occupy(self, change: int) -> None:
        self.busy += change
        self._cores.occupy(change)

    async def _borrow(self) -> SolverProcess:
        await self.warm.wait()  # Compilation does not count against anyone's deadline.
        while True:
            process = self._idle.pop() if self._idle else await self._wait_in_line()
            if process.alive:
                return process

    async def _wait_in_line(self) -> SolverProcess:
        turn: asyncio.Future[SolverProcess] = asyncio.get_running_loop().create_future()
        self._waiting.append(turn)
        try:
            await asyncio.wait([turn], timeout=self._timeout)
        except asyncio.CancelledError:
            if turn.done():
                self._offer(turn.result())
            raise
        finally:
            if not turn.done():
                self._waiting.remove(turn)
        if not turn.done():
            raise refusal("", "busy", f"No worker came free in {self._timeout:g} s. Try again shortly.", 503)
        return turn.result()

    def _offer(self, process: SolverProcess) -> None:
        if process.alive and self._waiting:
            self._waiting.popleft().set_result(process)
        elif process.alive:
            self._idle.append(process)


class Pool:
    """Requests, jobs and the checking of new jobs have processes of their own, so none keeps another waiting."""

    def __init__(self, settings: Settings, *, serves_requests: bool) -> None:
        workers = settings.workers if serves_requests else 0
        cores, timeout = Cores(max(workers, settings.job_slots)), settings.timeout
        self.requests = Lane(workers, cores, 0, timeout, "Loosen the tolerance, or submit it as a job.")
        self.submissions = Lane(min(workers, 1), cores, SUBMISSION_NICENESS, timeout, "Submit less at a time.")
        self.jobs = Lane(
            settings.job_slots,
            cores,
            JOB_NICENESS if serves_requests else 0,
            settings.job_timeout,
            "Loosen the tolerance, or raise MSRM_JOB_TIMEOUT.",
        )
        self.lanes = {"requests": self.requests, "submissions": self.submissions, "jobs": self.jobs}

    @property
    def ready(self) -> bool:
        return all(lane.available for lane in self.lanes.values() if lane.size)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Start warming in the background. Tasks that come meanwhile wait."""
        keeper = asyncio.create_task(self._keep_processes())
        try:
            yield
        finally:
            keeper.cancel()
            await asyncio.wait([keeper])

    async def _keep_processes(self) -> None:
        start = time.monotonic()
        first, *others = [lane for lane in self.lanes.values() for _ in range(lane.size)]
        async with asyncio.TaskGroup() as keepers:
            keepers.create_task(first.keep_one_process())
            await first.warm.wait()  # One process compiles, and the others find its work done.
            logs.log(logging.INFO, "The solver is warm", seconds=round(time.monotonic() - start, 1))
            for lane in others:
                keepers.create_task(lane.keep_one_process())
