"""One allocation problem on model after model, as resamples and backtests need it: values, to a loose tolerance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from msrm.risk.allocation import capital, methods
from msrm.risk.allocation.capital import Capital, CapitalProblem
from msrm.risk.allocation.problem import AllocationOptions, Method
from msrm.risk.models.base import Model


@dataclass(frozen=True)
class Resolver:
    """Without a `method`, each model gets the quickest that takes it.

    The options are that method's own, with `rtol` where that is looser, and then with the fields in `given`.
    """

    rtol: float
    given: Mapping[str, Any]
    method: Method | None = None

    def settings(self, model: Model) -> tuple[Method, AllocationOptions]:
        budgeted = self.given.keys() & {"points", "shifts", "sequence"}
        method = self.method or (methods.default_method if budgeted else methods.quickest_method)(model)
        options = methods.default_options(method)
        return method, replace(options, **{"rtol": max(options.rtol, self.rtol), "intervals": False, **self.given})

    def solve(self, problem: CapitalProblem, model: Model, near: Capital | None) -> Capital:
        """`problem`, with its model replaced."""
        return capital.solve(replace(problem, model=model), *self.settings(model), near)
