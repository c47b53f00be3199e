"""The inside of a solver process: take a task from the socket, run it, send back what came of it."""

import gc
import multiprocessing
import os
import pickle
import socket
import struct
import threading
import time
from ctypes import c_int
from enum import Enum, auto
from importlib import import_module
from typing import BinaryIO

from msrm import logs
from msrm.errors import ProblemError
from msrm.risk.runtime import Host, Progress, hosted_by
from msrm.workers import memory

TEMPLATE = "msrm.workers.template"
LENGTH = struct.Struct("!Q")
# Faster than anyone reads it, and slow enough to cost nothing.
_PROGRESS_SECONDS = 0.05
# A large body becomes millions of objects, which the default of 700 would have the collector walk again and again.
_COLLECT_AFTER_OBJECTS = 100_000


class Message(Enum):
    READY = auto()
    TAKEN = auto()
    PROGRESS = auto()
    RESULT = auto()
    REFUSED = auto()
    OUT_OF_MEMORY = auto()
    CRASHED = auto()


class _Solver:
    def __init__(self, channel: socket.socket, cores: c_int) -> None:
        self._channel = channel
        self._host = Host(self._listen, lambda: cores.value)
        self._sending = threading.Lock()
        self._stage, self._reported_at = "", 0.0

    def serve(self) -> None:
        self._send(Message.READY, None)
        with self._channel.makefile("rb") as incoming:
            while True:
                try:
                    self._send(*self._run(_read(incoming), _read(incoming)))
                except MemoryError:
                    break
        self._send(Message.OUT_OF_MEMORY, None)

    def _run(self, call: bytes, body: bytes) -> tuple[Message, object]:
        self._send(Message.TAKEN, None)
        self._stage = ""
        try:
            task, arguments = pickle.loads(call)
            with hosted_by(self._host):
                return Message.RESULT, task(body, *arguments)
        except ProblemError as problem:
            return Message.REFUSED, ProblemError(problem.faults, problem.status)
        except MemoryError:
            raise
        except Exception as error:
            return Message.CRASHED, logs.trace(error)

    def _listen(self, progress: Progress) -> None:
        now = time.monotonic()
        if progress.stage != self._stage or now - self._reported_at >= _PROGRESS_SECONDS:
            self._stage, self._reported_at = progress.stage, now
            self._send(Message.PROGRESS, progress)

    def _send(self, message: Message, content: object) -> None:
        frame = pickle.dumps((message, content))
        with self._sending:
            self._channel.sendall(LENGTH.pack(len(frame)) + frame)


def _read(incoming: BinaryIO) -> bytes:
    header = incoming.read(LENGTH.size)
    if len(header) < LENGTH.size:
        raise ConnectionResetError
    return incoming.read(LENGTH.unpack(header)[0])


def _exit_with_server() -> None:
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(1)


def main(channel: socket.socket, cores: c_int, niceness: int, memory_limit: int | None) -> None:
    """`cores` is shared with the server, which keeps in it how many threads a running task may use."""
    threading.Thread(target=_exit_with_server, daemon=True).start()
    import_module(TEMPLATE)  # Already done, unless this process was spawned afresh.
    memory.become_solver(memory_limit)
    gc.set_threshold(_COLLECT_AFTER_OBJECTS)
    if hasattr(os, "nice"):
        os.nice(niceness)
    channel.setblocking(True)
    try:
        _Solver(channel, cores).serve()
    except OSError:
        os._exit(0)
