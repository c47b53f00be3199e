"""Full revaluation: each instrument is priced once a row, however many hold it, and goes straight into their losses."""

import math
from contextlib import nullcontext

import numpy as np
from scipy import sparse

from msrm.risk import runtime
from msrm.risk.books.instruments import DIVIDEND_YIELD, FUTURE, FX, OPTION, PRICE, RATE, VOLATILITY, Instruments
from msrm.risk.compiled import compiled
from msrm.risk.numerics.elementary import prefer_wide_vectors
from msrm.risk.options import vanilla
from msrm.risk.options.vanilla import LANES, value_block
from msrm.risk.types import Floats, Ints, Mask

# Rows at a time. The losses of a few hundred members on these stay in the second-level cache.
_ROWS = 4 * LANES
# Work that is over too soon for its progress to be worth a word, in European valuations.
_BRIEF = 1e7
# A moved rate or yield stays within this a year. Unbounded, a heavy tail of it would give no option a finite mean.
_WILDEST_RATE = 2.0
_PRICE, _DEVIATION, _INTEREST, _DIVIDENDS = vanilla.PRICE, vanilla.DEVIATION, vanilla.INTEREST, vanilla.DIVIDENDS
_SIGN, _STRIKE, _VALUE, _BLOCK_SIZE = vanilla.SIGN, vanilla.STRIKE, vanilla.VALUE, vanilla.BLOCK_SIZE


def revalue(instruments: Instruments, quantities: sparse.csc_array, elapsed: float, rows: Floats) -> Floats:
    """The (rows, members) losses of (members, instruments) `quantities`, after each row's move and `elapsed` years.

    With a prime for a value after the move, one unit of an asset or an option gains `multiplier (V' fx' - V fx)`, and
    one of a future `multiplier (price' - price) fx'`. In an option, a volatility or a lognormal price below 0 is 0.
    """
    each, count = instruments, len(rows)
    terms = np.array([each.multiplier, each.local_value, each.sign, each.strike, np.maximum(each.life - elapsed, 0)])
    quotes = each.quote, each.slope, each.factor
    table = each.kind, each.normal, each.american, terms, *quotes
    holders = quantities.indptr.astype(np.int64), quantities.indices.astype(np.int64), quantities.data
    losses, steps = np.empty((count, quantities.shape[0])), -(-count // _ROWS)
    with runtime.counted("revaluing", steps) if each.work * count > _BRIEF else nullcontext(range(steps)) as taken:
        for step in taken:
            some = rows[step * _ROWS : (step + 1) * _ROWS]
            moves = np.zeros((rows.shape[1], -(-len(some) // LANES) * LANES))
            moves[:, : len(some)], found = some.T, np.zeros((quantities.shape[0], moves.shape[1]))
            _add_losses(*table, *holders, moves, found)
            losses[step * _ROWS : (step + 1) * _ROWS] = found[:, : len(some)].T
    return losses


@compiled
def _add_losses(
    kind: Ints,
    normal: Mask,
    american: Mask,
    terms: Floats,
    quote: Floats,
    slope: Floats,
    factor: Ints,
    starts: Ints,
    members: Ints,
    quantities: Floats,
    moves: Floats,
    losses: Floats,
) -> None:
    """`moves` is factors by rows, and `losses` members by rows."""
    prefer_wide_vectors()
    block, gains = np.zeros(_BLOCK_SIZE), np.empty(moves.shape[1])
    for j in range(len(kind)):
        multiplier, value, life = terms[0, j], terms[1, j], terms[4, j]
        block[_SIGN : _SIGN + LANES], block[_STRIKE : _STRIKE + LANES] = terms[2, j], terms[3, j]
        least_price = 0.0 if kind[j] == OPTION and not normal[j] else -np.inf
        for first in range(0, len(gains), LANES):
            setting = quote[j], slope[j], factor[j], moves, first
            _move(block[_PRICE:], PRICE, 1.0, least_price, np.inf, *setting)
            if kind[j] == OPTION:
                _move(block[_DEVIATION:], VOLATILITY, math.sqrt(life), 0.0, np.inf, *setting)
                _move(block[_INTEREST:], RATE, life, -_WILDEST_RATE, _WILDEST_RATE, *setting)
                _move(block[_DIVIDENDS:], DIVIDEND_YIELD, life, -_WILDEST_RATE, _WILDEST_RATE, *setting)
                value_block(block, normal[j], american[j])
            after, gain = block[_VALUE if kind[j] == OPTION else _PRICE :], gains[first:]
            fx, fx_slope, fx_moves = quote[j, FX], slope[j, FX], moves[factor[j, FX], first:]
            # Nothing is paid for a future, so only its gain is exchanged.
            paid = 0.0 if kind[j] == FUTURE else value
            for i in range(LANES):
                gain[i] = multiplier * (
                    (after[i] - value) * (fx + fx_slope * fx_moves[i]) + paid * fx_slope * fx_moves[i]
                )
        for holding in range(starts[j], starts[j + 1]):
            own, quantity = losses[members[holding]], quantities[holding]
            for i in range(len(gains)):
                own[i] -= quantity * gains[i]


@compiled
def _move(
    lanes: Floats,
    which: int,
    times: float,
    least: float,
    most: float,
    quote: Floats,
    slope: Floats,
    factor: Ints,
    moves: Floats,
    first: int,
) -> None:
    """One quote after its moves, kept within bounds, and then multiplied by `times`."""
    prefer_wide_vectors()
    today, steepness, own = quote[which], slope[which], moves[factor[which], first:]
    for i in range(LANES):
        lanes[i] = times * min(max(today + steepness * own[i], least), most)
