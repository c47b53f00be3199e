"""This process as one of those that solve jobs: it takes items, shows that it lives, and rescues those of the dead."""

import asyncio
import logging
import math
import secrets
import socket
import threading
import time

import sqlalchemy as sa

from msrm import logs
from msrm.workers.jobs.liveness import Stillness
from msrm.workers.jobs.queue import Consumer, Item
from msrm.workers.jobs.runner import Runner
from msrm.workers.jobs.store import Store
from msrm.workers.pool import Lane

# With no item for this long, polling slows down again.
_IDLE_SECONDS = 1.0
_HAND_BACK_SECONDS = 2.0
_CHECK_SECONDS = 0.02


class Executor:
    def __init__(
        self, engine: sa.Engine, store: Store, lane: Lane, loop: asyncio.AbstractEventLoop, lease: float
    ) -> None:
        self._id = f"{socket.gethostname()}-{secrets.token_hex(6)}"
        self._engine, self._store, self._lane = engine, store, lane
        self._runner = Runner(store, lane, loop)
        self._silent = Stillness[str](lease)
        self._unstarted = Stillness[Item](lease)
        self._consumer: Consumer | None = None
        self._draining = False
        self._tending = threading.Lock()
        self._last_item = -math.inf

    def tend(self) -> None:
        """One round. Rounds must come several times a lease."""
        try:
            with self._tending:
                if not self._runner.stopping.is_set():
                    self._round()
        except Exception:
            self._silent.reset()
            raise

    def _round(self) -> None:
        self._store.beat(self._id)
        self._store.queue.adopt()
        if self._consumer:
            self._rescue(self._consumer)
            if time.monotonic() - self._last_item > _IDLE_SECONDS:
                self._consumer.pace(math.inf)
        elif self._lane.warm.is_set() and not self._draining:
            self._consumer = Consumer(self._engine, self._id, self._lane.size, self._solve)
            logs.log(logging.INFO, "Taking jobs", executor=self._id, workers=self._lane.size)

    def _solve(self, item: Item) -> None:
        start = time.monotonic()
        self._runner.run(item)
        self._last_item = time.monotonic()
        if self._consumer:
            self._consumer.pace(self._last_item - start)

    def _rescue(self, consumer: Consumer) -> None:
        # Claims are read first: an executor beats before it claims, so one that is missing below has really gone.
        claims, beats, now = self._store.queue.claims(), self._store.beats(), time.monotonic()
        silent = self._silent.observe(beats, now) - {self._id}
        for executor in silent:
            self._store.retire(executor)
        if dead := sorted(set(claims.values()) - (beats.keys() - silent) - {self._id}):
            logs.log(logging.WARNING, "Recovering the jobs of processes that have gone", executors=dead)
            for item in (item for item, holder in claims.items() if holder in dead):
                self._store.hand_back(item, blameless=False)
            consumer.recover(dead)
        # A claim can commit and its reply be lost with the connection. It is then ours, and nobody runs it.
        idle = {item: None for item, holder in claims.items() if holder == self._id and item not in self._runner.active}
        for item in self._unstarted.observe(idle, now):
            self._store.queue.requeue(item)

    @property
    def busy(self) -> bool:
        return bool(self._runner.active)

    def drain(self) -> None:
        self._draining = True
        if self._consumer:
            self._consumer.take_no_more()

    def close(self) -> None:
        """Stop what still runs, and let others have it at once."""
        self.drain()
        self._runner.stopping.set()
        deadline = time.monotonic() + _HAND_BACK_SECONDS
        while self.busy and time.monotonic() < deadline:
            time.sleep(_CHECK_SECONDS)
        with self._tending:  # A round that is under way must not beat after this.
            if self._consumer:
                self._consumer.close()
            self._store.retire(self._id)
