"""The service, put together."""

from functools import cache

from fastapi import FastAPI

from msrm import __version__
from msrm.api.access import Access, Cors
from msrm.api.intake import Intake
from msrm.api.metrics import Metrics
from msrm.api.observer import Observer
from msrm.api.prefix import Prefix
from msrm.api.problems import handle_refusals
from msrm.api.routes import health, jobs, pages, solves, workbooks
from msrm.api.specification import Specification
from msrm.workers.backend import Backend

_DESCRIPTION = (
    "Multivariate shortfall risk: how much capital a system of members needs, and how it splits between them. "
    "A loss is positive and a gain negative. Every estimate comes with a confidence interval."
)


def assemble(backend: Backend) -> FastAPI:
    """It answers only while `backend` runs, which its lifespan sees to if the server has not."""
    app = FastAPI(
        title="msrm",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lambda _: backend.running(),
        openapi_url=None,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    settings, specification = backend.settings, Specification()
    intake, metrics = Intake(settings), Metrics(backend.pool)
    solves.add_to(app, specification, intake, backend.pool.requests)
    workbooks.add_to(app, specification, intake, backend.pool.requests)
    jobs.add_to(app, specification, intake, backend)
    health.add_to(app, specification, backend, metrics)
    pages.add_to(app)
    handle_refusals(app)
    app.openapi = cache(lambda: specification.document(app))  # type: ignore[method-assign]

    # From the inside out.
    app.add_middleware(Access, settings)
    if settings.cors_origins:
        app.add_middleware(Cors, settings.cors_origins)
    app.add_middleware(Observer, metrics)
    app.add_middleware(Prefix, settings.root_path, app.router)
    return app
