"""The route that sets a result out as a workbook."""

from fastapi import FastAPI, Request, Response

from msrm.api.intake import Intake
from msrm.api.specification import WITH_BODY, Specification, described, refusals
from msrm.report.workbook import MEDIA_TYPE, WorkbookRequest
from msrm.workers import tasks
from msrm.workers.pool import Lane


def add_to(app: FastAPI, specification: Specification, intake: Intake, lane: Lane) -> None:
    file = {MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}
    about = described(
        requestBody=specification.body(WorkbookRequest, {}),
        responses={"200": {"description": "An xlsx file.", "content": file}, **refusals(*WITH_BODY, 503)},
    )
    summary = "Set a request and its reply out as a workbook for a committee"

    @app.post("/v1/workbooks", operation_id="workbook", summary=summary, tags=["Export"], openapi_extra=about)
    async def write(request: Request) -> Response:
        async with intake.run(request, lane, tasks.write_workbook) as content:
            return Response(content, media_type=MEDIA_TYPE)
