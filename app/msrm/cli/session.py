"""Where a command's work is done: in this process, or as jobs of a service."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import msrm
from msrm.cli.progress import progress_bar
from msrm.cli.terminal import complain
from msrm.client.encoding import encoded
from msrm.client.local import InProcess
from msrm.errors import Fault, MsrmError, ProblemError, refusal
from msrm.schemas.common.base import Caveat
from msrm.schemas.jobs.progress import ProgressMeter

# Proxies commonly refuse a request line of 8 kB. A file whose options are longer is read here, with the same result.
_LONGEST_QUERY = 7_000
# Options that may be repeated, since each gives a list.
_LISTS = ("where", "ignore", "absolute", "rename", "negative")


class Session:
    """It keeps the warnings of every step, so that those of an import reach the reader of the result."""

    def __init__(self, url: str | None) -> None:
        # The package imports the client, and httpx, at its first use.
        self._client = msrm.Client(url) if url else None
        self._stdin_read = False
        self.warnings: list[Caveat] = []
        # The file and the row that each instrument of the request came from.
        self.origins: list[str] = []

    def close(self) -> None:
        if self._client:
            self._client.close()

    def content(self, name: str) -> bytes:
        if name == "-":
            if self._stdin_read:
                raise refusal("", "invalid_argument", "Only one file can be -, the standard input.")
            self._stdin_read = True
            return sys.stdin.buffer.read()
        try:
            return Path(name).read_bytes()
        except OSError as error:
            raise refusal("", "unreadable_file", f"{name}: {error.strerror}.") from error

    def read(self, kind: str, name: str, options: Sequence[str], body: bytes | None = None) -> Any:
        """`options` are NAME=VALUE. `body` is the file's content, if that is in hand."""
        query = as_query(name, options)
        body = self.content(name) if body is None else body
        client = self._client if len(urlencode(query)) < _LONGEST_QUERY else None
        try:
            with progress_bar(f"reading {name}"):
                reply: Any = (client or InProcess())._read(kind, body, query)
        except ProblemError as problem:
            raise from_file(name, problem) from None
        self.keep(name, reply.warnings)
        return reply

    def keep(self, name: str, warnings: list[Caveat]) -> None:
        """The warnings about the file `name`."""
        self.warnings += [Caveat(code=each.code, message=f"{name}: {each.message}") for each in warnings]

    def solve(self, kind: str, request: dict[str, Any]) -> Any:
        if self._client:
            reply = _as_job(self._client, kind, encoded(kind, request))
        else:
            meter = ProgressMeter()
            with progress_bar("preparing (the first run compiles)") as show:
                reply = InProcess(lambda progress: show(meter.measure(progress)))._solve(kind, request)
        self.warnings += reply.warnings
        return reply


def as_query(name: str, options: Sequence[str]) -> list[tuple[str, str]]:
    """The NAME=VALUE options that follow the file `name`."""
    for option in options:
        if "=" not in option:
            message = f"{option!r} follows {name}, and is not NAME=VALUE. A JSON request goes before the flags."
            raise refusal("", "invalid_argument", message)
    query = [(option.partition("=")[0], option.partition("=")[2]) for option in options]
    lists = {key: ",".join(value for each, value in query if each == key) for key, _ in query if key in _LISTS}
    return [(key, lists.get(key, value)) for key, value in query]


def from_file(name: str, problem: ProblemError) -> ProblemError:
    """The same faults, led by the file that they are in. An option's name is given only where the words lack it."""
    if problem.status not in (400, 413, 422):
        return problem
    faults = []
    for fault in problem.faults:
        option = fault.pointer.lstrip("/")
        where = name if option in fault.message else f"{name}: {option}"
        faults.append(Fault(where, fault.code, fault.message))
    return ProblemError(faults, problem.status)


def _as_job(client: "msrm.Client", kind: str, body: bytes) -> Any:
    job = None
    try:
        with progress_bar("sending") as show:
            job = client._submit(kind, body)
            reply = client.wait(job, on_progress=show)
    except KeyboardInterrupt:
        if job:
            complain(f"Job {job.id} is {client.cancel(job).status}.", "note")
        raise
    except MsrmError:
        if job:
            complain(f"The work was sent as job {job.id}.", "note")
        raise
    with suppress(MsrmError):  # The result is in hand, and the service need not keep the book. It expires anyway.
        client.delete(job)
    return reply
