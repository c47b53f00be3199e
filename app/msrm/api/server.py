"""Uvicorn around the application, stopped by the backend's drain."""

import asyncio
import logging
import socket
from contextlib import AbstractContextManager, nullcontext

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from msrm import logs
from msrm.api.application import assemble
from msrm.api.problems import MEDIA_TYPE
from msrm.errors import refusal
from msrm.schemas.wire.problem_details import Problem
from msrm.settings import Settings
from msrm.workers.backend import Backend

# Longer than clients and load balancers keep an idle connection (5 to 60 s), so that we never close one as it is used.
_KEEP_ALIVE_SECONDS = 75
_LAST_REPLIES_SECONDS = 1


class _Protocol(HttpToolsProtocol):
    def send_400_response(self, msg: str) -> None:
        """As a problem, where Uvicorn answers in plain text. No route has seen this request."""
        message = "This is not an HTTP request, or its query has more than 65,000 characters. Correct or shorten it."
        body = Problem.of(refusal("", "invalid_request", message, 400)).model_dump_json()
        headers = f"content-type: {MEDIA_TYPE}\r\ncontent-length: {len(body)}\r\nconnection: close"
        self.transport.write(f"HTTP/1.1 400 Bad Request\r\n{headers}\r\n\r\n{body}".encode())
        self.transport.close()


class _Server(uvicorn.Server):
    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return nullcontext()


def serve(settings: Settings, listener: socket.socket) -> None:
    backend = Backend(settings, serves_requests=True)
    config = uvicorn.Config(
        assemble(backend),
        lifespan="off",
        http=_Protocol,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
    )
    server = _Server(config)

    async def follow_the_drain() -> None:
        await backend.draining.wait()
        server.should_exit = True
        await backend.hurried.wait()
        if unfinished := set(server.server_state.tasks):
            for request in unfinished:
                request.cancel()
            await asyncio.wait(unfinished, timeout=_LAST_REPLIES_SECONDS)

    async def foreground() -> None:
        listener.listen()
        host, port = listener.getsockname()[:2]
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        logs.log(logging.INFO, f"Serving on {url}", workers=settings.workers, job_workers=settings.job_slots)
        ways_out = [asyncio.create_task(server.serve([listener])), asyncio.create_task(follow_the_drain())]
        done, _ = await asyncio.wait(ways_out, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()

    backend.run(foreground)
