import asyncio
import itertools
import multiprocessing
import os
import resource
import signal
import threading
import time
from multiprocessing import forkserver

import psutil
import pytest

from msrm.errors import ProblemError
from msrm.settings import Settings
from msrm.workers import memory
from msrm.workers.pool import Pool
from service_tests.processes import running, wait_for
from service_tests.workers import chores

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def limits():
    return {}


@pytest.fixture
async def pool(limits):
    pool = Pool(Settings(**{"workers": 1, "job_workers": 0} | limits), serves_requests=True)
    async with pool.running():
        yield pool


async def holding(lane):
    """A task that runs until it is stopped, and its process."""
    heard = asyncio.Queue()
    task = asyncio.create_task(lane.run(chores.hold, b"", listen=heard.put_nowait))
    return task, psutil.Process((await heard.get()).iteration)


async def code_of(work):
    with pytest.raises(ProblemError) as caught:
        await work
    return caught.value.status, caught.value.faults[0].code


async def test_a_large_body_comes_back_whole(pool):
    body = bytearray(os.urandom(20_000_000))
    assert await pool.requests.run(chores.echo, body) == body


async def test_a_refusal_or_a_bug_leaves_the_process_in_service_and_the_data_out_of_the_log(pool, caplog):
    before = await pool.requests.run(chores.identify, b"")
    assert await code_of(pool.requests.run(chores.refuse, b"")) == (422, "no")
    assert await code_of(pool.requests.run(chores.crash, b"secret book")) == (500, "internal_error")
    assert await pool.requests.run(chores.identify, b"") == before
    logged = repr([record.fields for record in caplog.records])
    assert "ValueError" in logged
    assert "in crash" in logged
    assert "secret" not in logged


@pytest.mark.parametrize("limits", [{"workers": 2}])
async def test_a_death_costs_only_its_own_task(pool):
    bystander, process = await holding(pool.requests)
    dying, queued = (asyncio.create_task(pool.requests.run(task, b"next")) for task in (chores.die, chores.echo))
    assert await code_of(dying) == (503, "worker_died")
    assert await queued == b"next"
    assert running(process)
    assert not bystander.done()
    bystander.cancel()


async def test_the_death_of_an_idle_process_costs_nothing(pool):
    for _ in range(5):
        pid, *_ = await pool.requests.run(chores.identify, b"")
        os.kill(pid, signal.SIGKILL)
        assert await pool.requests.run(chores.echo, b"still here") == b"still here"


async def test_the_deadline_kills_the_solve(pool):
    process = psutil.Process((await pool.requests.run(chores.identify, b""))[0])
    pool.requests._timeout = 0.1  # Only now, so that a slow start cannot use it up.
    assert await code_of(pool.requests.run(chores.hold, b"")) == (504, "deadline_exceeded")
    wait_for(lambda: not running(process))


async def test_cancelling_frees_the_core_and_those_who_wait_are_served_in_order(pool):
    task, process = await holding(pool.requests)
    waiting = [asyncio.create_task(pool.requests.run(chores.echo, bytes([number]))) for number in range(4)]
    await asyncio.sleep(0)
    waiting.pop(1).cancel()
    task.cancel()
    assert [await next_done for next_done in asyncio.as_completed(waiting)] == [b"\0", b"\2", b"\3"]
    wait_for(lambda: not running(process))
    assert (pool.requests.busy, pool.requests.waiting) == (0, 0)


@pytest.mark.parametrize("limits", [{"workers": 2, "job_workers": 1}])
async def test_a_task_is_lent_the_idle_cores_and_a_job_keeps_no_request_waiting(pool):
    assert (await pool.requests.run(chores.identify, b""))[1:] == (os.nice(0), 2, "1")
    job, process = await holding(pool.jobs)
    assert process.nice() > os.nice(0)
    assert (await pool.requests.run(chores.identify, b""))[2] == 1
    job.cancel()


async def test_keys_take_turns(pool):
    task, _ = await holding(pool.requests)
    names = [b"a1", b"a2", b"a3", b"b1", b"b2", b"c1"]
    waiting = [asyncio.create_task(pool.requests.run(chores.echo, name, key=chr(name[0]))) for name in names]
    await asyncio.sleep(0)
    task.cancel()
    assert [await next_done for next_done in asyncio.as_completed(waiting)] == b"a1 b1 c1 a2 b2 a3".split()


@pytest.mark.parametrize("limits", [{"solver_memory_bytes": 64 * 2**20}])
async def test_a_task_is_held_to_its_memory_and_does_not_pay_for_the_one_before(pool):
    assert await code_of(pool.requests.run(chores.fill, b"", 100)) == (422, "out_of_memory")
    assert await code_of(pool.requests.run(chores.fill, b"", 2**40)) == (422, "out_of_memory")
    assert await pool.requests.run(chores.keep, b"", 40) != await pool.requests.run(chores.keep, b"", 40)


async def test_a_kill_for_memory_is_not_to_be_retried_even_as_another_process_starts(pool, monkeypatch):
    """The pauses let the thread that starts a process reach the exit code ahead of the one that waits for it."""
    starter = threading.local()

    def read_slowly(pipe, read=forkserver.read_signed):
        time.sleep(0 if vars(starter) else 0.1)
        return read(pipe)

    def clean_up_late(clean_up=multiprocessing.process._cleanup):
        starter.here = True
        time.sleep(0.05)
        clean_up()

    monkeypatch.setattr(forkserver, "read_signed", read_slowly)
    monkeypatch.setattr(multiprocessing.process, "_cleanup", clean_up_late)
    monkeypatch.setattr(memory, "kernel_kills", itertools.count().__next__)
    for _ in range(5):
        assert await code_of(pool.requests.run(chores.die, b"")) == (422, "out_of_memory")
    assert await code_of(pool.requests.run(chores.abort, b"")) == (503, "worker_died")


def leave_room(pid, kind, mebibytes):
    used = psutil.Process(pid).memory_info()
    most = (used.vms if kind == resource.RLIMIT_AS else used.data) + mebibytes * 2**20
    resource.prlimit(pid, kind, (most, most))


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
@pytest.mark.parametrize(("room", "expected"), [(100, (422, "out_of_memory")), (2_000, (503, "worker_died"))])
async def test_a_crash_under_ulimit_is_for_memory_only_near_the_limit(pool, kind, room, expected):
    pid, *_ = await pool.requests.run(chores.identify, b"")
    leave_room(pid, kind, room)
    assert await code_of(pool.requests.run(chores.abort, b"")) == expected


async def test_a_task_that_grew_towards_its_ulimit_crashed_for_memory(pool):
    pid, *_ = await pool.requests.run(chores.identify, b"")
    leave_room(pid, resource.RLIMIT_AS, 2_000)
    shortage = memory.Shortage(pid)
    await pool.requests.run(chores.reserve, b"", 1_000)
    assert not shortage.explains(-signal.SIGABRT)
    shortage.look()
    os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not psutil.pid_exists(pid))
    shortage.look()
    assert shortage.explains(-signal.SIGABRT)
