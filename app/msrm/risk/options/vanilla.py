"""Calls and puts, European or American, on a lognormal or a normal price: a block of them at a time.

A block is one flat array of rows, each with `LANES` entries, so that the compiler sees that they do not overlap. Its
lanes are one option under many scenarios, or many options today.
"""

import math

import numpy as np

from msrm.risk.compiled import compiled, elementary
from msrm.risk.numerics.elementary import exp, log, mills, normal_density, prefer_wide_vectors
from msrm.risk.options.black_scholes import legs
from msrm.risk.types import TINY, Floats

LANES = 64
# The tree's steps. The validation page gives the error that they leave.
_STEPS = 40
# So many nodes from the strike are eight deviations of the last step, where an option has no time value.
_NEAR = 4
# The sign is 1 for a call and -1 for a put. The deviation is `volatility * sqrt(life)`, and the interest and the
# dividends are their rates times the life. On a future the two are equal.
SIGN, PRICE, STRIKE, DEVIATION, INTEREST, DIVIDENDS, VALUE = (LANES * row for row in range(7))
# The tree's value, and its terms for one step. A node's price is the one below it, times the ratio, plus the gap.
_TREE, _DISCOUNT, _PAYOUT, _BACK, _RATIO, _GAP, BLOCK_SIZE = (LANES * row for row in range(7, 14))
# A node of the tree has two rows: the price, and what waiting is worth beyond exercising.
_WAITING, _NODE = LANES, 2 * LANES
# Beyond this a lognormal option is worth its upper bound, and the tree's outer nodes would overflow.
MAX_DEVIATION = 20.0


@compiled
def value_block(block: Floats, normal: bool, american: bool) -> None:
    """Fills the row `VALUE` from the rows before it.

    A lognormal value is Black and Scholes's, which on a future is Black's. A normal one is Bachelier's, on the forward.
    An American one is that of a binomial tree whose last step is the European formula, extrapolated from `n` and
    `n / 2` steps as `2 V(n) - V(n / 2)`: Broadie and Detemple's BBSR, with the boundary of exercise placed between the
    nodes. Unlike the quadratic approximations it serves negative rates and normal prices too.
    """
    prefer_wide_vectors()
    # Several short loops, since the processor can overlap only so long a chain of dependent steps.
    for i in range(LANES):
        block[_DISCOUNT + i], block[_PAYOUT + i] = exp(-block[INTEREST + i]), exp(-block[DIVIDENDS + i])
    for i in range(0 if normal else LANES):
        block[VALUE + i] = _moneyness(block[PRICE + i] * block[_PAYOUT + i], block[STRIKE + i] * block[_DISCOUNT + i])
    for i in range(LANES):
        sign, deviation, discount = block[SIGN + i], block[DEVIATION + i], block[_DISCOUNT + i]
        price, strike = block[PRICE + i] * block[_PAYOUT + i], block[STRIKE + i] * discount
        if normal:
            block[VALUE + i] = _bachelier(sign, price, strike, deviation * discount)
        else:
            block[VALUE + i] = _black(sign, price, strike, block[VALUE + i], deviation)
    if american:
        _exercise_early(block, normal)


@elementary
def _moneyness(price: float, strike: float) -> float:
    return log(max(price, TINY) / max(strike, TINY))


@elementary
def _black(sign: float, price: float, strike: float, moneyness: float, deviation: float) -> float:
    held, owed, _ = legs(sign, price, strike, moneyness, max(deviation, TINY))
    return sign * (held - owed)


@elementary
def _bachelier(sign: float, price: float, strike: float, deviation: float) -> float:
    distance = abs(price - strike) / max(deviation, TINY)
    return max(sign * (price - strike), 0.0) + deviation * normal_density(distance) * (1 - distance * mills(distance))


@elementary
def _may_pay(block: Floats, lane: int, normal: bool) -> bool:
    """Whether early exercise can. A call's then gains the dividends and loses the interest, and a put's the reverse."""
    interest, dividends = block[INTEREST + lane], block[DIVIDENDS + lane]
    gained, lost = (dividends, interest) if block[SIGN + lane] > 0 else (interest, dividends)
    return bool(interest != 0 or dividends != 0 if normal else gained > min(lost, 0))


@compiled
def _exercise_early(block: Floats, normal: bool) -> None:
    count = 0
    for i in range(LANES):
        count += _may_pay(block, i, normal)
        block[_TREE + i] = 0
    if not count:
        return
    tree = np.empty((_STEPS + 1) * _NODE)
    for steps, weight in ((_STEPS, 2), (_STEPS // 2, -1)):
        _last_step(block, tree, normal, steps)
        for nodes in range(steps - 1, 0, -1):
            for node in range(nodes):
                _step_back(block, tree[node * _NODE :])
        for i in range(LANES):
            block[_TREE + i] += weight * tree[_WAITING + i]
    for i in range(LANES):
        if _may_pay(block, i, normal):
            exercised = block[SIGN + i] * (block[PRICE + i] - block[STRIKE + i])
            block[VALUE + i] = max(block[VALUE + i], exercised + max(block[_TREE + i], 0.0))


@compiled
def _last_step(block: Floats, tree: Floats, normal: bool, steps: int) -> None:
    """The prices one step before expiry, and what waiting is worth there beyond exercising.

    The forward goes up or down with equal chances and keeps its mean.
    """
    prefer_wide_vectors()
    share, root, last = 1 / steps, 1 / math.sqrt(steps), steps - 1
    for i in range(LANES):
        interest, dividends = block[INTEREST + i] * share, block[DIVIDENDS + i] * share
        block[_DISCOUNT + i], block[_PAYOUT + i] = exp(-interest), exp(-dividends)
        block[_BACK + i] = block[_DISCOUNT + i] / block[_PAYOUT + i]
        ratio = 1.0 if normal else exp(2 * min(block[DEVIATION + i], MAX_DEVIATION) * root)
        gap = 2 * block[DEVIATION + i] * root * block[_BACK + i] if normal else 0.0
        lowest = block[PRICE + i] * exp(last * (interest - dividends - log((1 + ratio) / 2))) - last * gap / 2
        block[_RATIO + i], block[_GAP + i], tree[i] = ratio, gap, lowest
    for first in range(0, steps * _NODE, _NODE):
        node, near = tree[first:], 0
        for i in range(LANES):
            sign, price, strike = (
                block[SIGN + i],
                node[i] * block[_PAYOUT + i],
                block[STRIKE + i] * block[_DISCOUNT + i],
            )
            node[_WAITING + i] = max(max(sign * (price - strike), 0.0) - sign * (node[i] - block[STRIKE + i]), 0.0)
            node[_NODE + i] = node[i] * block[_RATIO + i] + block[_GAP + i]
            ratio, gap = block[_RATIO + i] ** _NEAR, _NEAR * block[_GAP + i]
            near += (price < strike * ratio + gap) & (strike < price * ratio + gap)
        for i in range(LANES if near else 0):
            sign, step, discount = block[SIGN + i], block[DEVIATION + i] * root, block[_DISCOUNT + i]
            price, strike = node[i] * block[_PAYOUT + i], block[STRIKE + i] * discount
            if normal:
                kept = _bachelier(sign, price, strike, step * discount)
            else:
                kept = _black(sign, price, strike, _moneyness(price, strike), step)
            node[_WAITING + i] = max(kept - sign * (node[i] - block[STRIKE + i]), 0.0)


@compiled
def _step_back(block: Floats, node: Floats) -> None:
    """Waiting one step forgoes `g`, so it is worth `u = (mean(u_up, u_down) - g)+`, with the two discounted.

    That is wrong within one move of the boundary. There `u` is the parabola `g y^2`, at `y` moves from it, and so
    `sqrt(u) = sqrt(max(u_up, u_down)) - sqrt(g)`.
    """
    prefer_wide_vectors()
    for i in range(LANES):
        price, discount = (node[i] + node[_NODE + i]) * (block[_BACK + i] / 2), block[_DISCOUNT + i]
        forgone = block[SIGN + i] * (price * (1 - block[_PAYOUT + i]) - block[STRIKE + i] * (1 - discount))
        down, up = discount * node[_WAITING + i], discount * node[_NODE + _WAITING + i]
        most = max(down, up)
        near = most + forgone - 2 * math.sqrt(abs(most * forgone))
        near = near if (forgone < most) & (most < 4 * forgone) else 0.0
        node[i], node[_WAITING + i] = price, max((down + up) / 2 - forgone, near)


def option_values(terms: Floats, normal: bool, american: bool) -> Floats:
    """(options,) values from (6, options) terms in the order of a block's rows, as `value_block` gives them."""
    values = np.empty(terms.shape[1])
    _value_all(np.ascontiguousarray(terms), normal, american, values)
    return values


@compiled
def _value_all(terms: Floats, normal: bool, american: bool, values: Floats) -> None:
    block = np.zeros(BLOCK_SIZE)
    for first in range(0, len(values), LANES):
        count = min(LANES, len(values) - first)
        for row in range(len(terms)):
            for i in range(count):
                block[row * LANES + i] = terms[row, first + i]
        value_block(block, normal, american)
        for i in range(count):
            values[first + i] = block[VALUE + i]
