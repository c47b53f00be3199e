"""These fail if DBOS changes what its private names, or its table of workflows, do for `queue.py`."""

import threading

import dbos
import pytest
import sqlalchemy as sa

from msrm.schemas.jobs.request import Submission
from msrm.settings import Settings
from msrm.workers.jobs import queue
from msrm.workers.jobs.store import Store
from service_tests.processes import wait_for


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_a_process_has_its_own_concurrency_pace_and_drain_and_adopts_old_items(engine, monkeypatch):
    store, taken, finished = Store(engine, Settings()), [], threading.Semaphore(0)
    job = store.submit("me", Submission("batch", [("allocation", b"{}")] * 5, ""), None)
    with engine.begin() as connection:
        connection.execute(sa.text("UPDATE dbos.workflow_status SET queue_partition_key = NULL"))
    store.queue.adopt()

    paces = []

    class Watched(dbos.Queue):
        def __getattribute__(self, name):
            """DBOS looks up the pace twice before each poll."""
            found = super().__getattribute__(name)
            if name == "_polling_interval_sec":
                paces.append(found)
            return found

    def after_some_polls():
        before = len(paces)
        wait_for(lambda: len(paces) >= before + 8)
        return sorted(taken)

    consumer = queue.Consumer(engine, "here", 2, lambda item: taken.append(item) or finished.acquire(timeout=60))
    consumer._queue.__class__ = Watched
    try:
        wait_for(lambda: len(taken) == 2)
        assert after_some_polls() == [(job, 0), (job, 1)]
        monkeypatch.setattr(queue, "IDLE_POLL_SECONDS", 3600)
        finished.release()
        wait_for(lambda: len(taken) == 3)
        consumer.take_no_more()
        finished.release()
        assert len(after_some_polls()) == 3
        consumer.pace(36_000)
        wait_for(lambda: 3600 in paces)
    finally:
        finished.release(5)
        wait_for(lambda: not store.queue.claims())
        consumer.close()
