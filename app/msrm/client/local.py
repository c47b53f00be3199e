"""The calls of a client, answered in this process by the service's own checks and solvers."""

from collections.abc import Callable
from typing import cast

from msrm.client.calls import Calls, Request
from msrm.client.encoding import validated
from msrm.resources import usable_cores
from msrm.risk.runtime import Host, Progress, hosted_by
from msrm.schemas.common.base import Reply
from msrm.schemas.operations import OPERATIONS
from msrm.workers import tasks


class InProcess(Calls):
    def __init__(self, listen: Callable[[Progress], None] = lambda _: None) -> None:
        self._host = Host(listen, usable_cores)

    def _solve(self, kind: str, request: Request) -> Reply:
        with hosted_by(self._host):
            return cast(Reply, OPERATIONS[kind].prepare(validated(kind, request))())

    def _read(self, kind: str, body: bytes, query: list[tuple[str, str]]) -> Reply:
        return tasks.imported(body, kind, query)


_here = InProcess()
allocate = _here.allocate
default_fund = _here.default_fund
tail_risk = _here.tail_risk
loss_probability = _here.loss_probability
fit = _here.fit
backtest = _here.backtest
value = _here.value
explain = _here.explain
import_positions = _here.import_positions
import_holdings = _here.import_holdings
import_trades = _here.import_trades
join_imports = _here.join_imports
import_matrix = _here.import_matrix
import_scenarios = _here.import_scenarios
