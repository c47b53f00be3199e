"""The routes that a solver process answers while the client waits: every operation, and every import."""

import json

from fastapi import FastAPI, Request, Response

from msrm.api.intake import Intake
from msrm.api.routes import JsonBytes
from msrm.api.specification import WITH_BODY, Specification, described, query_parameters, refusals
from msrm.schemas.imports import IMPORTS
from msrm.schemas.operations import OPERATIONS
from msrm.workers import tasks
from msrm.workers.pool import Lane


def add_to(app: FastAPI, specification: Specification, intake: Intake, lane: Lane) -> None:
    for kind in OPERATIONS:
        _add_operation(app, specification, intake, lane, kind)
    for kind in IMPORTS:
        _add_import(app, specification, intake, lane, kind)


def _add_operation(app: FastAPI, specification: Specification, intake: Intake, lane: Lane, kind: str) -> None:
    operation = OPERATIONS[kind]
    about = described(
        requestBody=specification.body(operation.request, operation.examples),
        responses={"200": specification.reply(operation.reply, "The answer."), **refusals(*WITH_BODY, 503)},
    )

    @app.post(operation.path, operation_id=kind, summary=operation.summary, tags=["Solve"], openapi_extra=about)
    async def solve(request: Request) -> Response:
        async with intake.run(request, lane, tasks.solve, kind) as reply:
            return JsonBytes(reply)


def _add_import(app: FastAPI, specification: Specification, intake: Intake, lane: Lane, kind: str) -> None:
    file = IMPORTS[kind]
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": file.example},
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    }
    body = {"description": "The file itself, of any type.", "required": True, "content": content}
    about = described(
        parameters=query_parameters(file.options),
        requestBody=specification.body(file.request, {"Two files": json.loads(file.example)}) if file.request else body,
        responses={
            "200": specification.reply(file.reply, "Ready to paste into a request."),
            **refusals(*WITH_BODY, 503),
        },
    )
    path = f"/v1/imports/{kind}"

    @app.post(path, operation_id=f"import_{kind}", summary=file.summary, tags=["Import"], openapi_extra=about)
    async def read(request: Request) -> Response:
        async with intake.run(request, lane, tasks.read_file, kind, request.query_params.multi_items()) as reply:
            return JsonBytes(reply)
