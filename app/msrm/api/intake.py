"""From a request's body to a solver process: within limits, and only for as long as the client waits."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect, Request

from msrm.errors import ProblemError, refusal
from msrm.resources import MEBIBYTE
from msrm.settings import Settings
from msrm.workers.pool import Lane

T = TypeVar("T")

_LARGEST_BODIES_HELD = 4
# A client that sends nothing for this long gives up its place.
_STALL_SECONDS = 20


class Intake:
    """Bounds the number of requests that wait for each lane, and the bytes of all their bodies, by key."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._limit = settings.max_body_bytes
        self._admitted = defaultdict[Lane, Counter[str | None]](Counter)
        self._bytes = Counter[str | None]()

    @asynccontextmanager
    async def run(self, request: Request, lane: Lane, task: Callable[..., T], *arguments: Any) -> AsyncIterator[T]:
        """Yield what `task(body, *arguments)` gives in `lane`. The request counts until the block ends."""
        _check_encoding(request)
        if int(request.headers.get("content-length", 0)) > self._limit:
            raise self._too_large()
        key, body = request.scope.get("auth"), bytearray()
        self._check_room(lane, key)
        try:
            await self._read(request, body, key)
            self._check_room(lane, key)  # A place is taken only now, so slow senders cannot hold them all.
            self._admitted[lane][key] += 1
            try:
                yield await _while_connected(request, lane.run(task, body, *arguments, key=key))
            finally:
                self._admitted[lane][key] -= 1
        finally:
            self._bytes[key] -= len(body)

    async def _read(self, request: Request, body: bytearray, key: str | None) -> None:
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
            if not self._fits(self._bytes, key, len(chunk), _LARGEST_BODIES_HELD * self._limit):
                raise refusal("", "busy", "The server holds all the request data that it may. Try again shortly.", 503)
            body += chunk
            self._bytes[key] += len(chunk)

    def _check_room(self, lane: Lane, key: str | None) -> None:
        admitted, queue_size = self._admitted[lane], self._settings.queue_size
        if admitted.total() >= lane.size and not self._fits(admitted, key, 1, lane.size + queue_size):
            message = f"Every worker is busy, and the queue of {queue_size} has no room for you. Try again shortly."
            raise refusal("", "busy", message, 503)

    def _fits(self, held: Counter[str | None], key: str | None, more: int, limit: int) -> bool:
        return held[key] + more <= self._settings.room_for_key(limit, held.total() - held[key])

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
