"""The usual splits of a day's total, and how any split fared."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import special

from msrm.risk.backtest.tails import var_and_cvar
from msrm.risk.default_fund.pro_rata import pro_rata
from msrm.risk.models.base import Model
from msrm.risk.types import Floats
from msrm.risk.var_cvar.methods import linear_tail
from msrm.risk.var_cvar.result import CONTRIBUTIONS, TailOptions

SplitRule = Literal["shortfall", "own_var", "cvar_contribution"]
RULES: tuple[SplitRule, ...] = get_args(SplitRule)


def rival_shares(model: Model, level: float, cancels: bool) -> Floats:
    """(2, members): in proportion to each member's own VaR, and to `E[X_i | sum(X) in its tail]`.

    A VaR below 0 counts as 0, and a contribution may be negative. A rule that gives no shares has NaN: the first where
    no VaR is positive, and the second where the book `cancels` or its CVaR is not positive.
    """
    shares = np.full((2, model.size), np.nan)
    own = np.maximum(var_and_cvar(model, level)[0], 0)
    if (by_var := pro_rata(1.0, own, np.zeros(model.size))) is not None:
        shares[0] = by_var
    if not cancels:
        parts = linear_tail(model, TailOptions(level))().parts[CONTRIBUTIONS].values
        shares[1] = parts / parts.sum() if parts.sum() > 0 else np.nan
    return shares


@dataclass(frozen=True)
class SplitRecord:
    """`p_value` is of the gap to the first rule's `rms`. One day has no `turnover`."""

    rule: SplitRule
    days: int
    mean: float
    rms: float
    turnover: float | None
    p_value: float | None


def compare_splits(losses: Floats, total: Floats, shares: Floats) -> list[SplitRecord]:
    """Of (days, members) losses, the (days,) total, and each rule's shares of it in (rules, days, members).

    A day leaves `sum((loss_i - share_i total)+)` uncovered, and turns over `sum|share_i - yesterday's| / 2`. All rules
    are judged on the same days: those on which each has shares of a positive total. A rule that has none on most such
    days is left out, lest it take those days from the others.
    """
    has_shares = np.isfinite(shares).all(axis=2) & (total > 0)
    listed = np.flatnonzero(2 * has_shares.sum(axis=1) > has_shares[0].sum())
    if not len(listed) or not (days := has_shares[listed].all(axis=0)).any():
        return []
    shares = shares[listed][:, days]
    uncovered = np.maximum(losses[days] - shares * total[days, None], 0).sum(axis=2)
    squares, moved = np.square(uncovered), np.abs(np.diff(shares, axis=1)).sum(axis=2) / 2
    return [
        SplitRecord(
            RULES[place],
            int(days.sum()),
            float(uncovered[row].mean()),
            float(np.sqrt(squares[row].mean())),
            float(moved[row].mean()) if moved.size else None,
            _p_value(squares[row] - squares[0]) if row else None,
        )
        for row, place in enumerate(listed.tolist())
    ]


def _p_value(gaps: Floats) -> float:
    """Diebold and Mariano's two-sided test that (days,) gaps have a mean of 0.

    Storms last, so the gaps are first summed in `sqrt(days)` runs, whose sums get Student's test.
    """
    sums = np.array([run.sum() for run in np.array_split(gaps, int(np.sqrt(len(gaps))))])
    if len(sums) < 2 or not np.ptp(sums):
        return 1.0
    sums /= np.abs(sums).max()
    return float(2 * special.stdtr(len(sums) - 1, -abs(sums.mean()) * np.sqrt(len(sums)) / sums.std(ddof=1)))
