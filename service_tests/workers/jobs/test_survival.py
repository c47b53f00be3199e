"""Jobs on real processes and a real database, while each of them is killed."""

import sqlite3
import time
from contextlib import ExitStack, closing

import pytest
import sqlalchemy as sa

from msrm.workers.jobs import database
from service_tests.processes import COLD_START_SECONDS, Service, wait_for
from service_tests.traffic import SLOW_JOB, code, job_when, metric, quick, quick_job, submit, timeless

JOBS = 200


@pytest.mark.slow
def test_every_accepted_job_ends_with_its_one_right_result(database_url, tmp_path, request, http):
    settings = {"database_url": database_url, "workers": 1, "worker_lease": 2}
    engine = database.connect(database.address(database_url))
    request.addfinalizer(engine.dispose)

    def count(*conditions):
        with engine.connect() as connection:
            return connection.scalar(sa.select(sa.func.count()).where(*conditions))

    def solved():
        return count(database.jobs.c.status == "succeeded")

    def after_more_progress():
        before = solved()
        wait_for(lambda: solved() >= before + 3, COLD_START_SECONDS)
        assert solved() < JOBS, "the jobs ended before every fault was tried"

    def freeze_in_mid_job(worker):
        (process,) = wait_for(worker.solvers, pause=0.001)
        process.suspend()
        held = database.items.c.tries > 0, database.items.c.succeeded.is_(None)
        # An item that was solved just before is stored in a moment. The next one stays.
        wait_for(lambda: (before := solved(), time.sleep(0.2)) and solved() == before and count(*held))
        return process

    with ExitStack() as stack:
        api = stack.enter_context(Service(tmp_path, job_workers=0, **settings))
        locations = [submit(api.ready().http, quick_job())]
        locations += [submit(api.http, quick_job(number)) for number in range(1, JOBS)]

        doomed = stack.enter_context(Service(tmp_path, "worker", **settings))
        wait_for(solved, 300, 0.005)
        freeze_in_mid_job(doomed).kill()
        after_more_progress()
        frozen = freeze_in_mid_job(doomed)
        doomed.kill()
        frozen.kill()

        stack.enter_context(Service(tmp_path, "worker", health_file=tmp_path / "alive", **settings))
        after_more_progress()
        if engine.name == "postgresql":
            postgres = request.getfixturevalue("postgres")
            postgres.kill()
            assert code(api.http.get("/readyz")) == code(api.http.get(locations[0])) == (503, "database_unavailable")
            assert code(api.http.post("/v1/jobs", json=quick_job())) == (503, "database_unavailable")
            assert api.http.post("/v1/allocations", json=quick()).status_code == 200
            assert metric(api.http, "msrm_database_up") == 0
            postgres.start()
            api.ready()
        api.kill()
        api = stack.enter_context(Service(tmp_path, job_workers=0, **settings)).ready()

        for number, location in enumerate(locations):
            job = job_when(api.http, location)
            assert job["status"] == "succeeded", job
            assert timeless(job["result"]) == timeless(http.post("/v1/allocations", json=quick(number)).json())
        assert count(database.jobs.c.completed == 1) == count(database.items.c.succeeded) == JOBS
        assert len(api.http.get("/v1/jobs?limit=1000").json()["jobs"]) == JOBS
        assert count(database.items.c.tries > 1) > 0, "no job was interrupted"
        assert (tmp_path / "alive").exists()


def test_an_item_that_the_queue_loses_or_gives_up_on_does_not_wait_for_ever(tmp_path):
    with Service(tmp_path, workers=1, worker_lease=1) as service:
        http = service.ready().http
        job_when(http, blocker := submit(http, SLOW_JOB), lambda job: job["status"] == "running")
        lost, broken = (submit(http, quick_job()) for _ in range(2))
        # As if this process's claim had committed and the reply never come, and as if a workflow had raised.
        change = "UPDATE workflow_status SET status = ?, executor_id = (SELECT id FROM msrm_executors)"
        with closing(sqlite3.connect(tmp_path / "msrm.sqlite")) as connection, connection:
            for status, location in (("PENDING", lost), ("ERROR", broken)):
                connection.execute(f"{change} WHERE workflow_uuid = ?", [status, f"{location.rpartition('/')[2]}-0"])
        http.delete(blocker)
        assert job_when(http, lost)["status"] == "succeeded"
        assert job_when(http, broken)["error"]["errors"][0]["code"] == "internal_error"
