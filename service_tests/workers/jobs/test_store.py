import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sqlalchemy as sa

from msrm.errors import ProblemError, refusal
from msrm.schemas.jobs.request import ItemQuery, JobQuery, Submission
from msrm.settings import Settings
from msrm.workers.jobs import database, replies, space
from msrm.workers.jobs.liveness import Stillness
from msrm.workers.jobs.queue import Item
from msrm.workers.jobs.store import BATCH_WINDOW, Store

SINGLE = Submission("allocation", [("allocation", b"{}")], "single")


def batch(size):
    return Submission("batch", SINGLE.items * size, f"batch of {size}")


@pytest.fixture
def store(engine):
    return Store(engine, Settings(max_waiting_jobs=BATCH_WINDOW + 10))


def parsed(stored):
    body = b"".join(stored)
    assert len(body) == stored.size
    return json.loads(body)


def reply(store, job):
    return parsed(replies.job_reply(store, "me", job))


def listed(store, job, **query):
    return parsed(replies.items_reply(store, "me", job, ItemQuery(**query)))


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
    (winner,) = filter(None, stored)
    assert store.begin(Item(job, 0)) is None
    assert reply(store, job)["progress"]["completed"] == 1
    store.finish(Item(job, 1), refusal("/loss", "bad", "Bad."))
    first, second = reply(store, job)["result"]["items"]
    assert first["result"] == int(winner)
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
    kept = [(item["status"], item["result"]) for item in listed(store, job, limit=2)["items"]]
    assert kept == [("succeeded", 1), ("cancelled", None)]
    assert [item["index"] for item in listed(store, job, status="succeeded")["items"]] == [0, 5, 9]
    with engine.connect() as connection:
        assert connection.scalar(sa.select(sa.func.count(database.items.c.request))) == 0


def test_racing_submissions_stay_within_a_keys_share_and_always_leave_room(engine):
    store = Store(engine, Settings(max_waiting_jobs=16, api_keys=["a", "b"]))

    def accepted(owner):
        try:
            return bool(store.submit(owner, batch(2), None))
        except ProblemError as error:
            return error.status != 503

    assert [sum(at_once(lambda _, owner=owner: accepted(owner))) for owner in "abc"] == [4, 2, 1]
    assert store.counts() == ({"queued": 7}, 14)


def test_outcomes_of_any_size_come_back_whole_in_bounded_chunks_and_pages(store, monkeypatch):
    monkeypatch.setattr(replies, "CHUNK_BYTES", 400)
    monkeypatch.setattr(replies, "PAGE_BYTES", 1000)
    results = ["é" * length for length in (0, 199, 200, 1500, 3, 399, 1)]
    job = store.submit("me", batch(len(results)), None)
    for position, result in enumerate(results):
        store.finish(Item(job, position), json.dumps(result, ensure_ascii=False).encode())
    assert [item["result"] for item in reply(store, job)["result"]["items"]] == results
    assert max(map(len, replies.job_reply(store, "me", job))) < 800
    first = listed(store, job)
    last = listed(store, job, cursor=first["next_cursor"])
    assert [item["result"] for item in first["items"] + last["items"]] == results
    assert (len(first["items"]), last["next_cursor"]) == (4, None)
    begun = replies.job_reply(store, "me", job)
    store.delete("me", job)
    with pytest.raises(ProblemError, match="no such job"):
        list(begun)


def test_a_job_stores_no_more_than_its_limit_even_if_the_first_release_began_it(engine):
    store = Store(engine, Settings(max_result_bytes=2500))
    job, thousand = store.submit("me", batch(4), None), b'"%b"' % (b"x" * 998)
    store.finish(Item(job, 0), thousand)
    with engine.begin() as connection:
        connection.execute(database.jobs.update().values(progress=None))
    for position, result in ((1, thousand), (2, thousand), (3, b"1")):
        store.finish(Item(job, position), result)
    items = reply(store, job)["result"]["items"]
    assert [item["status"] for item in items] == ["succeeded", "succeeded", "failed", "succeeded"]
    assert items[2]["error"]["errors"][0]["code"] == "result_too_large"


@pytest.mark.parametrize("from_first_release", [False, True])
def test_the_space_of_a_deleted_job_is_given_back(store, engine, from_first_release):
    def size():
        if engine.name == "sqlite":
            return sum(file.stat().st_size for file in Path(engine.url.database).parent.iterdir())
        with engine.connect() as connection:
            return connection.scalar(sa.text("SELECT pg_total_relation_size('msrm_items')"))

    if from_first_release and engine.name == "sqlite":
        with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql("PRAGMA auto_vacuum=NONE")
            connection.exec_driver_sql("VACUUM")
    kept, job = (store.submit("me", SINGLE, None) for _ in range(2))
    store.finish(Item(kept, 0), b"1")
    store.finish(Item(job, 0), os.urandom(5_000_000))
    assert size() > 5_000_000
    store.delete("me", job)
    assert store.freed_bytes == 5_000_000
    space.reclaim(engine)
    assert size() < 1_000_000
    assert reply(store, kept)["result"] == 1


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
