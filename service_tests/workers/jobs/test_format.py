"""format_1.sql is the dump of a database that version 0.1.0 wrote, and was killed over. Never regenerate it."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from service_tests.processes import Service
from service_tests.traffic import job_when, quick, quick_job, submit


def test_a_database_in_format_1_is_read_and_its_unfinished_jobs_are_solved(tmp_path):
    with closing(sqlite3.connect(tmp_path / "msrm.sqlite")) as database:
        database.executescript(Path(__file__).with_name("format_1.sql").read_text())
    with Service(tmp_path, workers=1, worker_lease=1, job_retention=1e9, api_keys="format-1") as service:
        http = service.ready().http
        http.headers["Authorization"] = "Bearer format-1"
        locations = [f"/v1/jobs/{job['id']}" for job in reversed(http.get("/v1/jobs").json()["jobs"])]
        solved, batch, cancelled, interrupted, waiting = (job_when(http, at, seconds=300) for at in locations)

        def total(number):
            return pytest.approx(http.post("/v1/allocations", json=quick(number)).json()["total"]["value"], rel=1e-5)

        for number, job in ((1, solved), (2, batch["result"]["items"][0]), (4, interrupted), (5, waiting)):
            assert job["result"]["total"]["value"] == total(number)
        assert batch["result"]["items"][1]["error"]["errors"][0]["code"] == "missing_field"
        assert cancelled["status"] == "cancelled"
        assert submit(http, quick_job(1), headers={"Idempotency-Key": "first"}) == locations[0]
