"""The client of a running service."""

import json
import os
import random
import re
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, Literal, Self, TypeVar
from urllib.parse import quote, urlencode

import httpx
from pydantic import ValidationError

from msrm import __version__
from msrm.client.calls import Calls, Request
from msrm.client.encoding import encoded
from msrm.client.errors import JobCancelledError, JobTimeoutError, UnreachableError
from msrm.errors import Fault, ProblemError, refusal
from msrm.schemas.common.base import Reply
from msrm.schemas.imports import IMPORTS
from msrm.schemas.jobs.reply import BatchReply, Job, JobItem, JobItemPage, JobPage, JobProgress, JobSummary, Status
from msrm.schemas.operations import OPERATIONS
from msrm.schemas.wire.problem_details import Problem

ReplyT = TypeVar("ReplyT", bound=Reply)
# A type checker needs these spelled out. A test holds them to OPERATIONS.
Kind = Literal[
    "allocation",
    "default_fund",
    "tail_risk",
    "loss_probability",
    "fit",
    "backtest",
    "valuation",
    "explanation",
    "batch",
]

_CONNECT_SECONDS = 10
# A job is polled at a tenth of its age, within these bounds, so waiting adds about that much to its time.
_POLL_SECONDS = (0.02, 1.0)
# Between tries where the service names no time: it is restarting, or a proxy spoke for it.
_RETRY_SECONDS = 0.5
# A gateway answers with these when it has lost the service, or its reply.
_GATEWAY_FAILURES = (502, 504)
# httpx and the server take a URL of 65,535 characters.
_LONGEST_QUERY = 65_000
_JSON = {"Content-Type": "application/json"}


class Client(Calls):
    """`api_key` defaults to MSRM_API_KEY. `timeout` is the seconds that one reply may take, and `retry_for` those
    for which a busy service is asked again, as often as its `Retry-After` allows. Threads may share a client."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float | None = 300,
        retry_for: float = 30,
    ) -> None:
        headers = {"User-Agent": f"msrm/{__version__}"}
        if key := (os.environ.get("MSRM_API_KEY", "") if api_key is None else api_key).strip():
            if not (key.isascii() and key.isprintable()):
                raise refusal("", "unauthorized", "The API key holds a character that no key has. Copy it again.", 401)
            headers["Authorization"] = f"Bearer {key}"
        address = _address(url)
        self._where = str(address.copy_with(userinfo=b""))
        self._retry_for = retry_for
        self._http = httpx.Client(
            base_url=address,
            headers=headers,
            timeout=httpx.Timeout(timeout, connect=_CONNECT_SECONDS),
            trust_env=address.host not in ("localhost", "127.0.0.1", "::1"),  # A proxy's loopback is not ours.
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def submit(self, kind: Kind, request: Request, *, idempotency_key: str | None = None) -> Job:
        """Start a job. With the same `idempotency_key` and request, a second call returns the first job.

        If the reply is lost, the request is sent again under the same key, for up to `retry_for`.
        """
        return self._submit(kind, encoded(kind, request), idempotency_key)

    def wait(
        self,
        job: JobSummary | str,
        *,
        timeout: float | None = None,
        on_progress: Callable[[JobProgress], object] | None = None,
    ) -> Any:
        """The job's result, as the reply model of its kind. The wait outlasts a restart of up to `retry_for`."""
        start = time.monotonic()
        while True:
            found = self._job("GET", _path(job), patient=True)
            if on_progress:
                on_progress(found.progress)
            if found.status == "succeeded":
                return found.result
            if found.error:
                raise _within_request(found.error.as_error())
            if found.status == "cancelled":
                raise JobCancelledError(f"Job {found.id} was cancelled.")
            waited = time.monotonic() - start
            if timeout is not None and waited >= timeout:
                raise JobTimeoutError(f"Job {found.id} is still {found.status} after {timeout:g} s.")
            pause = min(max(waited / 10, _POLL_SECONDS[0]), _POLL_SECONDS[1])
            time.sleep(pause if timeout is None else min(pause, timeout - waited))

    def job(self, job: JobSummary | str) -> Job:
        """The job as it is now."""
        return self._job("GET", _path(job))

    def jobs(self, *, status: Status | None = None, kind: Kind | None = None) -> Iterator[JobSummary]:
        """Every job of this key, newest first."""
        query: dict[str, str] = {name: value for name, value in (("status", status), ("kind", kind)) if value}
        while True:
            page = self._reply(JobPage, self._send("GET", "/v1/jobs", params=query))
            yield from page.jobs
            if page.next_cursor is None:
                return
            query["cursor"] = page.next_cursor

    def items(
        self, job: JobSummary | str, *, status: Literal["succeeded", "failed"] | None = None
    ) -> Iterator[JobItem]:
        """The items of a batch in order, fetched a page at a time, even while it runs or once it is cancelled."""
        query: dict[str, str] = {"status": status} if status else {}
        while True:
            page = self._reply(JobItemPage, self._send("GET", f"{_path(job)}/items", params=query))
            yield from (item.model_copy(update={"result": _typed(item.kind, item.result)}) for item in page.items)
            if page.next_cursor is None:
                return
            query["cursor"] = page.next_cursor

    def cancel(self, job: JobSummary | str) -> Job:
        """Stop the job. One that has ended stays as it is."""
        return self._job("POST", f"{_path(job)}/cancel")

    def delete(self, job: JobSummary | str) -> None:
        """Have the service forget the job, its request and its result."""
        self._send("DELETE", _path(job))

    def _solve(self, kind: str, request: Request) -> Reply:
        reply: type[Reply] = OPERATIONS[kind].reply
        body = encoded(kind, request)
        return self._reply(reply, self._send("POST", OPERATIONS[kind].path, content=body, headers=_JSON))

    def _read(self, kind: str, body: bytes, query: list[tuple[str, str]]) -> Reply:
        reply: type[Reply] = IMPORTS[kind].reply
        headers = {"Content-Type": "application/octet-stream"}
        if len(urlencode(query)) > _LONGEST_QUERY:
            raise refusal("", "too_large", "The options are too long for a URL. Import the file in process.")
        return self._reply(
            reply, self._send("POST", f"/v1/imports/{kind}", content=body, params=query, headers=headers)
        )

    def _submit(self, kind: str, request: bytes, idempotency_key: str | None = None) -> Job:
        body = b'{"kind":%b,"request":%b}' % (json.dumps(kind).encode(), request)
        chosen = idempotency_key or uuid.uuid4().hex
        headers = _JSON | {"Idempotency-Key": quote(chosen, safe=" !\"#$&'()*+,/:;<=>?@[]^{|}").strip()}
        try:
            try:
                return self._job("POST", "/v1/jobs", content=body, headers=headers)
            except (UnreachableError, ProblemError) as error:
                if not _may_have_arrived(error):
                    raise
            try:
                return self._job("POST", "/v1/jobs", patient=True, content=body, headers=headers)
            except UnreachableError as error:
                hint = f"The job may exist: submitting it again with idempotency_key={chosen!r} will not double it."
                raise UnreachableError(f"{error} {hint}") from error
        except ProblemError as error:
            raise _within_request(error) from None

    def _job(self, method: str, path: str, **sending: Any) -> Job:
        job = self._reply(Job, self._send(method, path, **sending))
        return job.model_copy(update={"result": _typed(job.kind, job.result)})

    def _reply(self, model: type[ReplyT], response: httpx.Response) -> ReplyT:
        try:
            return model.model_validate_json(response.content)
        except ValidationError as error:
            raise UnreachableError(f"What answers at {self._where} is not an msrm service. Check the URL.") from error

    def _send(self, method: str, path: str, *, patient: bool = False, **sending: Any) -> httpx.Response:
        """If `patient`, a service that is down is tried again, as a busy one always is."""
        deadline = time.monotonic() + self._retry_for
        failure: Exception
        deaths = 0
        while True:
            try:
                response = self._http.request(method, path, **sending)
            except httpx.HTTPError as error:
                reason = str(error).rstrip(".") or type(error).__name__
                failure = UnreachableError(f"No answer from {self._where}: {reason}. Check the URL and the service.")
                failure.__cause__, pause = error, _RETRY_SECONDS if patient else None
            else:
                if response.is_success:
                    return response
                failure = self._problem(response)
                again = response.status_code in (429, 503) or (patient and _from_gateway(failure))
                # One death may be bad luck. A request that kills every solver that takes it must not go on doing so.
                deaths += any(fault.code == "worker_died" for fault in failure.faults)
                pause = _retry_after(response) if again and deaths < 2 else None
            if pause is None or time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause * random.uniform(1, 1.25))  # So that clients turned away together do not return together.

    def _problem(self, response: httpx.Response) -> ProblemError:
        with suppress(ValidationError):
            return Problem.model_validate_json(response.content).as_error()
        moved = f", pointing to {response.headers['location']!r}" if response.has_redirect_location else ""
        message = f"{self._where} answered {response.status_code} {response.reason_phrase}{moved}. Check the URL."
        return refusal("", "http_error", message, response.status_code)


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, UnicodeError):
        address = httpx.URL(url)
        if address.scheme in ("http", "https") and address.host and 0 <= (address.port or 0) < 2**16:
            return address
    raise UnreachableError("That is not the URL of a service. Give one like http://127.0.0.1:8000.")


def _path(job: JobSummary | str) -> str:
    name = job if isinstance(job, str) else job.id
    if not re.fullmatch(r"[\w-]+", name):
        raise refusal("", "not_found", f"{name!r} is not the id of a job.", 404)
    return f"/v1/jobs/{name}"


def _from_gateway(error: ProblemError) -> bool:
    return error.status in _GATEWAY_FAILURES and all(fault.code == "http_error" for fault in error.faults)


def _may_have_arrived(error: UnreachableError | ProblemError) -> bool:
    """Whether the service may have acted on a request whose reply did not come."""
    if isinstance(error, ProblemError):
        return _from_gateway(error)
    never_sent = (httpx.ConnectError, httpx.ConnectTimeout)
    return isinstance(error.__cause__, httpx.HTTPError) and not isinstance(error.__cause__, never_sent)


def _retry_after(response: httpx.Response) -> float:
    """The header is a number of seconds or a date."""
    stated = response.headers.get("retry-after", "")
    with suppress(ValueError):
        seconds = int(stated) if stated.isdigit() else parsedate_to_datetime(stated).timestamp() - time.time()
        return max(seconds, _POLL_SECONDS[0])
    return _RETRY_SECONDS


def _typed(kind: str, result: Any) -> Any:
    if result is not None and kind == "batch":
        batch = BatchReply.model_validate(result)
        items = [item.model_copy(update={"result": _typed(item.kind, item.result)}) for item in batch.items]
        return batch.model_copy(update={"items": items})
    return OPERATIONS[kind].reply.model_validate(result) if result is not None and kind in OPERATIONS else result


def _within_request(error: ProblemError) -> ProblemError:
    """The caller gave the request, not the job around it."""
    faults = (Fault(fault.pointer.removeprefix("/request"), fault.code, fault.message) for fault in error.faults)
    return ProblemError(faults, error.status)
