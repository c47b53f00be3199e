"""Settings, as `msrm serve` takes them."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from msrm.settings import Settings
from msrm.workers.environment import ensure_compile_cache
from service_tests.processes import COLD_START_SECONDS, ROOT, Service, free_port, wait_for
from service_tests.traffic import code, quick, quick_job


def refusal_of(*flags, **variables):
    command = [sys.executable, "-m", "msrm.cli", "serve", *flags]
    run = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True, timeout=60)
    assert run.returncode != 0
    assert "Traceback" not in run.stderr
    return run.stderr


@pytest.mark.parametrize(
    ("flags", "variables", "words"),
    [
        (["--host", "0.0.0.0"], {}, "Set MSRM_API_KEYS, or pass --allow-anonymous"),
        ([], {"MSRM_HOST": "::", "MSRM_API_KEYS": ""}, "there are no keys"),
        ([], {"MSRM_API_KEYS": " , "}, "MSRM_API_KEYS: it is set but lists nothing"),
        ([], {"MSRM_ROOT_PATH": "//elsewhere.example"}, "MSRM_ROOT_PATH: give a path such as /risk"),
        (["--workers", "0"], {}, "--workers: Input should be greater than or equal to 1"),
        ([], {"MSRM_DATABASE_URL": "mysql://user:hunter2@localhost/jobs"}, "MSRM_DATABASE_URL: give sqlite:///PATH"),
        ([], {"MSRM_DATABASE_URL": "postgresql://user:hunter2@localhost:port/jobs"}, "MSRM_DATABASE_URL: give"),
    ],
)
def test_a_bad_setting_stops_the_server_with_its_name(flags, variables, words):
    message = refusal_of(*flags, **variables)
    assert words in message
    assert "hunter2" not in message


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Cannot listen on 127.0.0.1:{port}" in refusal_of("--port", str(port))


def test_without_its_database_a_server_still_solves_and_says_what_is_wrong(tmp_path):
    url = f"postgresql://msrm:hunter2@127.0.0.1:{free_port()}/jobs"
    with Service(tmp_path, workers=1, database_url=url, wokers=3) as service:
        wait_for(lambda: service.answers("/healthz"), COLD_START_SECONDS)
        assert service.http.post("/v1/allocations", json=quick()).status_code == 200
        assert code(service.http.post("/v1/jobs", json=quick_job())) == (503, "database_unavailable")
        assert "database_unavailable" in service.http.get("/readyz").text
        service.process.terminate()
        assert service.process.wait(30) == 0
    log = service.log.read_text()
    assert "Check MSRM_DATABASE_URL" in log
    assert "MSRM_WOKERS" in log
    assert log.count("Could not connect") <= 1
    assert "hunter2" not in log


def test_a_compile_cache_that_cannot_be_written_is_copied(tmp_path, monkeypatch):
    (tmp_path / "risk_1").mkdir()
    (tmp_path / "risk_1" / "kernel.nbi").write_text("index")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    ensure_compile_cache()
    assert os.environ["NUMBA_CACHE_DIR"] == str(tmp_path)
    monkeypatch.setattr("msrm.workers.environment._writable", lambda _: False)  # Root can write anywhere.
    ensure_compile_cache()
    copy = Path(os.environ["NUMBA_CACHE_DIR"])
    assert copy != tmp_path
    assert (copy / "risk_1" / "kernel.nbi").read_text() == "index"


def test_the_manual_lists_every_setting():
    listed = re.findall(r"^\| `MSRM_(\w+)`", (ROOT / "docs" / "deployment.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(name.upper() for name in Settings.model_fields)
