"""One of the two requests, with every name and default made explicit, so that its parts fit the other's."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from msrm.errors import Fault, ProblemError, below
from msrm.risk.models.scenarios import Scenarios
from msrm.schemas.common.names import places
from msrm.schemas.default_fund.case import stress_source
from msrm.schemas.default_fund.request import DefaultFundRequest
from msrm.schemas.explanation.request import ExplainedRequest
from msrm.schemas.models.source import ModelSource
from msrm.schemas.portfolio.members import Members, build_members


@dataclass(frozen=True)
class Side:
    """`members` are its own. `source` and `stress` name their entries, and say what their values are."""

    name: str
    request: ExplainedRequest
    members: Members
    source: ModelSource
    stress: ModelSource | None

    @property
    def factors(self) -> list[str]:
        return self.source.names or []

    @property
    def may_be_sampled(self) -> bool:
        """Scenarios are solved exactly, by every method but one."""
        on_scenarios = isinstance(self.members.factors.model, Scenarios)
        return not on_scenarios or self.request.solver.method == "stochastic_approximation"

    @property
    def needed(self) -> list[str]:
        """The factors that it holds, or on which it quotes an instrument that the other side holds."""
        quoted = np.isin(np.arange(len(self.factors)), places(self.members.ledger.catalogue.factors, self.factors))
        return [self.factors[index] for index in np.flatnonzero(quoted | self.members.book.held).tolist()]


def build_sides(before: ExplainedRequest, after: ExplainedRequest) -> tuple[Side, Side]:
    first, second = _side("before", before, after), _side("after", after, before)
    unnamed = [side.members.source.names is None for side in (first, second)]
    if unnamed[0] != unnamed[1] or (unnamed[0] and first.source.size != second.source.size):
        raise clash("/model/names", "Name the entries of both models, so that they can be paired.")
    return first, second


def _side(name: str, request: ExplainedRequest, other: ExplainedRequest) -> Side:
    theirs = [holding.instrument for holding in (other.portfolio and other.portfolio.holdings) or ()]
    with within(name):
        members = build_members(request.portfolio, request.model, also=list(set(theirs)))
        stress = stress_source(request, members) if isinstance(request, DefaultFundRequest) else None
    return Side(name, request, members, _explicit(members.source), stress and _explicit(stress))


def _explicit(source: ModelSource) -> ModelSource:
    names = source.names or [f"factor_{index + 1}" for index in range(source.size)]
    return replace(source, spec=source.spec.model_copy(update={"values": source.spec.values or "losses"}), names=names)


@contextmanager
def within(side: str) -> Iterator[None]:
    try:
        yield
    except ProblemError as problem:
        raise below(f"/{side}", problem) from None


def clash(pointer: str, remedy: str) -> ProblemError:
    """The field at `pointer` of each request keeps the two from being mixed."""
    field = pointer[1:].replace("/", ".")
    message = f"`before.{field}` and `after.{field}` clash, so the two requests cannot be mixed. {remedy}"
    return ProblemError([Fault(f"/{side}{pointer}", "cannot_mix", message) for side in ("before", "after")])


def same(first: Any, second: Any) -> bool:
    """Equality of parts of requests, which may hold arrays."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    if isinstance(first, BaseModel) and type(first) is type(second):
        return all(same(value, getattr(second, name)) for name, value in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple) and first and not np.isscalar(first[0]):
        return len(first) == len(second) and all(map(same, first, second))
    return bool(first == second)
