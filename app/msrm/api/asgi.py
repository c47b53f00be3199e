"""The service as an ASGI application, for those who run their own server."""

import logging
from typing import TYPE_CHECKING

from msrm import logs
from msrm.settings import Settings
from msrm.workers import environment

if TYPE_CHECKING:
    from fastapi import FastAPI


def create_app() -> "FastAPI":
    """For `uvicorn --factory msrm:create_app`. It reads the MSRM_* settings, and its lifespan runs the solvers."""
    settings = Settings()  # type: ignore[call-arg]
    logs.configure(settings.log_level, replace=not logging.getLogger().handlers)
    environment.prepare(settings.log_level)

    from msrm.api.application import assemble
    from msrm.workers.backend import Backend

    return assemble(Backend(settings, serves_requests=True))
