"""What several kinds of reply say in the same words."""

from typing import Protocol

from msrm.schemas.common.rules import MarginRule
from msrm.schemas.display.parts import Fact


class _Solved(Protocol):
    @property
    def method(self) -> str: ...
    @property
    def converged(self) -> bool: ...
    @property
    def seconds(self) -> float: ...


def method_fact(about: _Solved) -> Fact:
    return Fact(
        "method", f"{about.method}, {'converged' if about.converged else 'NOT CONVERGED'}, {about.seconds:.2g} s"
    )


def statistic(rule: MarginRule) -> str:
    return f"the {100 * rule.level:g}% {'CVaR' if rule.statistic == 'cvar' else 'VaR'}"


def numbered(names: list[str] | None, count: int) -> list[str]:
    return names or [str(number + 1) for number in range(count)]
