"""A backtest's result in plain words."""

import math
from collections.abc import Iterator, Set
from operator import attrgetter

from msrm.risk.backtest.statistics import BASEL_DAYS, SIGNIFICANCE, chance_of_as_many
from msrm.schemas.backtest.reply import (
    AllocationBreaches,
    CapitalBreaches,
    ComparedSplit,
    MemberVarBreaches,
    ShortfallTest,
    VarBreaches,
)
from msrm.tables.cells.grid import listing

# With fewer breaches expected, twice the right rate passes more often than not.
FEW_EXPECTED = 5
_NAMED_MEMBERS = 5

_Tested = VarBreaches | MemberVarBreaches | CapitalBreaches
_FINDINGS = {
    "too_many_breaches": "That is too many for chance (p = {0.binomial_p_value:.2g}).",
    "too_few_breaches": "That is too few for chance (p = {0.binomial_p_value:.2g}).",
    "clustered_breaches": "The breaches come in clusters (Christoffersen's p = {0.independence.p_value:.2g}).",
    "red_zone": "With {0.worst_250_days} in {span} days, it reaches Basel's red zone.",
}
# The warnings without which a verdict would mislead.
_RESERVATIONS = {
    "nearly_nets_to_zero": "The positions nearly cancel, so the summed loss may be no more than their rounding.",
    "level_beyond_scenarios": "The window is too short for this level, so expect too many breaches.",
    "allocation_not_unique": "On some days other splits do as well, so the members' capital is then arbitrary.",
}
RULE_NAMES = {
    "shortfall": "the shortfall split",
    "own_var": "pro rata to VaR",
    "cvar_contribution": "CVaR contributions",
}


def verdict(
    net: VarBreaches,
    members: list[MemberVarBreaches],
    allocation: AllocationBreaches | None,
    level: float,
    failed: int,
    warned: Set[str],
) -> str:
    """`failed` days lack their forecast or their allocation. `warned` has the codes of the reply's warnings."""
    var = f"{100 * level:g} % VaR"
    sentences = ["The book has no risk on any day, so nothing is tested."]
    if net.days or any(member.days for member in members):
        sentences = [*_about_the_sum(net, var), *_about_the_members(members, var, alone=not net.days)]
    if allocation:
        sentences += [*_about_the_total(allocation.total, net), *_about_the_splits(allocation.splits or [])]
    sentences += [words for code, words in _RESERVATIONS.items() if code in warned]
    if failed:
        sentences.append(f"On {failed:,} days the fit or the solve failed, and what they lack is not in these counts.")
    return " ".join(sentences)


def judged_loss(total: CapitalBreaches) -> str:
    """What the total is held against."""
    if total.of == "largest":
        return "largest member's loss" if total.count == 1 else f"sum of the {total.count} largest losses"
    return "gross loss" if total.of == "gross" else "summed loss"


def _about_the_sum(net: VarBreaches, var: str) -> Iterator[str]:
    if not net.days:
        yield "The positions cancel, so only the members are tested."
        return
    yield (
        f"The {var} of the summed loss {_outcome(net)}: it was breached on {net.breaches:,} of {net.days:,} days, "
        f"where {net.expected:,.1f} are expected."
    )
    yield from _reasons(net, net.days)
    if net.zone == "green":
        yield f"With at most {net.worst_250_days} in {min(net.days, BASEL_DAYS)} days, it stays in Basel's green zone."
    if net.shortfall:
        yield _about_cvar(net.shortfall)
    if not net.findings and net.expected < FEW_EXPECTED:
        yield "So few days can show only a gross error."


def _reasons(record: VarBreaches | CapitalBreaches, days: int) -> Iterator[str]:
    span, worst = min(days, BASEL_DAYS), record.worst_250_days or 0
    yield from (_FINDINGS[finding].format(record, span=span) for finding in record.findings)
    if record.zone == "yellow":
        words = f"With {worst} in {span} days, it reaches Basel's yellow zone"
        if _outcome(record) != "fails" and record.expected:
            chance = chance_of_as_many(worst, days, record.expected / days)
            often = f"{100 * chance:.{0 if chance >= 0.01 else 2}f}"
            words += f". That alone fails nothing: a right model does as badly in about {often} % of such backtests"
        yield f"{words}."


def _about_cvar(test: ShortfallTest) -> str:
    # The simulation that gives it can show no less.
    p_value = "< 0.0001" if test.p_value < 1e-4 else f"= {test.p_value:.2g}"
    return (
        f"Its CVaR {'is too low' if test.too_low else 'passes'}: the losses put it at {1 - test.statistic:.2f} times "
        f"the forecast (p {p_value})."
    )


def _about_the_members(members: list[MemberVarBreaches], var: str, alone: bool) -> Iterator[str]:
    if (failing := [member.name for member in members if _outcome(member) == "fails"]) and len(members) > 1:
        yield f"The VaR of {len(failing)} of the {len(members)} members fails: {listing(failing, _NAMED_MEMBERS)}."
        if len(failing) <= SIGNIFICANCE * len(members):
            yield "Among so many, chance alone may fail that number."
    elif alone:
        yield f"No member's {var} fails."


def _about_the_total(total: CapitalBreaches, net: VarBreaches) -> Iterator[str]:
    if not total.days:
        return
    counts = attrgetter("days", "breaches", "worst_250_days", "zone", "findings", "independence")
    if total.of == "net" and counts(total) == counts(net) and math.isclose(total.expected, net.expected):
        yield f"The total capital has the same record as the VaR of the summed loss, so it {_outcome(total)} too."
        return
    yield (
        f"The total capital {_outcome(total)}: the {judged_loss(total)} was above it on {total.breaches:,} of "
        f"{total.days:,} days, where {total.expected:,.1f} are expected."
    )
    yield from _reasons(total, total.days)


def _about_the_splits(splits: list[ComparedSplit]) -> Iterator[str]:
    """Ours comes first."""
    for rival in splits[1:]:
        if splits[0].rms_uncovered and rival.rms_uncovered:
            gap = splits[0].rms_uncovered / rival.rms_uncovered - 1
            sure = rival.p_value is not None and rival.p_value < SIGNIFICANCE
            yield (
                f"Against {RULE_NAMES[rival.rule]}, the shortfall split leaves {100 * abs(gap):.1f} % "
                f"{'more' if gap > 0 else 'less'} uncovered, in root mean square{', which may be chance' * (not sure)}."
            )


def _outcome(record: _Tested) -> str:
    return {(): "passes", ("too_few_breaches",): "is too cautious"}.get(tuple(record.findings), "fails")
