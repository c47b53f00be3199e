"""The Prometheus metrics."""

from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from msrm.schemas.jobs.reply import STATUSES
from msrm.workers.pool import Pool

# From a slider's solve to the default deadline.
_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)


class Metrics(Collector):
    def __init__(self, pool: Pool) -> None:
        self._lanes = pool.lanes
        self._counts: tuple[Mapping[str, int], int] | None = None
        self._can_store = False
        self._registry = registry = CollectorRegistry()
        self._requests = Counter("msrm_requests", "HTTP requests.", ["method", "route", "status"], registry=registry)
        self._seconds = Histogram(
            "msrm_request_seconds", "The time taken to answer.", ["route"], buckets=_BUCKETS, registry=registry
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def record(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def render(self, counts: tuple[Mapping[str, int], int] | None, can_store: bool) -> bytes:
        """`counts` are the jobs by status and the unfinished items, or None if the database did not answer."""
        self._counts, self._can_store = counts, can_store and counts is not None
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        for family, name, meaning, attribute in (
            (GaugeMetricFamily, "msrm_workers", "Solver processes wanted.", "size"),
            (GaugeMetricFamily, "msrm_workers_busy", "Solver processes that are solving.", "busy"),
            (GaugeMetricFamily, "msrm_queue_length", "Tasks that wait for a solver process.", "waiting"),
            (CounterMetricFamily, "msrm_workers_replaced", "Solver processes that were killed or died.", "replaced"),
        ):
            metric = family(name, meaning, labels=["lane"])
            for label, lane in self._lanes.items():
                metric.add_metric([label], getattr(lane, attribute))
            yield metric
        yield GaugeMetricFamily("msrm_database_up", "Whether jobs can be stored.", int(self._can_store))
        if self._counts is not None:
            by_status, waiting = self._counts
            yield GaugeMetricFamily("msrm_items_waiting", "Single jobs and batch items that have yet to end.", waiting)
            stored = GaugeMetricFamily("msrm_jobs", "Jobs in the database, of all keys.", labels=["status"])
            for status in STATUSES:
                stored.add_metric([status], by_status.get(status, 0))
            yield stored
