"""The calls of a client, answered in this process by the service's own checks and solvers."""

from collections.abc import Callable
from typing import cast

from app.client.calls import Calls
from app.risk.runtime import Host, Progress, hosted_by
from app.schemas.base import Reply
from app.schemas.imports import IMPORTS
from app.schemas.operations import OPERATIONS
from app.schemas.parsing import parse, parse_query
from app.settings import usable_cores


class InProcess(Calls):
    def __init__(self, listen: Callable[[Progress], None] = lambda _: None) -> None:
        self._host = Host(listen, usable_cores)

    def _solve(self, kind: str, body: bytes) -> Reply:
        with hosted_by(self._host):
            return cast(Reply, OPERATIONS[kind].prepare(parse(OPERATIONS[kind].request, body))())

    def _read(self, kind: str, body: bytes, query: list[tuple[str, str]]) -> Reply:
        return cast(Reply, IMPORTS[kind].read(body, parse_query(IMPORTS[kind].options, query)))


_here = InProcess()
allocate = _here.allocate
tail_risk = _here.tail_risk
loss_probability = _here.loss_probability
fit = _here.fit
import_positions = _here.import_positions
import_matrix = _here.import_matrix
import_scenarios = _here.import_scenarios
