"""Elementary functions without calls or tables, so that a loop over them vectorises. Most are good to 2 ulp."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from msrm.risk.compiled import elementary
from msrm.risk.types import Floats

# Adding this rounds a double to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
# Constants in two parts, the first short enough that its multiples are exact.
_LN2 = (0.693147180369123816490, 1.90821492927058770002e-10)
_PI = (3.1415926534682512, 1.2154201013012384e-10)
_TAYLOR = tuple(1 / math.factorial(n) for n in range(24))
_ODD_RECIPROCALS = tuple(1 / (2 * n + 1) for n in range(20))
_ONE = 0x3FF << 52
# The normal density is 1e-298 here, so nothing further out differs from 0.
_FURTHEST = 37.0
# Mills' ratio times `x + _PIVOT` is a polynomial of this degree in `(x - _PIVOT) / (x + _PIVOT)`, to 1e-14.
_PIVOT, _DEGREE = 4.0, 22


def _scaled_mills(t: Floats) -> Floats:
    x = _PIVOT * (1 + t) / (1 - t)
    return np.asarray((x + _PIVOT) * special.erfcx(x / math.sqrt(2)) * math.sqrt(math.pi / 2))


_MILLS = Chebyshev.interpolate(_scaled_mills, _DEGREE).convert(kind=Polynomial).coef[::-1].copy()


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
    """`2^n` times the Taylor polynomial of `exp(x - n log 2)`, for `abs(x) < 700`."""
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
def normal_density(x: float) -> float:
    """`exp(-x^2 / 2) / sqrt(2 pi)`, and 0 where that is below 1e-298."""
    return exp(-min(x * x, _FURTHEST**2) / 2) * (1 / math.sqrt(2 * math.pi) if abs(x) < _FURTHEST else 0.0)


@elementary
def mills(x: float) -> float:
    """The normal tail beyond `x >= 0`, over the density there. It is good to 1e-14."""
    inverse = 1 / (x + _PIVOT)
    t, total = 1 - 2 * _PIVOT * inverse, 0.0
    for index in range(_DEGREE + 1):
        total = total * t + _MILLS[index]
    return total * inverse


@elementary
def cos_sin(x: float) -> tuple[float, float]:
    """By their Taylor polynomials, after taking out the nearest multiple of pi."""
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
def _odd_series(t: float, sign: float, terms: int) -> float:
    """`atanh(t)` for a sign of 1, and `atan(t)` for -1."""
    square, total = sign * t * t, 0.0
    for k in range(terms - 1, -1, -1):
        total = total * square + _ODD_RECIPROCALS[k]
    return t * total


@elementary
def log(x: float) -> float:
    """Of a positive normal double, which is 2^power times a mantissa within sqrt(2) of 1."""
    power = (_to_bits(x) - _to_bits(math.sqrt(0.5))) >> 52
    mantissa: float = _from_bits(_to_bits(x) - (power << 52))
    size: float = 2 * _odd_series((mantissa - 1) / (mantissa + 1), 1.0, 11) + power * math.log(2)
    return size


@elementary
def log1p_complex(x: float, y: float) -> tuple[float, float]:
    """The real and imaginary parts of `log(1 + x + iy)`, for `x > -1`. They are good to 4 ulp of its modulus."""
    real = 1 + x
    square = real * real + y * y
    # The square is 2^power times a mantissa within sqrt(2) of 1. Near 1 its excess is taken before it is rounded.
    power = (_to_bits(square) - _to_bits(math.sqrt(0.5))) >> 52
    mantissa: float = _from_bits(_to_bits(square) - (power << 52))
    excess = x * (2 + x) + y * y if power == 0 else mantissa - 1
    size = _odd_series(excess / (2 + excess), 1.0, 11) + power * (math.log(2) / 2)
    # The tangent of a quarter of the angle, from two halvings.
    modulus = math.sqrt(square)
    quarter = y / (real + modulus + math.sqrt(2 * modulus * (modulus + real)))
    return size, 4 * _odd_series(quarter, -1.0, 20)


@elementary
def sinh_like(s: float) -> tuple[float, float]:
    """The Taylor polynomial of sinh to degree 9, and its derivative. A change of variables needs no more."""
    square, sinh, cosh = s * s, _TAYLOR[9], _TAYLOR[8]
    for k in range(3, -1, -1):
        sinh = sinh * square + _TAYLOR[2 * k + 1]
        cosh = cosh * square + _TAYLOR[2 * k]
    return s * sinh, cosh
