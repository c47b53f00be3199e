"""Requests and helpers for the tests of the service itself."""

import json
import socket

from msrm.schemas.operations import OPERATIONS
from service_tests.processes import wait_for

PROBLEM = "application/problem+json"
ENDED = ("succeeded", "failed", "cancelled")

# It runs until its budget is spent, which takes far longer than any test waits.
SLOW_PATH = "/v1/loss-probability"
SLOW = next(iter(OPERATIONS["loss_probability"].examples.values())) | {"solver": {"method": "mlmc", "rmse": 1e-9}}
SLOW_JOB = {"kind": "loss_probability", "request": SLOW}


def quick(number=0):
    """An allocation of a few milliseconds, with an answer of its own for each number."""
    model = {"type": "gaussian", "mean": [number / 100, 0], "covariance": [[1, 0.5], [0.5, 2]]}
    return {"model": model, "loss": {"type": "qpc", "alpha": 1}, "solver": {"seed": number}}


def quick_job(number=0):
    return {"kind": "allocation", "request": quick(number)}


def batch_job(items):
    return {"kind": "batch", "request": {"items": items}}


def timeless(reply):
    return reply | {"diagnostics": reply["diagnostics"] | {"seconds": None}} if "diagnostics" in reply else reply


def code(response):
    """The status and first code of a refusal, which must be well formed."""
    assert response.headers["content-type"] == PROBLEM
    assert response.json()["status"] == response.status_code
    return response.status_code, response.json()["errors"][0]["code"]


def submit(http, job, **options):
    response = http.post("/v1/jobs", json=job, **options)
    assert response.status_code == 202, response.text
    return response.headers["location"]


def job_when(http, location, condition=lambda job: job["status"] in ENDED, seconds=60):
    return wait_for(lambda: condition(job := http.get(location).json()) and job, seconds, 0.05)


def try_out(service):
    """An installation solves, keeps jobs and serves its pages."""
    assert service.ready().http.post("/v1/allocations", json=quick()).json()["diagnostics"]["converged"]
    assert job_when(service.http, submit(service.http, quick_job()))["status"] == "succeeded"
    assert all(service.http.get(path).is_success for path in ("/", "/docs", "/docs/swagger-ui-bundle.js"))


def metric(http, name):
    (line,) = (line for line in http.get("/metrics").text.splitlines() if line.startswith(f"{name} "))
    return float(line.split()[-1])


def busy(http, lane):
    return metric(http, f'msrm_workers_busy{{lane="{lane}"}}')


def unanswered(port, path, document, key=""):
    """Send a request, and return its open connection."""
    body = json.dumps(document).encode()
    connection = socket.create_connection(("127.0.0.1", port), timeout=60)
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\nContent-Length: {len(body)}"
    connection.sendall(f"{head}\r\n\r\n".encode())
    connection.sendall(body)
    return connection
