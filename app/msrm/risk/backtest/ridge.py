"""The test of CVaR: Acerbi and Szekely's ridge statistic, and its law if every forecast is right."""

from dataclasses import dataclass

import numpy as np

from msrm.risk.backtest.tails import tail_curve
from msrm.risk.models.base import Model
from msrm.risk.types import Floats

# The edges of the bins of a loss beyond VaR, in units of `CVaR - VaR`: a ninth of that wide at first, and out to 29.
_EDGES = np.expm1(0.11 * np.arange(32))
BINS = len(_EDGES)
# Simulated backtests. A p-value of 0.05 then has a standard error of 0.0015, and none is below 0.00005.
_TRIALS = 19_999


def excess_law(net: Model, var: float, cvar: float) -> Floats:
    """The law of `(X - var)+` above 0, for a model of one entry: (2, BINS), each bin's probability and its mean.

    With `S` and `e` the probability and the expected excess beyond an edge `x`, `E[X - var; X - var > x] = e + x S`.
    So the law keeps its mean, however heavy its tail.
    """
    edges = (cvar - var) * _EDGES
    beyond, excess = tail_curve(net, var + edges)
    law = np.array([beyond, excess + edges * beyond])
    law[:, :-1] -= law[:, 1:].copy()
    chances = np.maximum(law[0], 0)
    return np.array([chances, np.maximum(np.divide(law[1], chances, out=np.zeros(BINS), where=chances > 0), edges)])


@dataclass(frozen=True)
class RidgeTest:
    statistic: float
    p_value: float
    days: int


def ridge_test(loss: Floats, var: Floats, cvar: Floats, laws: Floats, level: float, seed: int = 0) -> RidgeTest | None:
    """`Z = mean(1 - (var + (loss - var)+ / (1 - level)) / cvar)` over (days,), of Acerbi and Szekely (2017).

    Its mean is 0 if the forecasts are right, and an error in VaR only lowers it, at second order. The p-value is the
    share of backtests with a `Z` as low, each day's loss being drawn from that day's `excess_law` in (days, 2, BINS)
    `laws`. Days whose CVaR is not positive are left out, and with none left there is no test.
    """
    if not (kept := cvar > 0).any():
        return None
    loss, var, cvar, laws = loss[kept], var[kept], cvar[kept], laws[kept]
    excess = np.maximum(loss - var, 0) / cvar
    random, simulated = np.random.default_rng(seed), np.zeros(_TRIALS)
    for chances, sizes in zip(laws[:, 0], laws[:, 1] / cvar[:, None], strict=True):
        drawn = np.repeat(sizes, random.multinomial(_TRIALS, np.append(chances, 0))[:-1])
        simulated[random.choice(_TRIALS, len(drawn), replace=False)] += drawn
    # On scenarios a loss may equal one of the law's own, up to rounding.
    as_low = np.count_nonzero(simulated >= excess.sum() * (1 - 1e-9))
    return RidgeTest(float(np.mean(1 - var / cvar - excess / (1 - level))), (1 + as_low) / (1 + _TRIALS), len(cvar))
