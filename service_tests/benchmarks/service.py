"""What HTTP, the pool and the queue add to a solve, and how they scale from one worker to two.

The books are Gaussian, with the QPC loss. Times are the clock's. The load generator and the database share the cores
with the service, and every request opens a new connection. On an idle machine the ratios move by about 0.1 between
runs; on a busy one they say little.
"""

import http.client
import json
import os
import statistics
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import psutil

from msrm.workers.pool import JOB_NICENESS
from service_tests import postgres
from service_tests.processes import Service, running, wait_for
from service_tests.traffic import SLOW_JOB, batch_job, busy, job_when, submit

PATH = "/v1/allocations"
LOAD_SECONDS = 4
# Items and members. The queue costs the same for each item, so its share shows in the small ones.
BATCHES = [(60, 100), (30, 200)]


def book(members, factors=None, seed=0):
    rng = np.random.default_rng(1)
    size = factors or members
    root = rng.normal(size=(size, size)) / size**0.5
    model = {"type": "gaussian", "values": "losses", "mean": [0] * size, "covariance": (root @ root.T).tolist()}
    portfolio = {"portfolio": {"positions": (rng.normal(size=(members, size)) / size**0.5).tolist()}} if factors else {}
    return portfolio | {"model": model, "loss": {"type": "qpc", "alpha": 1}, "solver": {"seed": seed}}


def call(service, path, body=None):
    """Seconds, status and reply, on a new connection."""
    start, connection = time.perf_counter(), http.client.HTTPConnection("127.0.0.1", service.port)
    connection.request("POST" if body else "GET", path, body)
    response = connection.getresponse()
    reply = response.read()
    connection.close()
    return time.perf_counter() - start, response.status, reply


def spread(seconds):
    return f"{1e3 * np.median(seconds):.1f} ms, 99th percentile {1e3 * np.quantile(seconds, 0.99):.1f} ms"


def load(service, clients, body, seconds=LOAD_SECONDS, meanwhile=lambda: time.sleep(0.1)):
    """The replies by status, from clients that each send again as soon as they are answered."""
    end = time.monotonic() + seconds

    def client():
        statuses = Counter()
        while time.monotonic() < end:
            statuses[call(service, PATH, body)[1]] += 1
        return statuses

    with ThreadPoolExecutor(clients) as threads:
        results = [threads.submit(client) for _ in range(clients)]
        while time.monotonic() < end:
            meanwhile()
    return sum((result.result() for result in results), Counter())


def memory(service, measure):
    """In MiB. `pss` counts a shared page once; `rss` does not move with what other programs share."""
    processes = [psutil.Process(service.process.pid), *service.descendants()]
    return sum(getattr(process.memory_full_info(), measure) for process in processes) / 2**20


def requests(service):
    small, large = json.dumps(book(10)).encode(), json.dumps(book(74, 70)).encode()
    for name, body, runs in (("10 members", small, 200), (f"74 members, {len(large) // 1000} kB", large, 20)):
        calls = [call(service, PATH, body) for _ in range(runs)]
        added = [seconds - json.loads(reply)["diagnostics"]["seconds"] for seconds, _, reply in calls]
        yield f"{name}: HTTP, parsing and the pool add", f"{1e3 * statistics.median(added):.1f} ms"
    one, two = (load(service, clients, small)[200] / LOAD_SECONDS for clients in (1, 2))
    yield "10 members, one client and two", f"{one:.0f} and {two:.0f} a second: {two / one:.2f} times"
    probes = []
    load(service, 8, large, meanwhile=lambda: (probes.append(call(service, "/healthz")[0]), time.sleep(0.01)))
    yield "`/healthz` under full load", spread(probes)

    yield "10 members, no jobs running", spread([call(service, PATH, small)[0] for _ in range(300)])
    jobs = [submit(service.http, SLOW_JOB) for _ in range(2)]
    wait_for(lambda: busy(service.http, "jobs") == 2)
    yield "10 members, a job on every core", spread([call(service, PATH, small)[0] for _ in range(300)])
    solvers, start = service.solvers(JOB_NICENESS), time.perf_counter()
    for job in jobs:
        service.http.post(f"{job}/cancel")
    wait_for(lambda: not any(map(running, solvers)), pause=0.005)
    yield "From cancelling two jobs to their cores being free", f"{time.perf_counter() - start:.2f} s"


def soak(folder):
    with Service(folder, workers=2, queue_size=6) as service:
        body = json.dumps(book(10)).encode()
        load(service.ready(), 16, body)
        before, statuses = memory(service, "rss"), load(service, 16, body, 20)
        replies = ", ".join(f"{count:,} of {status}" for status, count in sorted(statuses.items()))
        growth = f"{memory(service, 'pss'):.0f} MiB, grown by {memory(service, 'rss') - before:.1f}"
        yield "20 s at twice capacity: replies; memory of all processes", f"{replies}; {growth}"
        time.sleep(3)
        yield "Processor time when idle", f"{psutil.Process(service.process.pid).cpu_percent(3):.1f} % of a core"


def batches(folder, name, url):
    """An API that solves no jobs, with one and then two `msrm worker --workers 1`."""
    seconds = {batch: [] for batch in BATCHES}
    with ExitStack() as stack:
        api = stack.enter_context(Service(folder, workers=1, job_workers=0, database_url=url)).ready()
        for _ in range(2):
            worker = stack.enter_context(Service(folder, "worker", workers=1, database_url=url))
            wait_for(lambda worker=worker: "Taking jobs" in worker.log.read_text())
            for count, members in BATCHES:
                items = [{"kind": "allocation", "request": book(members, 20, seed)} for seed in range(count)]
                location = submit(api.http, batch_job(items))
                start = time.perf_counter()
                assert job_when(api.http, location)["result"]["failed"] == 0
                seconds[count, members].append(time.perf_counter() - start)
    for (count, members), (one, two) in seconds.items():
        speeds = f"{one:.1f} s and {two:.1f} s: {one / two:.2f} times"
        yield f"A batch of {count} books of {members} members on {name}, one worker and two", speeds


def measurements(folder):
    yield "The machine's load average beforehand", f"{os.getloadavg()[0]:.1f}"
    with Service(folder, workers=2) as service:
        yield from requests(service.ready())
    yield from soak(folder)
    yield from batches(folder, "SQLite", f"sqlite:///{folder}/batch.sqlite")
    if postgres.programs():
        server = postgres.Postgres()
        try:
            yield from batches(folder, "PostgreSQL", server.url("batch"))
        finally:
            server.close()


if __name__ == "__main__":
    print("| measurement | result |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for row in measurements(folder):
            print("| {} | {} |".format(*row), flush=True)
