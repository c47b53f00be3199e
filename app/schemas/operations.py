"""Every kind of request that the service solves, by the name that a job gives it."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from app.schemas.operation import Operation

_MODULES = ("allocation", "tail_risk", "loss_probability", "fit")

OPERATIONS: dict[str, Operation[Any, Any]] = {
    kind: import_module(f"app.schemas.{kind}").OPERATION for kind in _MODULES if find_spec(f"app.schemas.{kind}")
}
