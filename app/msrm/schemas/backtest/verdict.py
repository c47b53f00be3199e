"""A backtest's result in plain words."""

from msrm.schemas.backtest.reply import AllocationBreaches, MemberVarBreaches, VarBreaches
from msrm.tables.formats.grid import listing

# With fewer breaches expected, twice the right rate passes Kupiec's test more often than not.
FEW_EXPECTED = 5
_NAMED_MEMBERS = 5


def verdict(
    net: VarBreaches | None,
    members: list[MemberVarBreaches],
    allocation: AllocationBreaches | None,
    level: float,
    tested: int,
    failed: int,
) -> str:
    """`tested` days have a forecast, and `failed` ones lack that or their allocation.

    `net` is None where the summed loss is always 0.
    """
    sentences = _about_the_sum(net, level, tested) if net else ["The positions cancel, so only the members are tested."]
    if len(members) > 1 and (failing := [member.name for member in members if _outcome(member) == "fails"]):
        sentences.append(
            f"The VaR of {len(failing)} of the {len(members)} members fails: {listing(failing, _NAMED_MEMBERS)}."
        )
    elif not net:
        sentences.append(f"No member's {100 * level:g} % VaR fails.")
    if allocation and net:
        sentences.append(
            f"The summed loss was above the total capital on {allocation.total.breaches:,} days, where the model "
            f"expected {allocation.total.expected:,.1f}."
        )
    if failed:
        sentences.append(f"On {failed:,} days the fit or the solve failed, and what they lack is not in these counts.")
    return " ".join(sentences)


def _about_the_sum(net: VarBreaches, level: float, tested: int) -> list[str]:
    sentences = [
        f"The {100 * level:g} % VaR of the summed loss {_outcome(net)}: it was breached on {net.breaches:,} of "
        f"{tested:,} days, where {net.expected:,.1f} are expected.",
        *(_FINDINGS[finding].format(net=net) for finding in net.findings),
    ]
    if "red_zone" not in net.findings:
        sentences.append(f"With at most {net.worst_250_days} in 250 days, it stays in Basel's {net.zone} zone.")
    if not net.findings and net.expected < FEW_EXPECTED:
        sentences.append("So few days can show only a gross error.")
    return sentences


_FINDINGS = {
    "too_many_breaches": "That is too many for chance (Kupiec's p = {net.kupiec.p_value:.2g}).",
    "too_few_breaches": "That is too few for chance (Kupiec's p = {net.kupiec.p_value:.2g}).",
    "clustered_breaches": "The breaches come in clusters (Christoffersen's p = {net.independence.p_value:.2g}).",
    "red_zone": "With {net.worst_250_days} in the worst 250 days, it reaches Basel's red zone.",
}


def _outcome(record: VarBreaches) -> str:
    return {(): "passes", ("too_few_breaches",): "is too cautious"}.get(tuple(record.findings), "fails")
