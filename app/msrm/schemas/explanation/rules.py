"""The cause `rules`: one day's rules, for the members and the factors of another."""

from typing import Any, TypeVar

from pydantic import BaseModel

from msrm.schemas.common.names import ABSENT, paired, places
from msrm.schemas.common.rules import MarginRule
from msrm.schemas.default_fund.request import DefaultFundRequest
from msrm.schemas.explanation.request import ExplainedRequest
from msrm.schemas.explanation.side import Side, clash
from msrm.schemas.models.source import ModelSource
from msrm.schemas.portfolio.request import Portfolio

Part = TypeVar("Part", bound=BaseModel)

# The fields that may have one entry a member.
_BY_MEMBER = (("loss", "beta"), ("loss", "rates"), ("measure", "lower"), ("measure", "upper"), ("margin",), ("floor",))
_UNKNOWN = object()


def rules_for(members: list[str], own: Side, other: Side, stress: ModelSource | None) -> ExplainedRequest:
    """A request that holds rules alone. A member that they do not know takes its entry of a list from the other side.

    Both sides get the lower of their seeds, so that they draw the same points.
    """
    solver = own.request.solver.model_copy(
        update={"seed": min(own.request.solver.seed, other.request.solver.seed), "resamples": 0, "cross_check": False}
    )
    fields = {"portfolio": Portfolio(), "model": None, "what_if": None, "solver": solver}
    request = own.request.model_copy(update=fields)
    for path in _BY_MEMBER:
        if isinstance(_at(request, path), list):
            request = _with(request, path, _entries(members, own, other, path))
    if not isinstance(request, DefaultFundRequest):
        return request.model_copy(update={"adequacy": False, "sensitivities": False})
    if stress:
        request = _with(request, ("size", "stress"), stress.spec.model_copy(update={"names": stress.names}))
    present = {
        group: [name for name, place in zip(names, places(names, members), strict=True) if place != ABSENT]
        for group, names in (request.groups or {}).items()
    }
    return request.model_copy(update={"groups": {group: names for group, names in present.items() if names}})


def _entries(members: list[str], own: Side, other: Side, path: tuple[str, ...]) -> list[Any]:
    ours, theirs = _at(own.request, path), _at(other.request, path)
    if path[0] == "loss" and own.request.loss.type != other.request.loss.type:
        theirs = _UNKNOWN
    entries = []
    for name, here, there in zip(members, *(paired(members, side.members.names) for side in (own, other)), strict=True):
        if here == ABSENT and (theirs is _UNKNOWN or isinstance(theirs, MarginRule)):
            remedy = f"One has an entry for each member, and none for {name!r}. List that member in both portfolios."
            raise clash("/" + "/".join(path), remedy)
        entries.append(ours[here] if here != ABSENT else theirs[there] if isinstance(theirs, list) else theirs)
    return entries


def _at(part: object, path: tuple[str, ...]) -> Any:
    for name in path:
        part = getattr(part, name, _UNKNOWN)
    return part


def _with(part: Part, path: tuple[str, ...], value: object) -> Part:
    name, *rest = path
    return part.model_copy(update={name: _with(getattr(part, name), tuple(rest), value) if rest else value})
