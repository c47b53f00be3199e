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
        # Each quote's row of the block, its bounds, and what it is then multiplied by.
        rows = (
            (PRICE, _PRICE, least_price, np.inf, 1.0),
            (VOLATILITY, _DEVIATION, 0.0, np.inf, math.sqrt(life)),
            (RATE, _INTEREST, -_WILDEST_RATE, _WILDEST_RATE, life),
            (DIVIDEND_YIELD, _DIVIDENDS, -_WILDEST_RATE, _WILDEST_RATE, life),
        )
        # Nothing is paid for a future, so only its gain is exchanged.
        after, paid = np.uint64(_VALUE if kind[j] == OPTION else _PRICE), 0.0 if kind[j] == FUTURE else value
        for first in range(0, len(gains), LANES):
            # Unsigned, so that the compiler need not allow for an index from the end.
            start = np.uint64(first)
            for which, row, least, most, times in rows:
                today, steepness, own = quote[j, which], slope[j, which], np.uint64(factor[j, which])
                for i in range(np.uint64(LANES if steepness or not first else 0)):
                    block[np.uint64(row) + i] = times * min(max(today + steepness * moves[own, start + i], least), most)
            if kind[j] == OPTION:
                value_block(block, normal[j], american[j])
            fx, steepness, own = quote[j, FX], slope[j, FX], np.uint64(factor[j, FX])
            for i in range(np.uint64(LANES)):
                moved = steepness * moves[own, start + i]
                gains[start + i] = multiplier * ((block[after + i] - value) * (fx + moved) + paid * moved)
        for holding in range(starts[j], starts[j + 1]):
            member, quantity = members[holding], quantities[holding]
            for row in range(len(gains)):
                losses[member, row] -= quantity * gains[row]
