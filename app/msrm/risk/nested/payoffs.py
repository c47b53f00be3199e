"""The compiled sum of a group of options' payoffs over inner samples."""

import math
from typing import NamedTuple

import numpy as np

from msrm.risk.compiled import compiled, vectorised
from msrm.risk.nested.mean_shift import FURTHEST, NEAR, distance_to_strike, pays_at, rival_limit
from msrm.risk.numerics.elementary import exp
from msrm.risk.types import Floats, Ints, Mask

# On a net, the control's coefficient leans to a half within this many deviations of the strike. A net's error comes
# from the payoff's two tails, and that keeps both flat. A tuned constant: it moves the variance, and never the mean.
_DEEP = 2.0
# The moneyness of an option that is certain to end on one side of its strike.
_CERTAIN = 40.0
# The compiled exponential serves no larger argument.
_EXP_RANGE = 699.0


class PayoffTerms(NamedTuple):
    """Option `j` looks at the prices `starts[j]:starts[j + 1]`. Direction 0 is an option's main one."""

    starts: Ints
    columns: Ints
    """By price: the column of a scenario that it grows from."""
    nodes: Ints
    """By price: its row of `growth`, or -1 if it is known at the horizon."""
    weights: Floats
    """By price: its forward's share of the underlying, for each unit of that column."""
    slopes: Floats
    """(directions, prices): the `b` of `mean_shift`."""
    signs: Floats
    strikes: Floats
    discounted_quantities: Floats
    deviations: Floats
    """By option: of the underlying, to first order, at today's prices."""
    volatilities: Floats
    """By option: that over the underlying's mean, or 0 where its weights differ in sign."""
    directions: Floats
    """(options, directions, dimension)."""
    sides: Floats
    """(options, directions): the side of the strike that an asset's own direction leads to."""
    reached: Mask
    """By option, and written here: whether samples have fallen on the rarer side of its strike."""


@vectorised
def add_payoffs(
    halves: Floats,
    prices: Floats,
    scores: Floats,
    growth: Floats,
    first: int,
    size: int,
    blocks: int,
    net: bool,
    terms: PayoffTerms,
) -> None:
    """Adds to `halves`, of shape (scenarios, 2), the discounted mean payoff of each half of a scenario's samples.

    `scores` is (dimension, samples) and `growth` is (nodes, samples). The samples are blocks of `size` from block
    `first` on, and a scenario has `blocks`. With `x = A - strike`, a sample of an option near its strike is
    `(sign x)+ - delta (A - E[A])`. Far from it, the rarer side is sampled under a shift, and the other side follows
    from parity: `(sign x)+ = sign x + (-sign x)+`.
    """
    starts, columns, nodes, weights, slopes = terms.starts, terms.columns, terms.nodes, terms.weights, terms.slopes
    # Taken out once, since each access to the tuple counts a reference.
    signs, strikes, quantities, reached = terms.signs, terms.strikes, terms.discounted_quantities, terms.reached
    deviations, volatilities, directions = terms.deviations, terms.volatilities, terms.directions
    forwards, shifts = np.empty(len(weights)), np.empty(len(slopes))
    moves, work = np.empty(size), np.empty((len(slopes) + 2, size))
    for block in range(growth.shape[1] // size):
        scenario, within = divmod(first + block, blocks)
        offset, total = np.uint64(block * size), 0.0
        for option in range(len(signs)):
            start, end, sign, strike = starts[option], starts[option + 1], signs[option], strikes[option]
            gap, paid = -strike, 0.0
            for k in range(start, end):
                forwards[k] = weights[k] * prices[scenario, columns[k]]
                gap += forwards[k]
            moneyness = _moneyness(strike, gap + strike, deviations[option], volatilities[option])
            side, shift = -1.0 if moneyness > 0 else 1.0, 0.0
            if len(scores) == 0:
                far = False
            elif end - start == 1 and volatilities[option] > 0:
                # For one lognormal price the distance to the strike is Black and Scholes's `-d2`.
                shift = volatilities[option] - moneyness
                far = side * shift > NEAR
            else:
                far = not pays_at(gap, forwards[start:end], slopes[0, start:end], side, NEAR)
            if far and shift != 0:
                if abs(shift) <= FURTHEST:
                    along, node = shift * directions[option, 0, 0], nodes[start]
                    moved = forwards[start] * exp(shift * slopes[0, start])
                    for i in range(size):
                        weight = exp(-along * scores[0, offset + np.uint64(i)] - shift * shift / 2)
                        paid += max(side * (moved * growth[node, offset + np.uint64(i)] - strike), 0.0) * weight
            elif far:
                _choose_shifts(shifts, terms, option, gap, forwards, side)
                paid = _shifted_sum(shifts, terms, option, gap, forwards, side, scores, growth, offset, work)
            if far:
                reached[option] |= paid > 0
                paid += size * sign * gap if side != sign else 0.0
            else:
                reached[option] = True
                for i in range(size):
                    moves[i] = 0.0
                for k in range(start, end):
                    forward, node = forwards[k], nodes[k]
                    if node >= 0:
                        for i in range(size):
                            moves[i] += forward * (growth[node, offset + np.uint64(i)] - 1.0)
                delta = _delta(sign, moneyness, net)
                for i in range(size):
                    intrinsic = sign * (gap + moves[i])
                    paid += (intrinsic if intrinsic > 0 else 0.0) - delta * moves[i]
            total += quantities[option] * paid
        halves[scenario, 2 * within // blocks] += total * 2 / (size * blocks)


@compiled
def _moneyness(strike: float, forward: float, deviation: float, volatility: float) -> float:
    """Roughly Black and Scholes's `d1` in one scenario, or Bachelier's where the underlying may be negative."""
    if volatility > 0 and strike > 0 and forward > 0:
        return math.log(forward / strike) / volatility + volatility / 2
    if deviation > 0 and (volatility == 0 or strike > 0):
        return (forward - strike) / deviation
    return math.copysign(_CERTAIN, forward - strike)


@compiled
def _delta(sign: float, moneyness: float, net: bool) -> float:
    """The coefficient of the underlying as a control variate. None leaves a bias."""
    if net:
        moneyness *= min(abs(moneyness) / _DEEP, 1.0)
    return sign * math.erfc(-sign * moneyness / math.sqrt(2)) / 2


@compiled
def _choose_shifts(shifts: Floats, terms: PayoffTerms, option: int, gap: float, forwards: Floats, side: float) -> None:
    """The signed distance along each direction, infinite for one not in use. Where none serves, nothing is moved."""
    start, end = terms.starts[option], terms.starts[option + 1]
    main = distance_to_strike(gap, forwards[start:end], terms.slopes[0, start:end], side, FURTHEST)
    shifts[0] = side * main if math.isfinite(main) else 0.0
    for own in range(1, len(shifts)):
        shifts[own] = math.inf
        if terms.sides[option, own] == side:
            limit, slopes = rival_limit(main, _cosine(terms.directions, option, 0, own)), terms.slopes[own, start:end]
            if pays_at(gap, forwards[start:end], slopes, side, limit):
                shifts[own] = side * distance_to_strike(gap, forwards[start:end], slopes, side, limit)


@vectorised
def _cosine(directions: Floats, option: int, one: int, other: int) -> float:
    total = 0.0
    for axis in range(directions.shape[2]):
        total += directions[option, one, axis] * directions[option, other, axis]
    return total


@vectorised
def _shifted_sum(
    shifts: Floats,
    terms: PayoffTerms,
    option: int,
    gap: float,
    forwards: Floats,
    side: float,
    scores: Floats,
    growth: Floats,
    offset: np.uint64,
    work: Floats,
) -> float:
    """The sum over one block of `sum_m (side (A(x_m) - strike))+ / sum_l exp(t_l d_l . x_m - t_l^2 / 2)`.

    `x_m = z + t_m d_m` for each shift in use. The divisor is the sum of their densities over the normal one.
    """
    size, count, paid = work.shape[1], len(shifts), 0.0
    gaps, ratios = count, count + 1
    for m in range(count):
        if abs(shifts[m]) <= FURTHEST:
            for i in range(size):
                work[m, i] = 0.0
            for axis in range(len(scores)):
                along = terms.directions[option, m, axis]
                for i in range(size):
                    work[m, i] += along * scores[axis, offset + np.uint64(i)]
    for m in range(count):
        if abs(shifts[m]) > FURTHEST:
            continue
        for i in range(size):
            work[gaps, i], work[ratios, i] = gap, 0.0
        for k in range(terms.starts[option], terms.starts[option + 1]):
            forward, node = forwards[k], terms.nodes[k]
            if node >= 0:
                moved = forward * exp(shifts[m] * terms.slopes[m, k])
                for i in range(size):
                    work[gaps, i] += moved * growth[node, offset + np.uint64(i)] - forward
        for other in range(count):
            shift = shifts[other]
            if abs(shift) <= FURTHEST:
                constant = shift * (shifts[m] * _cosine(terms.directions, option, m, other) - shift / 2)
                for i in range(size):
                    exponent = shift * work[other, i] + constant
                    work[ratios, i] += exp(min(max(exponent, -_EXP_RANGE), _EXP_RANGE))
        for i in range(size):
            paid += max(side * work[gaps, i], 0.0) / work[ratios, i]
    return paid
