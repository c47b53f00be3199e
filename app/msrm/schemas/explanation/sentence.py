"""A change and its causes, in one sentence."""

import math
from collections.abc import Mapping

from msrm.schemas.common.limits import MIN_POSITIVE
from msrm.schemas.explanation.reply import Explained

# A change below this share of the amount is below the default tolerance.
_NEGLIGIBLE = 1e-6
# Beyond this multiple of the earlier amount, money says more than a percentage.
_LARGEST_RATIO = 10
_PERCENT_DIGITS, _MONEY_DIGITS = 2, 4


def sentence(subject: str, found: Explained, words: Mapping[str, str]) -> str:
    """Such as "Capital rose by 12 %: 9 points from volatility, and 3 from Alder's trades." `words` name the causes."""
    causes = {words[name]: amount for name, amount in found.causes if amount}
    change = sum(causes.values())
    largest = max(map(abs, [change, *causes.values()]))
    if largest <= max(_NEGLIGIBLE * abs(found.before), MIN_POSITIVE):
        return f"{subject} did not change."
    relative = largest <= _LARGEST_RATIO * found.before
    scale, digits = (100 / found.before, _PERCENT_DIGITS) if relative else (1, _MONEY_DIGITS)
    decimals = max(digits - 1 - math.floor(math.log10(largest * scale)), 0)
    parts = _rounded_together({name: x * scale * 10.0**decimals for name, x in causes.items()})

    def written(units: int) -> str:
        return f"{units / 10**decimals:,.{decimals}f}"

    net = sum(parts.values())
    moved = f"{'rose' if net > 0 else 'fell'} by {written(abs(net))}{' %' * relative}" if net else "hardly changed"
    # A cause counts in the direction of the change, so that the parts add up to the figure before them.
    sign = -1 if net < 0 else 1
    ordered = [(sign * units, name) for name, units in parts.items() if units]
    ordered.sort(key=lambda part: (part[0] < 0, -abs(part[0])))
    if len(ordered) == 1:
        told = f", {'all' if len(causes) == 1 else 'nearly all'} of it from {ordered[0][1]}"
    else:
        first = written(ordered[0][0])
        unit = "" if not relative else " point" if first == "1" else " points"
        along = [f"{written(units)} from {name}" for units, name in ordered if units > 0]
        along[0] = f"{first}{unit} from {ordered[0][1]}"
        against = [f"{written(-units)} from {name}" for units, name in ordered if units < 0]
        told = f": {_listed(along)}" + (f", offset by {_listed(against)}" if against else "")
    noise = net and abs(change) <= (found.error_bound or 0)
    return f"{subject} {moved}{told}.{' The error of the computation alone could explain that.' if noise else ''}"


def _listed(clauses: list[str]) -> str:
    return ", ".join([*clauses[:-1], "and " * (len(clauses) > 1) + clauses[-1]])


def _rounded_together(amounts: dict[str, float]) -> dict[str, int]:
    """Whole numbers that add up to the rounded sum, by the largest remainders."""
    whole = {name: math.floor(amount) for name, amount in amounts.items()}
    short = round(sum(amounts.values())) - sum(whole.values())
    for name in sorted(amounts, key=lambda name: whole[name] - amounts[name])[:short]:
        whole[name] += 1
    return whole
