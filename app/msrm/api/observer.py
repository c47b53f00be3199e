"""Around every route: a request id, a log line and metrics for every request, and an answer whatever goes wrong."""

import asyncio
import logging
import re
import secrets
import time
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from msrm import logs
from msrm.api.metrics import Metrics
from msrm.api.problems import problem_response
from msrm.errors import refusal
from msrm.workers.memory import out_of_memory

_REQUEST_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_QUIET_ROUTES = {"/healthz", "/readyz", "/metrics"}
_CLIENT_GONE = 499  # As nginx records it.
# A client that writes all of its body before it reads would see a broken pipe in place of an early refusal.
_LINGER_SECONDS = 5


class _Exchange:
    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        given = headers.get("x-request-id", "")
        self.id = given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        self.status: int | None = None
        self._receive, self._send = receive, send
        self._unread = "transfer-encoding" in headers or headers.get("content-length", "0") != "0"
        self._asked = "expect" not in headers

    async def receive(self) -> Message:
        self._asked = True
        message = await self._receive()
        self._unread = message.get("more_body", False)
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            added = [(b"x-request-id", self.id.encode()), (b"x-content-type-options", b"nosniff")]
            message["headers"] = [*message["headers"], *added]
        elif self._unread and self._asked and not message.get("more_body"):
            await self._send({**message, "more_body": True})
            with suppress(TimeoutError):
                async with asyncio.timeout(_LINGER_SECONDS):
                    while self._unread:
                        await self.receive()
            message = {"type": "http.response.body"}
        await self._send(message)


class Observer:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        exchange, start, failure = _Exchange(scope, receive, send), time.perf_counter(), None
        logs.request_id.set(exchange.id)
        try:
            await self._app(scope, exchange.receive, exchange.send)
        except ClientDisconnect:
            pass
        except asyncio.CancelledError:
            failure = refusal("", "shutting_down", "The server stopped before this was done. Send it again.", 503)
        except MemoryError:
            logs.log(logging.WARNING, "The server was refused the memory for a request")
            failure = out_of_memory("The server has too little memory to hold this request or its reply.")
        except Exception as error:
            logs.log(logging.ERROR, "A route raised an unexpected exception", **logs.trace(error))
            failure = refusal("", "internal_error", "The server failed on this request. Its log says where.", 500)
        if failure and exchange.status is None:
            await problem_response(failure)(scope, exchange.receive, exchange.send)
        # Only the route's template is recorded: a path and its query are the user's text.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        status, seconds = exchange.status or _CLIENT_GONE, time.perf_counter() - start
        self._metrics.record(method, route, status, seconds)
        level = logging.DEBUG if route in _QUIET_ROUTES else logging.INFO
        logs.log(level, "Request", method=method, route=route, status=status, seconds=round(seconds, 5))
