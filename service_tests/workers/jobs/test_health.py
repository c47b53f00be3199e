"""A real server on databases that are pooled, read-only, full, or replaced by an empty one."""

import secrets
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from service_tests.postgres import pgbouncer
from service_tests.processes import Service, wait_for
from service_tests.traffic import code, job_when, metric, quick, quick_job, submit

UNAVAILABLE = (503, "database_unavailable")


def solves(service):
    return job_when(service.http, submit(service.http, quick_job()))["status"] == "succeeded"


def assert_unready(service, reason):
    wait_for(lambda: not service.answers("/readyz"))
    assert code(service.http.get("/readyz")) == UNAVAILABLE
    assert metric(service.http, "msrm_database_up") == 0
    wait_for(lambda: any(reason in entry.get("reason", "") for entry in service.entries()))


@pytest.mark.slow
def test_postgresql_idle_read_only_and_recreated(postgres, tmp_path):
    name = f"jobs_{secrets.token_hex(4)}"
    sessions = f"FROM pg_stat_activity WHERE datname = '{name}' AND backend_type = 'client backend'"
    with Service(tmp_path, workers=1, database_url=postgres.url(name), api_keys="key", worker_lease=2) as service:
        service.ready().http.headers["Authorization"] = "Bearer key"
        with ThreadPoolExecutor(6) as clients:
            locations = list(clients.map(lambda _: submit(service.http, quick_job()), range(6)))
        assert all(job_when(service.http, location)["result"] for location in locations)
        wait_for(lambda: postgres.run(f"SELECT state {sessions}") in ([("idle",)], [("idle",)] * 2))

        postgres.run(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        postgres.run(f"SELECT pg_terminate_backend(pid) {sessions}")
        assert_unready(service, "read-only")
        assert code(service.http.post("/v1/jobs", json=quick_job())) == UNAVAILABLE
        assert service.http.get(locations[0]).json()["result"]
        postgres.run(f"ALTER DATABASE {name} RESET default_transaction_read_only")
        assert solves(service.ready())

        postgres.run(f"DROP DATABASE {name} WITH (FORCE)")
        assert_unready(service, "does not exist")
        postgres.run(f"CREATE DATABASE {name}")
        assert service.http.get("/v1/jobs").status_code in (200, 503)
        assert solves(service.ready())
        assert len(service.http.get("/v1/jobs").json()["jobs"]) == 1


@pytest.mark.slow
@pytest.mark.skipif(not pgbouncer(), reason="PgBouncer is not installed")
def test_pgbouncer_in_transaction_mode(postgres, tmp_path):
    postgres.run(f"CREATE DATABASE {(name := f'jobs_{secrets.token_hex(4)}')}")
    with postgres.pooled(name) as url, Service(tmp_path, workers=1, database_url=url) as service:
        locations = [submit(service.ready().http, quick_job(number)) for number in range(30)]
        assert all(job_when(service.http, location)["result"] for location in locations)
        assert [entry for entry in service.entries() if entry["level"] == "error"] == []


@pytest.mark.slow
def test_sqlite_full_and_deleted(tmp_path):
    with Service(tmp_path, workers=1, job_workers=0, worker_lease=1) as service:
        location, server = submit(service.ready().http, quick_job()), psutil.Process(service.process.pid)
        # To the server, a limit on the size of its files is a full disk. Small writes still fit, and must not fool it.
        _, most = before = server.rlimit(psutil.RLIMIT_FSIZE)
        server.rlimit(psutil.RLIMIT_FSIZE, (900_000, most))
        large = {"kind": "batch", "request": {"items": [{"kind": "fit", "request": {"filler": "x" * 2_000_000}}]}}
        assert code(service.http.post("/v1/jobs", json=large)) == UNAVAILABLE
        assert_unready(service, "disk")
        assert service.http.get(location).is_success
        assert service.http.post("/v1/allocations", json=quick()).is_success
        assert not service.answers("/readyz")
        server.rlimit(psutil.RLIMIT_FSIZE, before)
        submit(service.ready().http, large)

        for file in tmp_path.glob("msrm.sqlite*"):
            file.unlink()
        wait_for(lambda: service.http.get(location).status_code == 404)
        submit(service.ready().http, quick_job())
        assert (tmp_path / "msrm.sqlite").stat().st_mode & 0o077 == 0
