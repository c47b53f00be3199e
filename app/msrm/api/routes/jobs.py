"""Submitting, watching, cancelling and forgetting jobs."""

import logging
import re
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

from fastapi import FastAPI, Request, Response
from starlette.requests import ClientDisconnect
from starlette.responses import StreamingResponse

from msrm import logs
from msrm.api.intake import Intake
from msrm.api.prefix import prefix_of
from msrm.api.routes import JsonBytes
from msrm.api.specification import (
    WITH_BODY,
    Specification,
    described,
    header,
    job_models,
    query_parameters,
    refusals,
)
from msrm.errors import ProblemError, refusal
from msrm.schemas.jobs.reply import JobPage
from msrm.schemas.jobs.request import BATCH, JOB_ID, ItemQuery, JobQuery
from msrm.schemas.operations import OPERATIONS
from msrm.schemas.wire.parsing import parse_query
from msrm.workers import tasks
from msrm.workers.backend import Backend
from msrm.workers.jobs.reading import no_such_job
from msrm.workers.jobs.replies import StoredReply, items_reply, job_reply, page_json
from msrm.workers.jobs.store import Store

T = TypeVar("T")

MAX_IDEMPOTENCY_KEY = 255
_ID = {"name": "id", "in": "path", "required": True, "schema": {"type": "string", "pattern": JOB_ID}}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "Sent again with the same body, it returns the first job. With another body it is refused.",
    "schema": {"type": "string", "maxLength": MAX_IDEMPOTENCY_KEY},
}


def add_to(app: FastAPI, specification: Specification, intake: Intake, backend: Backend) -> None:
    jobs = backend.jobs
    submitted, reported, items_page = job_models()
    the_job = specification.reply(reported, "The job.")
    links = {name: {"operationId": name, "parameters": {"id": "$response.body#/id"}} for name in _ON_ONE_JOB}
    accepted = the_job | {"headers": {"Location": header("The job's path.")}, "links": links}

    def route(method: str, path: str, name: str, summary: str, **about: Any) -> Callable[[Any], Any]:
        about["responses"] |= refusals(503)

        def add(endpoint: Any) -> None:
            extra = described(**about)
            app.add_api_route(
                path, endpoint, methods=[method], operation_id=name, summary=summary, tags=["Jobs"], openapi_extra=extra
            )
            if method == "GET":
                app.head(path, include_in_schema=False)(endpoint)

        return add

    async def as_owner(request: Request, work: Callable[[Store, str], T]) -> T:
        return await jobs.call(lambda store: work(store, store.owner(request.scope.get("auth"))))

    async def streamed(request: Request, work: Callable[[Store, str], StoredReply], status: int = 200) -> Response:
        """Its length is sent first, so a client can tell when a job is deleted or the database lost on the way."""

        def begin(store: Store, owner: str) -> tuple[StoredReply, bytes]:
            reply = work(store, owner)
            return reply, b"" if request.method == "HEAD" else next(reply)

        async def chunks(chunk: bytes | None) -> AsyncIterator[bytes]:
            while chunk:
                yield chunk
                try:
                    chunk = await jobs.call(lambda _: next(reply, None))
                except ProblemError as error:
                    logs.log(logging.WARNING, "A reply was cut short", reason=error.faults[0].code)
                    raise ClientDisconnect from None

        reply, first = await as_owner(request, begin)
        length = {"Content-Length": str(reply.size)}
        if len(first) in (0, reply.size):
            return JsonBytes(first, status, length)
        return StreamingResponse(chunks(first), status, length, JsonBytes.media_type)

    @route(
        "POST",
        "/v1/jobs",
        "submit_job",
        "Submit any request, or a batch of them, as a job that survives restarts",
        parameters=[_IDEMPOTENCY_KEY],
        requestBody=specification.body(submitted, _examples()),
        responses={"202": accepted, **refusals(*WITH_BODY)},
    )
    async def submit(request: Request) -> Response:
        key = request.headers.get("idempotency-key")
        if key and len(key) > MAX_IDEMPOTENCY_KEY:
            message = f"Idempotency-Key has {len(key)} characters, and the limit is {MAX_IDEMPOTENCY_KEY}. Use a UUID."
            raise refusal("", "too_large", message)
        async with intake.run(request, backend.pool.submissions, tasks.check_job) as submission:
            job = await as_owner(request, lambda store, owner: store.submit(owner, submission, key))
        logs.log(logging.INFO, "Job accepted", job=job, kind=submission.kind, items=len(submission.items))
        response = await streamed(request, lambda store, owner: job_reply(store, owner, job), 202)
        response.headers["Location"] = f"{prefix_of(request.scope)}/v1/jobs/{job}"
        return response

    page = {"200": specification.reply(JobPage, "A page of jobs, without their results."), **refusals(422)}

    @route("GET", "/v1/jobs", "list_jobs", "List your jobs", parameters=query_parameters(JobQuery), responses=page)
    async def list_jobs(request: Request) -> Response:
        query = parse_query(JobQuery, request.query_params.multi_items())
        return JsonBytes(await as_owner(request, lambda store, owner: page_json(store.page(owner, query), query.limit)))

    def on_one_job(method: str, path: str, name: str, replies: dict[str, Any], *query: Any) -> Callable[[Any], Any]:
        return route(method, path, name, _ON_ONE_JOB[name], parameters=[_ID, *query], responses=replies | refusals(404))

    @on_one_job("GET", "/v1/jobs/{id}", "get_job", {"200": the_job})
    async def get(request: Request) -> Response:
        return await streamed(request, lambda store, owner: job_reply(store, owner, _id(request)))

    items = {"200": specification.reply(items_page, "A page of items, with their results."), **refusals(422)}

    @on_one_job("GET", "/v1/jobs/{id}/items", "list_job_items", items, *query_parameters(ItemQuery))
    async def list_items(request: Request) -> Response:
        query = parse_query(ItemQuery, request.query_params.multi_items())
        return await streamed(request, lambda store, owner: items_reply(store, owner, _id(request), query))

    @on_one_job("POST", "/v1/jobs/{id}/cancel", "cancel_job", {"200": the_job})
    async def cancel(request: Request) -> Response:
        await as_owner(request, lambda store, owner: store.cancel(owner, _id(request)))
        return await streamed(request, lambda store, owner: job_reply(store, owner, _id(request)))

    @on_one_job("DELETE", "/v1/jobs/{id}", "delete_job", {"204": {"description": "The job is gone."}})
    async def delete(request: Request) -> Response:
        await as_owner(request, lambda store, owner: store.delete(owner, _id(request)))
        return Response(status_code=204)


_ON_ONE_JOB = {
    "get_job": "Get a job's progress, and then its result",
    "list_job_items": "List the items of a batch with their results, even while it runs or once it is cancelled",
    "cancel_job": "Cancel a job; one that has ended stays as it is",
    "delete_job": "Forget a job, and stop it if it runs",
}


def _id(request: Request) -> str:
    job: str = request.path_params["id"]
    if not re.fullmatch(JOB_ID, job):
        raise no_such_job()
    return job


def _examples() -> dict[str, Any]:
    each = {kind: {"kind": kind, "request": next(iter(found.examples.values()))} for kind, found in OPERATIONS.items()}
    return each | {BATCH: {"kind": BATCH, "request": {"items": list(each.values())}}}
