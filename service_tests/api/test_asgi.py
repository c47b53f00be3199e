"""The ASGI factory, under a user's own uvicorn, beside the user's own `app.py`."""

import asyncio
import sys

import pytest
from starlette.responses import PlainTextResponse

from msrm.api.access import Access
from msrm.settings import Settings
from service_tests.processes import Service, free_port, running, wait_for
from service_tests.traffic import job_when, quick, quick_job, submit

DASHBOARD = """
import fastapi, msrm
service = msrm.create_app()
app = fastapi.FastAPI(lifespan=service.router.lifespan_context)
app.mount("/risk", service)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "target"),
    [(["--root-path", "/risk", "--factory"], "msrm:create_app"), ([], "app:app")],
    ids=["alone behind a proxy", "mounted"],
)
def test_its_lifespan_runs_the_solvers_and_stops_them(flags, target, tmp_path):
    (tmp_path / "app.py").write_text(DASHBOARD)
    port = free_port()
    program = [sys.executable, "-m", "uvicorn", "--host=127.0.0.1", f"--port={port}", *flags]
    with Service(tmp_path, target, program, port=port, workers=1) as service:
        http = service.http
        http.base_url = service.url + ("" if flags else "/risk")
        assert service.ready().http.post("/v1/allocations", json=quick()).status_code == 200
        location = submit(http, quick_job())
        assert location.startswith("/risk/v1/jobs/")
        assert job_when(http, location.removeprefix("/risk"))["status"] == "succeeded"
        assert http.get("/openapi.json").json()["servers"] == [{"url": "/risk"}]
        assert http.get("/docs/reference.js").is_success
        children = service.descendants()
        service.process.terminate()
        service.process.wait(30)
        wait_for(lambda: not any(map(running, children)), seconds=15)
    assert "Application shutdown complete" in service.log.read_text()


@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_without_keys_a_listener_beyond_loopback_is_refused_whatever_host_is_named(anyio_backend):
    async def status_on(address):
        scope = {"type": "http", "path": "/v1/jobs", "headers": [(b"host", b"localhost")], "server": address}
        sent = asyncio.Queue()
        await Access(PlainTextResponse("in"), Settings())(scope, None, sent.put)
        return sent.get_nowait()["status"]

    assert await status_on(("another-interface", 8000)) == 403
    assert await status_on(("127.0.0.1", 8000)) == await status_on(("a-unix-socket", None)) == 200
