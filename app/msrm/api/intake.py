"""From a request's body to a solver process: within limits, and only for as long as the client waits."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect, Request

from msrm.errors import ProblemError, refusal
from msrm.settings import MEBIBYTE, Settings
from msrm.workers.pool import Lane

T = TypeVar("T")

_LARGEST_BODIES_HELD = 4
# A client that sends nothing for this long gives up its place.
_STALL_SECONDS = 20


class Intake:
    """Bounds the number of requests that wait for each lane, and the bytes of all their bodies."""

    def __init__(self, settings: Settings) -> None:
        self._queue_size = settings.queue_size
        self._limit = settings.max_body_bytes
        self._admitted = Counter[Lane]()
        self._bytes = 0

    @asynccontextmanager
    async def run(self, request: Request, lane: Lane, task: Callable[..., T], *arguments: Any) -> AsyncIterator[T]:
        """Yield what `task(body, *arguments)` gives in `lane`. The request counts until the block ends."""
        _check_encoding(request)
        if int(request.headers.get("content-length", 0)) > self._limit:
            raise self._too_large()
        self._check_room(lane)
        body = bytearray()
        try:
            await self._read(request, body)
            self._check_room(lane)  # A place is taken only now, so slow senders cannot hold them all.
            self._admitted[lane] += 1
            try:
                yield await _while_connected(request, lane.run(task, body, *arguments))
            finally:
                self._admitted[lane] -= 1
        finally:
            self._bytes -= len(body)

    async def _read(self, request: Request, body: bytearray) -> None:
        more = True
        while more:
            try:
                async with asyncio.timeout(_STALL_SECONDS):
                    message = await request.receive()
            except TimeoutError:
                text = f"The body stopped for {_STALL_SECONDS} s after {len(body)} bytes. Send it again."
                raise refusal("", "body_stalled", text, 408) from None
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunk, more = message.get("body", b""), message.get("more_body", False)
            if len(body) + len(chunk) > self._limit:
                raise self._too_large()
            if self._bytes + len(chunk) > _LARGEST_BODIES_HELD * self._limit:
                raise refusal("", "busy", "The server holds all the request data that it may. Try again shortly.", 503)
            body += chunk
            self._bytes += len(chunk)

    def _check_room(self, lane: Lane) -> None:
        if self._admitted[lane] >= lane.size + self._queue_size:
            message = f"Every worker is busy, and the queue is at its limit of {self._queue_size}. Try again shortly."
            raise refusal("", "busy", message, 503)

    def _too_large(self) -> ProblemError:
        message = (
            f"The body is above the limit of {self._limit} bytes ({self._limit / MEBIBYTE:.3g} MiB). "
            "Send less data or fewer digits, or raise MSRM_MAX_BODY_BYTES."
        )
        return refusal("", "body_too_large", message, 413)


def _check_encoding(request: Request) -> None:
    """The declared type is otherwise ignored: curl calls everything a form, and the content speaks for itself."""
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        message = "The body is a multipart form. Send the content itself, as with `curl --data-binary @FILE`."
        raise refusal("", "unsupported_media_type", message, 415)
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise refusal("", "unsupported_media_type", "The body has a Content-Encoding. Send it uncompressed.", 415)


async def _while_connected(request: Request, work: Coroutine[Any, Any, T]) -> T:
    """Await `work`, and cancel it if the client hangs up. The body must have been read."""

    async def hang_up() -> None:
        await request.receive()
        limit.reschedule(0)

    try:
        async with asyncio.timeout(None) as limit:
            watch = asyncio.create_task(hang_up())
            try:
                return await work
            finally:
                watch.cancel()
    except TimeoutError:
        raise ClientDisconnect from None
