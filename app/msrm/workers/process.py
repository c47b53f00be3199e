"""The server's handle on one solver process.

Each has a socket of its own. Where processes share a channel and its lock, as in Pebble and concurrent.futures, the
death of an idle one breaks the whole pool.
"""

import asyncio
import logging
import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from ctypes import c_int
from multiprocessing import forkserver
from multiprocessing.process import BaseProcess
from typing import Any, Self

from msrm import logs
from msrm.errors import refusal
from msrm.resources import MEBIBYTE
from msrm.risk.runtime import Progress
from msrm.workers import memory
from msrm.workers.solver import LENGTH, TEMPLATE, Message, main
from msrm.workers.threads import in_daemon_thread

Body = bytes | bytearray
Listener = Callable[[Progress], None]

# A fork of a warm process is ready in milliseconds, so killing a solve is cheap. It is safe only on Linux.
_FORKS = sys.platform == "linux"
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
# A process fills at most some tens of megabytes in this time, and most solves end before the first look.
_MEMORY_CHECK_SECONDS = 0.02
# A process that keeps this much after a task, or a quarter of its limit, is replaced.
_MOST_KEPT_BYTES = 256 * MEBIBYTE
# The exit code follows the end of the socket at once, unless the machine is overloaded.
_EXIT_SECONDS = 10.0

# Starting a process polls all the others. An exit code can be read only once, and a second reader records 255 instead.
_polling = threading.Lock()


class DiedError(Exception):
    """The process ended. `taken` says whether it had begun the task."""

    def __init__(self, taken: bool, for_memory: bool) -> None:
        self.taken, self.for_memory = taken, for_memory


def begin_warm_up() -> None:
    """Start the fork server if it does not run. Done early, its imports overlap with the caller's own."""
    if _FORKS:
        forkserver.set_forkserver_preload([TEMPLATE])
        forkserver.ensure_running()


def _launch(channel: socket.socket, cores: c_int, niceness: int, memory_limit: int | None) -> BaseProcess:
    def start(context: Any) -> BaseProcess:
        process: BaseProcess = context.Process(target=main, args=(channel, cores, niceness, memory_limit), daemon=True)
        with _polling:
            process.start()
        return process

    with channel:
        if _FORKS:
            with suppress(FileNotFoundError):  # A cleaner of temporary files has taken the fork server's socket.
                begin_warm_up()
                return start(multiprocessing.get_context("forkserver"))
        return start(multiprocessing.get_context("spawn"))


def _exit_code(process: BaseProcess) -> int | None:
    with _polling:
        process.join(_EXIT_SECONDS)
        return process.exitcode


class SolverProcess(asyncio.Protocol):
    _process: BaseProcess
    _transport: asyncio.Transport
    _shortage: memory.Shortage

    def __init__(self, memory_limit: int | None) -> None:
        self.ended = asyncio.Event()
        self._received = bytearray()
        self._answers: asyncio.Queue[tuple[Message, Any] | None] = asyncio.Queue()
        self._taken = False
        self._listen: Listener | None = None
        self._memory_limit = memory_limit
        self._held_at_start = 0

    @classmethod
    async def start(cls, cores: c_int, niceness: int, memory_limit: int | None) -> Self:
        """Return once the process is warm."""
        self = cls(memory_limit)
        ours, theirs = socket.socketpair()
        try:
            self._process = await in_daemon_thread(lambda: _launch(theirs, cores, niceness, memory_limit))
            self._transport, _ = await asyncio.get_running_loop().create_connection(lambda: self, sock=ours)
        except BaseException:
            ours.close()
            raise
        self._shortage = memory.Shortage(self._process.pid or 0)
        await self._answered()
        self._held_at_start = self._held_bytes()  # Shared with the template, and so not counted.
        return self

    @property
    def alive(self) -> bool:
        return not self._transport.is_closing()

    async def run(
        self, task: Callable[..., Any], body: Body, arguments: tuple[Any, ...], listen: Listener | None
    ) -> Any:
        """Run `task(body, *arguments)` there. Cancelling this kills the process."""
        self._taken, self._listen, self._shortage = False, listen, memory.Shortage(self._process.pid or 0)
        call = pickle.dumps((task, arguments))
        self._transport.writelines((LENGTH.pack(len(call)) + call + LENGTH.pack(len(body)), body))
        message, content = await self._answered_within_memory()
        if message is Message.OUT_OF_MEMORY:
            self.kill()
            logs.log(logging.WARNING, "A solve was refused the memory that it asked for")
            raise memory.out_of_memory("The system refused this solve the memory that it needs.")
        if message is Message.CRASHED:
            logs.log(logging.ERROR, "A solve raised an unexpected exception", **content)
            raise refusal("", "internal_error", "The solver failed on this request. The server's log says where.", 500)
        if message is Message.REFUSED:
            raise content
        return content

    async def _answered_within_memory(self) -> tuple[Message, Any]:
        if not (limit := self._memory_limit):
            return await self._answered()
        loop, most = asyncio.get_running_loop(), 0
        timer: asyncio.TimerHandle

        def look() -> None:
            nonlocal timer, most
            self._shortage.look()
            most = max(most, self._held_bytes())
            if most > limit:
                self.kill()
            else:
                timer = loop.call_later(_MEMORY_CHECK_SECONDS, look)

        timer = loop.call_later(_MEMORY_CHECK_SECONDS, look)
        try:
            answer = await self._answered()
        except DiedError:
            if most <= limit:
                raise
            logs.log(logging.WARNING, "A solve was stopped at its limit of memory", limit=limit)
            raise memory.out_of_memory(f"This solve was stopped at its limit of {limit / MEBIBYTE:.0f} MiB.") from None
        finally:
            timer.cancel()
        if most and self._held_bytes() > min(limit // 4, _MOST_KEPT_BYTES):
            self.kill()  # What it has not given back would count against the next task.
        return answer

    def _held_bytes(self) -> int:
        return memory.held_bytes(self._process.pid or 0) - self._held_at_start

    async def _answered(self) -> tuple[Message, Any]:
        try:
            answer = await self._answers.get()
        except asyncio.CancelledError:
            self.kill()
            raise
        if answer is None:
            exit_code = await in_daemon_thread(lambda: _exit_code(self._process))
            raise DiedError(self._taken, self._shortage.explains(exit_code))
        return answer

    def kill(self) -> None:
        if self.alive and self._process.pid:
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, _KILL)
            self._transport.abort()

    def data_received(self, data: bytes) -> None:
        self._received += data
        while len(self._received) >= LENGTH.size:
            end = LENGTH.size + LENGTH.unpack_from(self._received)[0]
            if len(self._received) < end:
                return
            message, content = pickle.loads(memoryview(self._received)[LENGTH.size : end])
            del self._received[:end]
            if message is Message.TAKEN:
                self._taken = True
            elif message is Message.PROGRESS:
                if self._listen:
                    self._listen(content)
            else:
                self._answers.put_nowait((message, content))

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended.set()
        self._answers.put_nowait(None)
