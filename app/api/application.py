"""The service, put together."""

from fastapi import FastAPI, Request, Response

from app.api.intake import Intake, while_connected
from app.api.problems import problem_response
from app.errors import ProblemError
from app.schemas.operations import OPERATIONS
from app.settings import Settings
from app.workers import tasks
from app.workers.pool import Pool


def create_app(settings: Settings) -> FastAPI:
    pool, intake = Pool(settings, serves_requests=True), Intake(settings)
    app = FastAPI(lifespan=lambda _: pool.running())

    def add(kind: str) -> None:
        @app.post(OPERATIONS[kind].path)
        async def solve(request: Request) -> Response:
            async with intake.body(request) as body:
                reply = await while_connected(request, pool.requests.run(tasks.solve, body, kind))
            return Response(reply, media_type="application/json")

    for kind in OPERATIONS:
        add(kind)

    @app.get("/healthz")
    async def health() -> Response:
        return Response('{"status":"ok"}')

    @app.get("/readyz")
    async def ready() -> Response:
        return Response("{}", 200 if pool.ready else 503)

    @app.exception_handler(ProblemError)
    async def refuse(_: Request, error: ProblemError) -> Response:
        return problem_response(error)

    return app
