"""All our use of DBOS. A workflow carries only the address of an item, and running it twice does no harm."""

import logging
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import sqlalchemy as sa
from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions, Queue, WorkflowSerializationFormat
from dbos import error as dbos_error

from msrm import logs
from msrm.schemas.jobs.request import JOB_ID_LENGTH
from msrm.workers.jobs import releases
from msrm.workers.jobs.database import FORMAT, items, jobs

_APPLICATION = "msrm"
_QUEUE = "msrm_items"
_WORKFLOW = "solve_item"
# DBOS runs only work of its own version, so the version is the format's, and an upgrade strands nothing.
_VERSION = f"format-{FORMAT}"
# No worker has this version, so an item under it waits until one adopts it.
_LEFT = f"{_VERSION}-left"
# An idle process polls slowly. A busy one polls ten times a solve, so that a core waits little for its next item.
IDLE_POLL_SECONDS = 0.1
_FASTEST_POLL_SECONDS = 0.005
_POLLS_PER_SOLVE = 10
# An owner is empty on a server without keys, and a partition's name may not be.
_PARTITION_PREFIX = "key-"
_SWEEP_SIZE = 2_000
_REPEAT_WARNING_SECONDS = 30

_log = logging.getLogger("dbos")
# With a handler of its own in place DBOS adds none, and its records reach the JSON log.
_log.addHandler(logging.NullHandler())
_log.addFilter(logs.Unrepeated(_REPEAT_WARNING_SECONDS))
# An item can be withdrawn just as a worker takes it. That is no error.
_log.addFilter(lambda record: not (record.exc_info and record.exc_info[0] is dbos_error.DBOSNonExistentWorkflowError))


class Item(NamedTuple):
    job: str
    position: int

    @property
    def workflow(self) -> str:
        return f"{self.job}-{self.position}"

    @classmethod
    def of(cls, workflow: str) -> "Item":
        job, position = workflow.split("-")
        return cls(job, int(position))


_migrating = ContextVar("migrating", default=False)


@sa.event.listens_for(sa.Engine, "do_connect")
def _prepare_nothing(dialect: sa.Dialect, _record: object, _arguments: object, options: dict[str, Any]) -> None:
    """DBOS migrates on an engine of its own. Like ours, it must not prepare statements behind a pooler."""
    if _migrating.get() and dialect.driver == "psycopg":
        options["prepare_threshold"] = None


def migrate(url: sa.URL) -> None:
    token = _migrating.set(True)
    try:
        DBOS.migrate(url.render_as_string(hide_password=False))
    finally:
        _migrating.reset(token)


class Producer:
    """The queue as any process sees it, whether or not it solves jobs."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        # DBOS's own calls would also restart an item that has just been taken, so its table is written directly.
        names = "workflow_uuid", "queue_name", "status", "queue_partition_key", "application_version", "owner_xid"
        columns = (sa.column(name, sa.Text) for name in names)
        self._workflows = sa.table("workflow_status", *columns, schema=None if engine.name == "sqlite" else "dbos")
        self._client = DBOSClient(
            system_database_engine=engine,
            application_name=_APPLICATION,
            serializer=DBOSPortableJSONSerializer(),
            lazy=True,
            retry_connection_errors=False,
        )

    def put(self, transaction: sa.Connection, item: Item, owner: str, rank: int) -> None:
        """Each owner has a partition, and a free worker draws one at random. Within it the lowest `rank` goes first."""
        options: EnqueueOptions = {
            "queue_name": _QUEUE,
            "workflow_name": _WORKFLOW,
            "workflow_id": item.workflow,
            "app_version": _VERSION,
            "queue_partition_key": _PARTITION_PREFIX + owner,
            "priority": 1 + rank,
            "serialization_type": WorkflowSerializationFormat.PORTABLE,
        }
        self._client.enqueue_in_transaction(transaction, options, *item)

    def leave(self, transaction: sa.Connection, item: Item) -> None:
        """Put back an item that this process holds, out of every worker's sight."""
        workflow = self._workflows.c
        held = self._workflows.update().where(workflow.workflow_uuid == item.workflow, workflow.status == "PENDING")
        transaction.execute(held.values(status="ENQUEUED", application_version=_LEFT, owner_xid=None))

    def adopt(self) -> None:
        """Offer what no worker would take: what the first release queued with no partition, and what older workers
        have left for one like this."""
        workflow = self._workflows.c
        waiting = self._workflows.update().where(workflow.queue_name == _QUEUE, workflow.status == "ENQUEUED")
        job = sa.func.substr(workflow.workflow_uuid, 1, JOB_ID_LENGTH)
        owner = sa.func.coalesce(sa.select(jobs.c.owner).where(jobs.c.id == job).scalar_subquery(), "")
        unplaced = waiting.where(workflow.queue_partition_key.is_(None))
        position = sa.cast(sa.func.substr(workflow.workflow_uuid, JOB_ID_LENGTH + 2), sa.Integer)
        ours = sa.exists().where(items.c.job == job, items.c.position == position, releases.understood())
        left = waiting.where(workflow.application_version == _LEFT, ours)
        with self._engine.begin() as transaction:
            transaction.execute(unplaced.values(queue_partition_key=_PARTITION_PREFIX + owner))
            transaction.execute(left.values(application_version=_VERSION))

    def withdraw(self, job: str) -> None:
        self._forget(self._list("ENQUEUED", workflow_id_prefix=job))

    def claims(self) -> dict[Item, str]:
        """The executor that holds each item that is out."""
        return {Item.of(found.workflow_id): found.executor_id for found in self._list("PENDING")}

    def sweep(self, abandon: Callable[[Item], None]) -> None:
        """Forget the workflows that have ended, after `abandon` has seen the item of each that ended badly."""
        ended = self._list(["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"], limit=_SWEEP_SIZE)
        for found in ended:
            if found.status != "SUCCESS":
                abandon(Item.of(found.workflow_id))
        self._forget(ended)

    def requeue(self, item: Item) -> None:
        self._client.resume_workflow(item.workflow, queue_name=_QUEUE)

    def _list(self, status: str | list[str], **filters: Any) -> list[Any]:
        return self._client.list_workflows(
            status=status, name=_WORKFLOW, load_input=False, load_output=False, **filters
        )

    def _forget(self, workflows: list[Any]) -> None:
        if workflows:
            self._client.delete_workflows([found.workflow_id for found in workflows])


class Consumer:
    """Calls `solve` in a thread for each item that this process takes, with at most `slots` at once.

    A public DBOS queue keeps its concurrency and its pace in the database, as one value for every process. Workers
    differ in size, and each drains alone. With a queue for each size, an item would be bound to a size when it is
    submitted, and wait while workers of another are idle. So this uses the private kind of queue, which keeps both in
    the process. The version of DBOS is pinned for that, and test_queue.py tries each private name.
    """

    def __init__(self, engine: sa.Engine, executor: str, slots: int, solve: Callable[[Item], None]) -> None:
        DBOS.destroy(destroy_registry=True)  # What is left of a launch that failed.
        dbos = DBOS(
            config={
                "name": _APPLICATION,
                "system_database_engine": engine,
                "application_version": _VERSION,
                "executor_id": executor,
                "serializer": DBOSPortableJSONSerializer(),
                "run_migrations": False,
                "use_listen_notify": False,
                "log_level": "WARNING",
            }
        )

        @DBOS.workflow(name=_WORKFLOW, max_recovery_attempts=None)
        def solve_item(job: str, position: int) -> None:
            DBOS.run_step({"name": "solve"}, solve, Item(job, position))

        self._queue: Queue = dbos._registry._register_internal_queue(
            _QUEUE, worker_concurrency=slots, partition_worker_concurrency=slots, polling_interval_sec=IDLE_POLL_SECONDS
        )
        # We use no delays, timeouts or schedules, and the thread that serves them keeps a transaction open for ever.
        dbos._background_jobs_stop_event.set()
        DBOS.listen_queues([])
        DBOS.launch()

    def pace(self, solve_seconds: float) -> None:
        wanted = solve_seconds / _POLLS_PER_SOLVE
        self._queue._polling_interval_sec = min(IDLE_POLL_SECONDS, max(_FASTEST_POLL_SECONDS, wanted))

    def take_no_more(self) -> None:
        self._queue._worker_concurrency = 0

    def recover(self, executors: list[str]) -> None:
        DBOS.recover_workflows(executors)

    def close(self) -> None:
        DBOS.destroy()
