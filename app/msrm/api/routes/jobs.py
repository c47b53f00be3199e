"""Submitting, watching, cancelling and forgetting jobs."""

import logging
import re
from collections.abc import Callable
from typing import Any, TypeVar

from fastapi import FastAPI, Request, Response

from msrm import logs
from msrm.api.intake import Intake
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
from msrm.errors import refusal
from msrm.schemas.jobs.reply import JobPage
from msrm.schemas.jobs.request import BATCH, JOB_ID, JobQuery, read_submission
from msrm.schemas.operations import OPERATIONS
from msrm.schemas.wire.parsing import parse_query
from msrm.workers.backend import Backend
from msrm.workers.jobs.replies import job_json, page_json
from msrm.workers.jobs.store import Store, no_such_job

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
    submitted, reported = job_models()
    the_job = specification.reply(reported, "The job.")
    links = {name: {"operationId": name, "parameters": {"id": "$response.body#/id"}} for name in _ON_ONE_JOB}
    accepted = the_job | {"headers": {"Location": header("The job's path.")}, "links": links}

    def route(method: str, path: str, name: str, summary: str, **about: Any) -> Callable[[Any], Any]:
        about["responses"] |= refusals(503)
        extra = described(**about)
        return app.api_route(
            path, methods=[method], operation_id=name, summary=summary, tags=["Jobs"], openapi_extra=extra
        )

    async def as_owner(request: Request, work: Callable[[Store, str], T]) -> T:
        return await jobs.call(lambda store: work(store, jobs.owner(request.scope.get("auth"))))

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
        async with intake.run(request, backend.pool.submissions, read_submission) as submission:

            def store_it(store: Store, owner: str) -> tuple[str, bytes]:
                job = store.submit(owner, submission, key)
                return job, job_json(*store.get(owner, job))

            job, reply = await as_owner(request, store_it)
        logs.log(logging.INFO, "Job accepted", job=job, kind=submission.kind, items=len(submission.items))
        return JsonBytes(reply, 202, {"Location": f"/v1/jobs/{job}"})

    page = {"200": specification.reply(JobPage, "A page of jobs, without their results."), **refusals(422)}

    @route("GET", "/v1/jobs", "list_jobs", "List your jobs", parameters=query_parameters(JobQuery), responses=page)
    async def list_jobs(request: Request) -> Response:
        query = parse_query(JobQuery, request.query_params.multi_items())
        return JsonBytes(await as_owner(request, lambda store, owner: page_json(store.page(owner, query), query.limit)))

    def on_one_job(method: str, path: str, name: str, replies: dict[str, Any]) -> Callable[[Any], Any]:
        return route(method, path, name, _ON_ONE_JOB[name], parameters=[_ID], responses=replies | refusals(404))

    @on_one_job("GET", "/v1/jobs/{id}", "get_job", {"200": the_job})
    async def get(request: Request) -> Response:
        return JsonBytes(await as_owner(request, lambda store, owner: job_json(*store.get(owner, _id(request)))))

    @on_one_job("POST", "/v1/jobs/{id}/cancel", "cancel_job", {"200": the_job})
    async def cancel(request: Request) -> Response:
        return JsonBytes(await as_owner(request, lambda store, owner: job_json(*store.cancel(owner, _id(request)))))

    @on_one_job("DELETE", "/v1/jobs/{id}", "delete_job", {"204": {"description": "The job is gone."}})
    async def delete(request: Request) -> Response:
        await as_owner(request, lambda store, owner: store.delete(owner, _id(request)))
        return Response(status_code=204)


_ON_ONE_JOB = {
    "get_job": "Get a job's progress, and then its result",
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
