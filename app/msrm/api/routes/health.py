"""What an operator watches: life, readiness and metrics."""

from contextlib import suppress
from typing import Literal

from fastapi import FastAPI, Response
from prometheus_client import CONTENT_TYPE_LATEST

from msrm import __version__
from msrm.api.metrics import Metrics
from msrm.api.routes import JsonBytes
from msrm.api.specification import Specification, described, refusals
from msrm.errors import Fault, ProblemError
from msrm.schemas.common.base import Reply
from msrm.workers.backend import Backend
from msrm.workers.jobs.service import PING_SECONDS
from msrm.workers.jobs.store import Store


class Health(Reply):
    status: Literal["ok"]
    version: str


def add_to(app: FastAPI, specification: Specification, backend: Backend, metrics: Metrics) -> None:
    well = Health(status="ok", version=__version__).model_dump_json()

    async def health() -> Response:
        return JsonBytes(well)

    async def readiness() -> Response:
        faults = []
        if not backend.pool.ready:
            faults.append(Fault("", "warming_up", "The solver processes are starting. Requests wait for them."))
        try:
            await backend.jobs.check()
        except ProblemError as error:
            faults += error.faults
        if faults:
            raise ProblemError(faults, 503)
        return JsonBytes(well)

    async def measurements() -> Response:
        counts = None
        with suppress(ProblemError):
            counts = await backend.jobs.call(Store.counts, PING_SECONDS)
        return Response(metrics.render(counts, backend.jobs.can_store), media_type=CONTENT_TYPE_LATEST)

    ok = {"200": specification.reply(Health, "It is.")}
    text = {"200": {"description": "The metrics.", "content": {"text/plain": {"schema": {"type": "string"}}}}}
    for path, endpoint, summary, replies in (
        ("/healthz", health, "Whether the server is alive", ok),
        ("/readyz", readiness, "Whether the solver is warm and jobs can be stored", ok | refusals(503)),
        ("/metrics", measurements, "Metrics for Prometheus", text),
    ):
        about = described(responses=replies)
        app.get(path, operation_id=path[1:], summary=summary, tags=["Operate"], openapi_extra=about)(endpoint)
        app.head(path, include_in_schema=False)(endpoint)
