"""The memory that requests at [the limits](api.md#limits) need, on Linux.

Each figure is the peak of a process's resident memory that no file backs, above what it held before, from a look every
5 ms. The server has its default settings, so a solve is followed as far as its deadline of 120 s. Scenarios have two
decimals, and such short numbers need the most memory for the size of their body.
"""

import json
import sys
import tempfile
import threading
from contextlib import contextmanager

import numpy as np

from msrm.resources import MEBIBYTE
from msrm.workers.memory import held_bytes
from service_tests.processes import Service, wait_for
from service_tests.traffic import batch_job, submit

QPC = {"loss": {"type": "qpc", "alpha": 1}}
_rng = np.random.default_rng(1)


def normal(*shape, digits=2):
    return _rng.normal(size=shape).round(digits).tolist()


def scenarios(rows, columns):
    return {"type": "scenarios", "data": normal(rows, columns)}


def on_factors(members, factors):
    root = _rng.normal(size=(factors, factors)) / factors
    model = {"type": "gaussian", "values": "losses", "mean": [0] * factors, "covariance": (root @ root.T).tolist()}
    return {"model": model, "portfolio": {"positions": normal(members, factors)}}


def nig_parts(members, parts):
    part = {"type": "nig", "alpha": 2, "beta": [0.2], "delta": 0.01, "mu": [0], "gamma": [[1]]}
    return {"type": "sum", "parts": [{"model": part, "loadings": normal(members, 1)} for _ in range(parts)]}


def fit(rows, columns):
    return {"model": scenarios(rows, columns), "family": "gaussian"}


CASES = {
    "An allocation of 74 members on 130 factors": lambda: ("/v1/allocations", on_factors(74, 130) | QPC),
    "An allocation of 1,000 members on 2,000 factors": lambda: ("/v1/allocations", on_factors(1000, 2000) | QPC),
    "An allocation of 1,000 members on 200 NIG parts": lambda: (
        "/v1/allocations",
        {"model": nig_parts(1000, 200)} | QPC,
    ),
    "An allocation on 1,000,000 scenarios of 20": lambda: ("/v1/allocations", {"model": scenarios(10**6, 20)} | QPC),
    "Refusing 1,000,000 scenarios of 21": lambda: ("/v1/allocations", {"model": scenarios(10**6, 21)} | QPC),
    "A fit of 2,000 factors to 5,000 scenarios": lambda: ("/v1/fits", fit(5000, 2000)),
}


@contextmanager
def peaks(*pids):
    """The most MiB that each process holds within the block, above what it held before."""
    before, found, done = list(map(held_bytes, pids)), [0] * len(pids), threading.Event()

    def watch():
        while not done.wait(0.005):
            for index, pid in enumerate(pids):
                found[index] = max(found[index], (held_bytes(pid) - before[index]) // MEBIBYTE)

    threading.Thread(target=watch).start()
    try:
        yield found
    finally:
        done.set()


def solve(service, title):
    path, request = CASES[title]()
    body = json.dumps(request, separators=(",", ":")).encode()
    (solver,) = wait_for(service.ready().solvers)
    with peaks(solver.pid, service.process.pid) as held:
        response = service.http.post(path, content=body, timeout=300)
    ending = "solved" if response.is_success else f"`{response.json()['errors'][0]['code']}`"
    print(f"| {title} | {len(body) / MEBIBYTE:.0f} | {held[0]} | {held[1]} | {ending} |", flush=True)


def large_result(service):
    location = submit(service.http, batch_job([{"kind": "fit", "request": fit(3, 1000)}] * 11))
    wait_for(lambda: service.http.get("/v1/jobs?status=succeeded").json()["jobs"], 600, 0.5)
    with peaks(service.process.pid) as held, service.http.stream("GET", location) as response:
        size = sum(map(len, response.iter_bytes()))
    print(f"| Sending a batch's result | {size / MEBIBYTE:.0f} | | {held[0]} | sent |", flush=True)


if __name__ == "__main__":
    wanted = " ".join(sys.argv[1:])  # Some words of a case, to run it alone.
    print("| work | body, MiB | solver process, MiB | server, MiB | outcome |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder, Service(folder, workers=1) as service:
        if wanted in "Sending a batch's result":
            large_result(service.ready())
        for title in (title for title in CASES if wanted in title):
            solve(service, title)
