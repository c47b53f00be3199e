"""Every kind of request that the service solves, by the name that a job gives it."""

from typing import Any

from app.schemas import allocation, fit, loss_probability, tail_risk
from app.schemas.operation import Operation

_ALL: list[Operation[Any, Any]] = [allocation.OPERATION, tail_risk.OPERATION, loss_probability.OPERATION, fit.OPERATION]

OPERATIONS = {operation.kind: operation for operation in _ALL}
