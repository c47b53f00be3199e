"""Numbers as text."""

import math
from collections.abc import Sequence

from msrm.schemas.common.base import Estimate
from msrm.schemas.display.parts import Style, Value

# Of a column's largest number. The default tolerance makes about six of them right.
_DIGITS = 7
_ROUGH_DIGITS = 4
# No model is good for a probability below this.
_RARE = 1e-6
# A smaller p-value says no more.
_LEAST_P = 0.001
_FORMATS = {"magnitude": ".3g", "count": ",.0f", "mean_count": ",.1f", "share": ".1%"}


def written(values: Sequence[Value], style: Style, beside: float = 0) -> list[str]:
    """A column's cells. Its amounts have the same decimals, so that the points line up."""
    numbers = [each.value if isinstance(each, Estimate) else each for each in values]
    largest = max((abs(each) for each in (*numbers, beside) if each and not isinstance(each, str)), default=1.0)

    def cell(value: Value, number: str | float | None) -> str:
        if number is None or isinstance(number, str):
            return "unknown" if number is None and style == "bound" else number or ""
        match style:
            case "amount" | "rough":
                return _amount(number, largest, _DIGITS if style == "amount" else _ROUGH_DIGITS)
            case "change":
                return _change(number, largest)
            case "bound":
                return _rounded_up(number)
            case "exact":
                return f"{number:,.{_ROUGH_DIGITS if abs(number) < 1 else 10}g}"
            case "chance":
                return _chance(number, value.ci if isinstance(value, Estimate) else None)
            case "p_value":
                return f"<{_LEAST_P}" if number < _LEAST_P else f"{number:.3f}"
            case "flag":
                return "yes" if number else ""
        return format(number, _FORMATS[style])

    return list(map(cell, values, numbers))


def reach(estimate: Estimate, printed: str) -> str:
    """From the value as printed to the far end of the interval, rounded up, so that what is shown still covers."""
    if estimate.ci is None:
        return "unknown"
    return _rounded_up(max(abs(end - float(printed.replace(",", ""))) for end in estimate.ci))


def _rounded_up(far: float) -> str:
    if far < 1e-300:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(far)) - 1)
    far = math.ceil(far / unit) * unit
    return f"{far:,.0f}" if 10 <= far < 1e15 else f"{far:.2g}"


def _amount(value: float, largest: float, digits: int) -> str:
    """A number too small for the decimals of the largest gets an exponent."""
    decimals = max(digits - 1 - math.floor(math.log10(largest)), 0)
    if 1e-6 < largest < 1e15 and (value == 0 or abs(value) >= 10.0**-decimals):
        return f"{value + 0.0:,.{decimals}f}"
    return f"{value:.{2 if abs(value) < largest / 1e3 else digits - 1}e}"


def _change(value: float, largest: float) -> str:
    """What is too small for the decimals of the largest is no change."""
    value = round(value, max(_DIGITS - 1 - math.floor(math.log10(largest)), 0))
    return "+" * (value > 0) + _amount(value, largest, _DIGITS) if value else "0"


def _chance(value: float, ci: tuple[float, float] | None) -> str:
    """In per cent, to two digits. One that no outcome showed is given by its upper end."""
    if ci and value < min(ci[1], _RARE):
        return f"<{100 * max(ci[1], _RARE):.2g}%"
    return f"{100 * value:.{2 if value < 0.99 else 3}g}%"
