"""`POST /v1/explanations`: the change between two requests, shared out among its causes."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from msrm import __version__
from msrm.errors import refusal
from msrm.risk.numerics.shapley import shapley_values
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.types import Note
from msrm.schemas.common.base import Caveat, caveats, finite
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.common.names import ABSENT, paired, places
from msrm.schemas.explanation.mixes import Mixer
from msrm.schemas.explanation.reply import Causes, Explained, ExplanationDiagnostics, ExplanationReply, MemberExplained
from msrm.schemas.explanation.request import SIDES, ExplanationRequest
from msrm.schemas.explanation.side import build_sides
from msrm.schemas.explanation.tables import display
from msrm.schemas.operation import Operation
from msrm.schemas.portfolio.figures import Figures
from msrm.tables.cells.labels import NameIndex


def _prepare(request: ExplanationRequest) -> Callable[[], ExplanationReply]:
    began, sides = time.perf_counter(), build_sides(*map(request.side, SIDES))
    earlier, names = (side.members.names for side in sides)
    names = names + [name for name, place in zip(earlier, paired(earlier, names), strict=True) if place == ABSENT]
    member = _member(request.member, names)
    mixer = Mixer(sides, member)

    def run() -> ExplanationReply:
        solved = mixer.solved()

        def by_member(amounts: list[Intervals]) -> list[MemberExplained]:
            rows = [_of(names, found.names, own) for found, own in zip(solved, amounts, strict=True)]
            return [MemberExplained(name=n, **each) for n, each in zip(names, _explained(mixer, rows), strict=True)]

        (total,) = _explained(mixer, [Intervals.of([found.total]) for found in solved])
        return ExplanationReply(
            kind=request.kind,
            member=member,
            traders=mixer.traders,
            total=Explained(**total),
            members=by_member([found.values for found in solved]),
            margins=by_member([x.margins for x in solved if x.margins]) if request.kind == "default_fund" else None,
            diagnostics=ExplanationDiagnostics(
                converged=all(found.outcome == "converged" for found in solved),
                solves=len(solved),
                seconds=time.perf_counter() - began,
                version=__version__,
            ),
            warnings=caveats([*_warnings(solved), *mixer.notes]),
        )

    return run


def _member(name: str | None, members: list[str]) -> str | None:
    if name is None:
        return None
    if (place := int(places([name], members)[0])) == ABSENT:
        message = f"{name!r} is a member in neither request. Correct it, or leave it out."
        raise refusal("/member", "unknown_name", message + NameIndex(members).suggestion(name))
    return members[place]


def _of(everybody: list[str], present: list[str], amounts: Intervals) -> Intervals:
    """An absent member has 0."""
    rows = paired(everybody, present)
    value, low, high = (np.append(each, 0)[rows] for each in (amounts.value, amounts.low, amounts.high))
    return Intervals(value, low, high)


def _explained(mixer: Mixer, by_mix: list[Intervals]) -> Iterator[dict[str, Any]]:
    """A cause is a mean of differences between two mixes, so its error is at most twice the largest of a mix."""
    values, count = np.array([each.value for each in by_mix]), len(mixer.differing)
    shares = shapley_values(values.reshape(*(2,) * count, -1), count)
    bounds = 2 * np.max([each.half_width for each in by_mix], axis=0) if count else np.zeros(values.shape[1])
    for column, bound in enumerate(bounds):
        causes = dict.fromkeys(mixer.causes, 0.0) | dict(zip(mixer.differing, shares[:, column].tolist(), strict=True))
        before, after = values[[0, -1], column].tolist()
        yield {"before": before, "after": after, "causes": Causes(**causes), "error_bound": finite(bound)}


def _warnings(solved: list[Figures]) -> Iterator[Note | Caveat]:
    """Those of the two requests, and the first of each other kind that came up between them."""
    first, last, said = solved[0].warnings, solved[-1].warnings, set[str]()
    for lead, own, other in (("Before: ", first, last), ("After: ", last, first)):
        yield from (each if each in other else Note(each.code, lead + each.message) for each in own)
        said |= {each.code for each in own}
    for found in solved:
        for each in (each for each in found.warnings if each.code not in said):
            count = sum(each.code in (theirs.code for theirs in other.warnings) for other in solved)
            yield Note(each.code, f"In {count} of the {len(solved)} mixes of the two requests: {each.message}")
            said.add(each.code)


OPERATION: Operation[ExplanationRequest, ExplanationReply] = Operation(
    kind="explanation",
    path="/v1/explanations",
    summary="Why capital, or a default fund, changed between two requests",
    request=ExplanationRequest,
    reply=ExplanationReply,
    prepare=_prepare,
    display=display,
    examples=packaged_examples({"A trade, a newcomer and a rougher market": "explanation"}),
)
