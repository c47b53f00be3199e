import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sqlalchemy as sa

from msrm.errors import ProblemError, refusal
from msrm.schemas.jobs.request import JobQuery, Submission
from msrm.workers.jobs import database, queue
from msrm.workers.jobs.liveness import Stillness
from msrm.workers.jobs.queue import Item
from msrm.workers.jobs.replies import job_json
from msrm.workers.jobs.store import BATCH_WINDOW, Store

SINGLE = Submission("allocation", [("allocation", b"{}")], "single")


def batch(size):
    return Submission("batch", SINGLE.items * size, f"batch of {size}")


@pytest.fixture
def engine(database_url):
    url = database.address(database_url)
    database.create_file(url)
    queue.migrate(url)
    engine = database.connect(url)
    database.create_tables(engine)
    yield engine
    engine.dispose()


@pytest.fixture
def store(engine):
    return Store(engine, max_waiting=BATCH_WINDOW + 10)


def reply(store, job):
    return json.loads(job_json(*store.get("me", job)))


def queued(engine):
    table = "dbos.workflow_status" if engine.name == "postgresql" else "workflow_status"
    with engine.connect() as connection:
        return sorted(map(Item.of, connection.scalars(sa.text(f"SELECT workflow_uuid FROM {table}"))))


def at_once(work, times=6):
    with ThreadPoolExecutor(times) as threads:
        return list(threads.map(work, range(times)))


def test_racing_submissions_make_one_job_and_racing_solves_leave_one_result(store, engine):
    (job,) = set(at_once(lambda _: store.submit("me", batch(2), "key")))
    assert queued(engine) == [Item(job, 0), Item(job, 1)]
    assert store.submit("another", batch(2), "key") != job
    stored = at_once(lambda number: store.finish(Item(job, 0), b"%d" % number))
    assert stored.count(True) == 1
    assert store.begin(Item(job, 0)) is None
    assert reply(store, job)["progress"]["completed"] == 1
    store.finish(Item(job, 1), refusal("/loss", "bad", "Bad."))
    first, second = reply(store, job)["result"]["items"]
    assert first["result"] == stored.index(True)
    assert second["error"]["errors"][0]["pointer"] == "/request/items/1/request/loss"


def test_a_long_batch_enters_the_queue_as_items_end_and_leaves_it_when_cancelled(store, engine):
    job = store.submit("me", batch(BATCH_WINDOW + 2), None)
    assert len(queued(engine)) == BATCH_WINDOW
    with pytest.raises(ProblemError, match=f"the limit is {BATCH_WINDOW + 10}"):
        store.submit("me", batch(9), None)
    for position in (5, 0, 9):
        store.finish(Item(job, position), b"1")
    assert queued(engine) == [Item(job, position) for position in range(BATCH_WINDOW + 2)]
    store.cancel("me", job)
    assert queued(engine) == []
    assert not store.finish(Item(job, 1), b"1")
    assert not store.still_wanted(Item(job, 1), None)
    assert (reply(store, job)["status"], reply(store, job)["result"]) == ("cancelled", None)


def test_only_jobs_that_have_ended_expire_and_they_leave_nothing(store, engine, monkeypatch):
    done, waiting = (store.submit("me", SINGLE, key) for key in "ab")
    store.finish(Item(done, 0), b"1")
    store.expire(60)
    assert len(store.page("me", JobQuery())) == 2
    later = time.time() + 61
    monkeypatch.setattr(time, "time", lambda: later)
    store.expire(60)
    assert [job.id for job in store.page("me", JobQuery())] == [waiting]
    with engine.connect() as connection:
        assert connection.scalars(sa.select(database.items.c.job)).all() == [waiting]


def test_a_newer_format_is_refused(engine):
    with engine.begin() as connection:
        connection.execute(database.about.update().values(format=database.FORMAT + 1))
    with pytest.raises(database.NewerFormatError, match="Upgrade"):
        database.create_tables(engine)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_sqlite_is_private_and_in_wal_mode(engine):
    assert Path(engine.url.database).stat().st_mode & 0o077 == 0
    with engine.connect() as connection:
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"


def test_only_a_value_seen_still_for_a_whole_lease_counts_as_dead():
    watch = Stillness(10)
    assert watch.observe({"slow": 1, "dead": 1}, 100) == set()
    assert watch.observe({"slow": 2, "dead": 1}, 109) == set()
    assert watch.observe({"slow": 2, "dead": 1}, 111) == {"dead"}
    watch.reset()
    assert watch.observe({"slow": 2, "dead": 1}, 500) == set()
