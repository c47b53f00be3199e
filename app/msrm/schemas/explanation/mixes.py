"""Every mix of two requests' causes, each fitted, revalued and solved once."""

from datetime import date
from itertools import product

import numpy as np
from pydantic_core import to_json

from msrm.errors import Fault, ProblemError
from msrm.risk import runtime
from msrm.risk.importance.shared_draws import SharedDraws
from msrm.risk.numerics.intervals import Interval
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.types import Note
from msrm.schemas.allocation import operation as allocation
from msrm.schemas.common.names import paired
from msrm.schemas.default_fund import operation as default_fund
from msrm.schemas.default_fund.request import DefaultFundRequest
from msrm.schemas.explanation import books, models
from msrm.schemas.explanation.request import SIDES
from msrm.schemas.explanation.rules import rules_for
from msrm.schemas.explanation.side import Side, same, within
from msrm.schemas.portfolio.figures import Figures
from msrm.schemas.portfolio.ledger import build_ledger
from msrm.schemas.portfolio.members import Members, under
from msrm.tables.cells.grid import listing

# For each cause, whose it is: 0 for `before`, and 1 for `after`.
Mix = dict[str, int]


class Mixer:
    """`causes` are all of them, and `differing` those that need a solve on each side. `rules` comes last in both."""

    def __init__(self, sides: tuple[Side, Side], member: str | None) -> None:
        self._pairs, self._member = (sides, sides[::-1]), member
        self._accounts = [books.accounts(side) for side in sides]
        self._prices = [books.prices(*pair) for pair in self._pairs]
        self._today = [models.volatilities(*pair) for pair in self._pairs]
        wide = [models.with_factors(own.source, other.source, other.needed) for own, other in self._pairs]
        stressed = [
            models.with_factors(own.stress, other.stress, other.needed) if own.stress else (None, [])
            for own, other in self._pairs
        ]
        self._sources = [[models.at_volatilities(source, today) for today in self._today] for source, _ in wide]
        self._stress = [source for source, _ in stressed]
        self.notes = _filled([name for _, names in (*wide, *stressed) for name in names])
        first, second = self._accounts
        if member is None:
            differs = {"positions": first != second}
        else:
            mixed = books.with_member(first, second, member)
            differs = {"own_positions": mixed != first, "other_positions": mixed != second}
        everybody, self.traders = list(first | second), books.traders(first, second)
        differs |= {
            "market": self._prices[0] != self._prices[1],
            "volatility": self._today[0] != self._today[1],
            "model": not models.same_model(sides[0].source, sides[1].source, self._today[0] is not None),
            "rules": self._rules_differ(everybody),
        }
        self.causes, self.differing = list(differs), [cause for cause in differs if differs[cause]]

    def _rules_differ(self, members: list[str]) -> bool:
        return not same(*(rules_for(members, *self._pairs[side], self._stress[side]) for side in (0, 1)))

    def solved(self) -> list[Figures]:
        """From all of `before` to all of `after`, with the last cause changing fastest.

        Every mix takes the draws of one of the two requests, and two that differ only in their rules are revalued once.
        """
        first, solved = self._leader(), list[Figures]()
        corners = list(product((first, 1 - first), repeat=len(self.differing)))
        draws, members = SharedDraws(leads=True), None
        with runtime.counted("explaining", len(corners)) as steps:
            for _, corner in zip(steps, corners, strict=True):
                mix = dict.fromkeys(self.causes, first) | dict(zip(self.differing, corner, strict=True))
                try:
                    members = self._members(mix) if mix["rules"] == first else members
                    taken = draws.following(paired(members.names, solved[0].names)) if members and solved else draws
                    solved.append(self._figures(members, mix["rules"], taken))
                except ProblemError as problem:
                    raise self._blamed(problem, mix) from None
        return solved[::-1] if first else solved

    def _leader(self) -> int:
        """The later one, or else by their text. It is the same whichever is `before`, so that reversing is exact."""
        if not any(side.may_be_sampled for side in self._pairs[0]):
            return 0
        dates = [side.members.ledger.market.date or date.min for side in self._pairs[0]]
        if dates[0] != dates[1]:
            return int(dates[0] < dates[1])
        texts = [to_json(dict(side.request), fallback=np.ndarray.tolist) for side in self._pairs[0]]
        return int(texts[0] < texts[1])

    def _members(self, mix: Mix) -> Members | None:
        if self._member is None:
            held = self._accounts[mix["positions"]]
        else:
            others, own = (self._accounts[mix[cause]] for cause in ("other_positions", "own_positions"))
            held = books.with_member(others, own, self._member)
        if not held:
            return None
        source = self._sources[mix["model"]][mix["volatility"]]
        portfolio = self._prices[mix["market"]].portfolio(held, source.names or [])
        # An absolute factor may be one that this model lacks, and that nobody holds.
        ledger = build_ledger(portfolio, None, None, source.horizon, "/portfolio", of_another_day=True)
        members = under(ledger, source)
        return members.remembered() if "rules" in self.differing else members

    def _figures(self, members: Members | None, side: int, draws: SharedDraws) -> Figures:
        request = rules_for(members.names if members else [], *self._pairs[side], self._stress[side])
        if members is None:
            nothing = Intervals.around(np.zeros(0), 0.0)
            return Figures([], Interval(0, 0, 0), nothing, nothing, "converged", [])
        if isinstance(request, DefaultFundRequest):
            return default_fund.figures(request, members, draws)
        return allocation.figures(request, members, draws)

    def _blamed(self, problem: ProblemError, mix: Mix) -> ProblemError:
        """A fault of one request alone is its own. Any other is of the mix."""
        sides = {mix[cause] for cause in self.differing} or {0}
        if problem.faults[0].code == "cannot_mix":
            return problem
        if len(sides) == 1:
            with within(SIDES[sides.pop()]):
                raise problem
        whose = [", ".join(cause for cause in self.differing if mix[cause] == side) for side in (0, 1)]
        lead = f"The {whose[0]} of `before` and the {whose[1]} of `after` cannot be mixed."
        fault = problem.faults[0]
        cause = {"portfolio": "market", "model": "model"}.get(
            fault.pointer.split("/")[1] if fault.pointer else "", "rules"
        )
        pointer = f"/{SIDES[mix[cause]]}{'/portfolio' if cause == 'market' else fault.pointer}"
        return ProblemError([Fault(pointer, "cannot_mix", f"{lead} {fault.message}")])


def _filled(names: list[str]) -> list[Note]:
    if not names:
        return []
    message = (
        f"Only one request has {listing(dict.fromkeys(names))}, and not on all the rows of the other. On those it is "
        "taken not to move. That shifts some change between causes, and leaves their sum as it is."
    )
    return [Note("factor_filled", message)]
