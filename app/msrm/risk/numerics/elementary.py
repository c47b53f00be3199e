"""Elementary functions without calls or tables, so that a loop over them vectorises. Each is good to 2 ulp."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from msrm.risk.compiled import elementary

# Adding this rounds a double to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
# Constants in two parts, the first short enough that its multiples are exact.
_LN2 = (0.693147180369123816490, 1.90821492927058770002e-10)
_PI = (3.1415926534682512, 1.2154201013012384e-10)
_TAYLOR = tuple(1 / math.factorial(n) for n in range(24))
_ONE = 0x3FF << 52


def _reinterpret(source: Any, target: Any, llvm_type: Any) -> Any:
    def typed(context: Any, value: Any) -> Any:
        return target(source), lambda _context, builder, _signature, args: builder.bitcast(args[0], llvm_type)

    return intrinsic(typed)


_to_bits = _reinterpret(types.float64, types.int64, ir.IntType(64))
_from_bits = _reinterpret(types.int64, types.float64, ir.DoubleType())


def _prefer_wide_vectors(context: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, _args: Any) -> None:
        # llvmlite's `add` knows only attributes without a value, so this goes into the underlying set.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return types.void(), emit


# LLVM stops at 256 bits unless told otherwise. A processor without wider vectors ignores the hint.
prefer_wide_vectors = intrinsic(_prefer_wide_vectors)


@elementary
def centred(fraction: int) -> float:
    """A 52-bit binary fraction, from [0, 1) to [-1, 1)."""
    value: float = _from_bits(fraction | _ONE)
    return 2 * value - 3


@elementary
def exp(x: float) -> float:
    """For `abs(x) < 700`."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    r = (x - n * _LN2[0]) - n * _LN2[1]
    square, even, odd = r * r, _TAYLOR[12], _TAYLOR[13]
    for k in range(5, -1, -1):
        even = even * square + _TAYLOR[2 * k]
        odd = odd * square + _TAYLOR[2 * k + 1]
    power: float = _from_bits((_to_bits(rounded) << 52) + _ONE)
    return (even + r * odd) * power


@elementary
def cos_sin(x: float) -> tuple[float, float]:
    rounded = x * (1 / math.pi) + _ROUNDER
    n = rounded - _ROUNDER
    r = (x - n * _PI[0]) - n * _PI[1]
    square, cos, sin = -r * r, _TAYLOR[20], _TAYLOR[21]
    for k in range(9, -1, -1):
        cos = cos * square + _TAYLOR[2 * k]
        sin = sin * square + _TAYLOR[2 * k + 1]
    sign: float = _from_bits((_to_bits(rounded) << 63) | _ONE)
    return sign * cos, sign * r * sin


@elementary
def sinh_like(s: float) -> tuple[float, float]:
    """The Taylor polynomial of sinh to degree 9, and its derivative. A change of variables needs no more."""
    square, sinh, cosh = s * s, _TAYLOR[9], _TAYLOR[8]
    for k in range(3, -1, -1):
        sinh = sinh * square + _TAYLOR[2 * k + 1]
        cosh = cosh * square + _TAYLOR[2 * k]
    return s * sinh, cosh
