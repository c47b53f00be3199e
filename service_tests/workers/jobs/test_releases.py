"""A worker beside a server of a later release, which has one more kind of job and one more field."""

import sys
from contextlib import ExitStack

import pytest
import sqlalchemy as sa

from msrm.schemas.jobs.request import Submission
from msrm.settings import Settings
from msrm.workers.jobs import database, releases
from msrm.workers.jobs.queue import Item
from msrm.workers.jobs.store import Store
from service_tests.processes import COLD_START_SECONDS, Service, wait_for
from service_tests.traffic import batch_job, job_when, quick, quick_job, submit

# Today's worker as if it were the older one. The test takes away a field by sending one that is unknown.
OLDER = """
from msrm.cli import main
from msrm.workers.jobs import releases
releases.RELEASE -= 1
releases.OPERATIONS = {"allocation": None}
main()
"""
FIT = {"kind": "fit", "request": {"model": {"type": "scenarios", "data": [[1], [2], [4]]}, "family": "gaussian"}}
MISTYPED = {"kind": "allocation", "request": quick() | {"novelty": True}}


def left(worker):
    return [entry for entry in worker.entries() if "left for a newer worker" in entry["message"]]


def test_a_worker_leaves_what_it_cannot_judge_to_a_newer_one_and_solves_the_rest(database_url, tmp_path):
    settings = {"database_url": database_url, "workers": 1, "worker_lease": 5}
    with ExitStack() as stack:
        http = stack.enter_context(Service(tmp_path, job_workers=0, **settings)).ready().http
        single, unwanted = submit(http, FIT), submit(http, FIT)
        batch = submit(http, batch_job([FIT, MISTYPED, quick_job()]))
        older = stack.enter_context(Service(tmp_path, "worker", (sys.executable, "-c", OLDER), **settings))
        wait_for(lambda: len(left(older)) == 4, COLD_START_SECONDS)
        job_when(http, batch, lambda job: job["progress"]["completed"] == 1)
        assert job_when(http, submit(http, quick_job()))["status"] == "succeeded"
        assert [item["status"] for item in http.get(f"{batch}/items").json()["items"]] == ["queued"] * 2 + ["succeeded"]
        assert (http.get(single).json()["status"], http.get(single).json()["started_at"]) == ("queued", None)
        assert http.post(f"{unwanted}/cancel").json()["status"] == "cancelled"
        assert len(left(older)) == 4, "an item was taken again"
        assert [entry for entry in older.entries() if entry["level"] == "error"] == []

        stack.enter_context(Service(tmp_path, "worker", **settings))
        assert job_when(http, single, seconds=COLD_START_SECONDS)["result"]["model"]["mean"] == [pytest.approx(7 / 3)]
        fitted, mistyped, _ = job_when(http, batch)["result"]["items"]
        assert (fitted["status"], mistyped["error"]["errors"][0]["code"]) == ("succeeded", "unknown_field")


def test_an_item_that_was_left_is_offered_again_only_by_a_worker_that_understands_it(engine, monkeypatch):
    store, table = (
        Store(engine, Settings()),
        "dbos.workflow_status" if engine.name == "postgresql" else "workflow_status",
    )
    job = store.submit("me", Submission("batch", [("allocation", b"{}"), ("novelty", b"{}")], ""), None)
    with engine.begin() as connection:
        connection.execute(sa.text(f"UPDATE {table} SET status = 'PENDING'"))
    for position in (0, 1):
        store.begin(Item(job, position))
        assert store.leave(Item(job, position))

    def offered_by(release):
        monkeypatch.setattr(releases, "RELEASE", release)
        store.queue.adopt()
        offered = f"SELECT workflow_uuid FROM {table} WHERE status = 'ENQUEUED' AND application_version = 'format-1'"
        with engine.connect() as connection:
            return [Item.of(workflow).position for workflow in connection.scalars(sa.text(offered))]

    own = releases.RELEASE
    assert (offered_by(own - 1), offered_by(own), offered_by(own + 1)) == ([], [0], [0])
    assert store.begin(Item(job, 0)).tries == 1
    store.delete("me", job)
    assert not store.leave(Item(job, 0))
    with engine.connect() as connection:
        assert connection.execute(database.accepted.select()).all() == []
