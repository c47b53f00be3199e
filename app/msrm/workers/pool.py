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
from msrm.errors import ProblemError, refusal
from msrm.settings import Settings
from msrm.workers import memory
from msrm.workers.process import Body, DiedError, Listener, SolverProcess

T = TypeVar("T")

# Of a core that they share, the kernel then gives a request nine tenths and a job one, so neither starves.
JOB_NICENESS = 10
# Checking a large job can take seconds. It gives way to requests, and goes ahead of jobs.
SUBMISSION_NICENESS = 2
_RESTART_PAUSE_SECONDS = 1.0


class SolverDiedError(ProblemError):
    """A task's process died. One that the system ended for memory is no 503, or clients would send it again."""

    def __init__(self, for_memory: bool) -> None:
        self.for_memory = for_memory
        if for_memory:
            problem = memory.out_of_memory("The system ran out of memory, and ended this solve.")
        else:
            problem = refusal("", "worker_died", "The solver process died. Try again.", 503)
        super().__init__(problem.faults, problem.status)


class Cores:
    """Tells running tasks, through shared memory, how many threads each may use: its own and its share of the idle."""

    def __init__(self, total: int) -> None:
        self._total, self._busy = total, 0
        self.each: c_int = RawValue(c_int, total)

    def occupy(self, change: int) -> None:
        self._busy += change
        self.each.value = max(1, self._total // max(1, self._busy))


class Lane:
    """Processes of one priority, and the tasks that wait for them. Keys take turns, and each key's go in order."""

    def __init__(
        self, size: int, cores: Cores, niceness: int, memory_limit: int | None, timeout: float, remedy: str
    ) -> None:
        self.memory_limit = memory_limit
        self.size = size
        self.busy = 0
        self.replaced = 0
        self.warm = asyncio.Event()
        self._cores, self._niceness, self._timeout, self._remedy = cores, niceness, timeout, remedy
        self._idle: list[SolverProcess] = []
        self._waiting: dict[str | None, deque[asyncio.Future[SolverProcess]]] = {}

    @property
    def available(self) -> bool:
        return bool(self._idle or self.busy)

    @property
    def waiting(self) -> int:
        return sum(map(len, self._waiting.values()))

    async def run(
        self,
        task: Callable[..., T],
        body: Body,
        *arguments: Any,
        listen: Listener | None = None,
        key: str | None = None,
    ) -> T:
        """Run `task(body, *arguments)` in a solver process. Cancelling this frees the core at once."""
        while True:
            process = await self._borrow(key)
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
                    logs.log(logging.WARNING, "A solver process died while solving", for_memory=death.for_memory)
                    raise SolverDiedError(death.for_memory) from None
            finally:
                self._occupy(-1)
                self._offer(process)

    async def keep_one_process(self) -> None:
        while True:
            try:
                process = await SolverProcess.start(self._cores.each, self._niceness, self.memory_limit)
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

    async def _borrow(self, key: str | None) -> SolverProcess:
        await self.warm.wait()  # Compilation does not count against anyone's deadline.
        while True:
            process = self._idle.pop() if self._idle else await self._wait_in_line(key)
            if process.alive:
                return process

    async def _wait_in_line(self, key: str | None) -> SolverProcess:
        turn: asyncio.Future[SolverProcess] = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(key, deque()).append(turn)
        try:
            await asyncio.wait([turn], timeout=self._timeout)
        except asyncio.CancelledError:
            if turn.done():
                self._offer(turn.result())
            raise
        finally:
            if not turn.done():
                self._waiting[key].remove(turn)
                if not self._waiting[key]:
                    del self._waiting[key]
        if not turn.done():
            raise refusal("", "busy", f"No worker came free in {self._timeout:g} s. Try again shortly.", 503)
        return turn.result()

    def _offer(self, process: SolverProcess) -> None:
        if process.alive and self._waiting:
            line = self._waiting.pop(key := next(iter(self._waiting)))
            line.popleft().set_result(process)
            if line:
                self._waiting[key] = line  # Behind the other keys.
        elif process.alive:
            self._idle.append(process)


class Pool:
    """Requests, jobs and the checking of new jobs have processes of their own, so none keeps another waiting."""

    def __init__(self, settings: Settings, *, serves_requests: bool) -> None:
        workers = settings.workers if serves_requests else 0
        cores, limit, timeout = Cores(max(workers, settings.job_slots)), settings.solver_memory_bytes, settings.timeout
        self.requests = Lane(workers, cores, 0, limit, timeout, "Loosen the tolerance, or submit it as a job.")
        self.submissions = Lane(min(workers, 1), cores, SUBMISSION_NICENESS, limit, timeout, "Submit less at a time.")
        self.jobs = Lane(
            settings.job_slots,
            cores,
            JOB_NICENESS if serves_requests else 0,
            limit,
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
