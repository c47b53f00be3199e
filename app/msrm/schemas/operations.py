"""Every kind of request that the service solves, by the name that a job gives it."""

from typing import TYPE_CHECKING, Any, Literal

from msrm.schemas.allocation import operation as allocation
from msrm.schemas.backtest import operation as backtest
from msrm.schemas.default_fund import operation as default_fund
from msrm.schemas.explanation import operation as explanation
from msrm.schemas.fit import operation as fit
from msrm.schemas.loss_probability import operation as loss_probability
from msrm.schemas.operation import Operation
from msrm.schemas.tail_risk import operation as tail_risk
from msrm.schemas.valuation import operation as valuation

_ALL: list[Operation[Any, Any]] = [
    allocation.OPERATION,
    default_fund.OPERATION,
    tail_risk.OPERATION,
    loss_probability.OPERATION,
    fit.OPERATION,
    backtest.OPERATION,
    valuation.OPERATION,
    explanation.OPERATION,
]

OPERATIONS = {operation.kind: operation for operation in _ALL}

if TYPE_CHECKING:
    SolveKind = str
else:
    SolveKind = Literal[*OPERATIONS]
