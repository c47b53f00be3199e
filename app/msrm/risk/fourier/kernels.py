"""The inner loops: real arithmetic over one block of points, which stays in the first-level cache.

With `y = K + iu` and `K > 0`, `E[a+^p / p!]` is the integral of `M(y) / y^(p+1)` over `dy / (2 pi i)`, and a pair is
the same in two variables. The power 0 is the indicator of `a > 0`, and -1 is its derivative, the point mass.
"""

import math

import numpy as np

from msrm.risk.compiled import compiled, elementary, vectorised
from msrm.risk.fourier.contour import COVARIANCE, DAMPING, DRIFT, EDGE, KAPPA, KNEE, SLANT, SPAN, VARIANCE, WIDTH
from msrm.risk.fourier.point_sets import BITS
from msrm.risk.numerics.elementary import centred, cos_sin, exp, prefer_wide_vectors, sinh_like
from msrm.risk.types import Floats, Ints

BLOCK = 256
# A block is one flat array, so that the compiler sees that its rows do not overlap. Each offset below is that of the
# real parts of a complex row, and the imaginary parts are one `_ROW` further.
_ROW = BLOCK + 8
_Y0, _DY0, _Y1, _DY1, _LOG = (2 * _ROW * row for row in range(5))
_MASK = (1 << BITS) - 1
# A point where `M` is below this, in logs and relative to its peak, adds nothing to a double.
_DEAD = -60.0

# What `quadrant` sums: `F[p, q] = E[a+^p / p! * b+^q / q!]`, with N for the power -1, and the absolute mass of F11.
F20, F11, F10, F01, F00, FN1, F1N, MASS = range(8)


@compiled
def new_block() -> Floats:
    raw = np.zeros(_LOG + 2 * _ROW + 8)
    # Aligned to a cache line, since a vector that straddles two costs twice.
    start = (-raw.ctypes.data // 8) % 8
    return raw[start:]


@compiled
def random_shift(key: int, term: int, shift: int) -> int:
    """A 52-bit fraction from a counter (SplitMix64), so that no result depends on the order of the work."""
    z = np.uint64(key) + np.uint64(term * 4096 + shift) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(64 - BITS)))


@elementary
def _times(ar: float, ai: float, br: float, bi: float) -> tuple[float, float]:
    return ar * br - ai * bi, ar * bi + ai * br


@vectorised
def map_to_contour(block: Floats, points: Ints, shift: int, digital: bool, path: Floats, j: int) -> None:
    """Put coordinate `j` of the shifted points on the contour: `y`, and `dy / (i dx)`."""
    prefer_wide_vectors()
    row = block[_Y1:] if j else block[_Y0:]
    damping, width, span, edge = path[j, DAMPING], path[j, WIDTH], path[j, SPAN], path[j, EDGE]
    flip, add = (shift, 0) if digital else (0, shift)
    for i in range(len(points)):
        x = centred(((points[i] ^ flip) + add) & _MASK)
        pole = 1 / max(1 - x * x, edge / 16)
        sinh, cosh = sinh_like(span * x * (1 - edge + edge * pole))
        row[i], row[_ROW + i] = damping, width * sinh
        row[_DY0 + i] = width * cosh * span * (1 - edge + edge * (1 + x * x) * pole * pole)
        row[_DY0 + _ROW + i] = 0.0
    slant, knee = path[j, SLANT], path[j, KNEE]
    if slant != 0:
        for i in range(len(points)):
            u = row[_ROW + i]
            radius = math.sqrt(knee * knee + u * u)
            row[i] = damping + slant * (radius - knee)
            row[_DY0 + _ROW + i] = -slant * u / radius * row[_DY0 + i]


@elementary
def _exponent(block: Floats, i: int, terms: tuple[float, float, float, float, float]) -> tuple[float, float]:
    """A part's `q` at point `i`."""
    half0, half1, cross, drift0, drift1 = terms
    ar, ai, br, bi = block[_Y0 + i], block[_Y0 + _ROW + i], block[_Y1 + i], block[_Y1 + _ROW + i]
    pr, pi = _times(ar, ai, drift0 + half0 * ar + cross * br, half0 * ai + cross * bi)
    qr, qi = _times(br, bi, drift1 + half1 * br, half1 * bi)
    return pr + qr, pi + qi


@elementary
def _terms(law: Floats, k: int) -> tuple[float, float, float, float, float]:
    return law[k, VARIANCE] / 2, law[k, VARIANCE + 1] / 2, law[k, COVARIANCE], law[k, DRIFT], law[k, DRIFT + 1]


@vectorised
def log_mgf(block: Floats, count: int, law: Floats, peak: float) -> None:
    """`log M - peak` at the points."""
    prefer_wide_vectors()
    terms = _terms(law, 0)
    for i in range(count):
        qr, qi = _exponent(block, i, terms)
        block[_LOG + i], block[_LOG + _ROW + i] = qr - peak, qi
    for part in range(1, len(law)):
        terms, kappa = _terms(law, part), law[part, KAPPA]
        for i in range(count):
            qr, qi = _exponent(block, i, terms)
            # 2 q / (1 + sqrt(R)), with one division. `Re R > 0` on the contour, so the root has no cancellation.
            rr, ri = 1 - 2 * kappa * qr, -2 * kappa * qi
            modulus = math.sqrt(rr * rr + ri * ri)
            real = math.sqrt((modulus + rr) / 2)
            scale = 2 / (real * (1 + 2 * real + modulus))
            pr, pi = _times(qr, qi, scale * real * (1 + real), -scale * ri / 2)
            block[_LOG + i] += pr
            block[_LOG + _ROW + i] += pi


@elementary
def _mgf(block: Floats, i: int) -> tuple[float, float]:
    live = block[_LOG + i] > _DEAD
    size = exp(block[_LOG + i] if live else 0.0)
    cos, sin = cos_sin(block[_LOG + _ROW + i] if live else 0.0)
    size = size if live else 0.0
    return size * cos, size * sin


@vectorised
def quadrant(block: Floats, count: int, sums: Floats) -> None:
    """Add this block's share of every moment of the quadrant to `sums`."""
    prefer_wide_vectors()
    for i in range(count):
        block[_LOG + i], block[_LOG + _ROW + i] = _mgf(block, i)
    f20 = f11 = f10 = f01 = f00 = fn1 = f1n = mass = 0.0
    for i in range(count):
        ar, ai, br, bi = block[_Y0 + i], block[_Y0 + _ROW + i], block[_Y1 + i], block[_Y1 + _ROW + i]
        a2, b2 = ar * ar + ai * ai, br * br + bi * bi
        inverse = 1 / (a2 * b2)
        cr, ci, dr, di = ar * b2 * inverse, -ai * b2 * inverse, br * a2 * inverse, -bi * a2 * inverse
        jr, ji = _times(block[_DY0 + i], block[_DY0 + _ROW + i], cr, ci)
        kr, ki = _times(block[_DY1 + i], block[_DY1 + _ROW + i], dr, di)
        jr, ji = _times(jr, ji, kr, ki)
        wr, wi = _times(block[_LOG + i], block[_LOG + _ROW + i], jr, ji)
        pr, pi = _times(wr, wi, cr, ci)
        qr, qi = _times(wr, wi, dr, di)
        both = pr * dr - pi * di
        f00, f10, f01, f11, mass = f00 + wr, f10 + pr, f01 + qr, f11 + both, mass + abs(both)
        f20, fn1, f1n = f20 + pr * cr - pi * ci, fn1 + qr * ar - qi * ai, f1n + pr * br - pi * bi
    for index, value in enumerate((f20, f11, f10, f01, f00, fn1, f1n, mass)):
        sums[index] += value


@vectorised
def half_line(block: Floats, count: int, law: Floats, sums: Floats) -> None:
    """Add `E[W a+^p / p!]` to `sums[part, 2 + p]` for `p` from -2 to 2, where `W` is the part's mixing variable.

    The second coordinate of the block must be zero.
    """
    prefer_wide_vectors()
    for i in range(count):
        mr, mi = _mgf(block, i)
        block[_LOG + i], block[_LOG + _ROW + i] = _times(mr, mi, block[_DY0 + i], block[_DY0 + _ROW + i])
    for part in range(len(law)):
        terms, kappa = _terms(law, part), law[part, KAPPA]
        slope = density = zeroth = first = second = 0.0
        for i in range(count):
            # Weighting by W divides M by sqrt(R).
            qr, qi = _exponent(block, i, terms)
            rr, ri = 1 - 2 * kappa * qr, -2 * kappa * qi
            modulus = math.sqrt(rr * rr + ri * ri)
            scale = 1 / (modulus * math.sqrt(2 * (modulus + rr)))
            wr, wi = _times(block[_LOG + i], block[_LOG + _ROW + i], (modulus + rr) * scale, -ri * scale)
            ar, ai = block[_Y0 + i], block[_Y0 + _ROW + i]
            inverse = 1 / (ar * ar + ai * ai)
            cr, ci = ar * inverse, -ai * inverse
            pr, pi = _times(wr, wi, cr, ci)
            qr, qi = _times(pr, pi, cr, ci)
            slope, density = slope + wr * ar - wi * ai, density + wr
            zeroth, first, second = zeroth + pr, first + qr, second + qr * cr - qi * ci
        for index, value in enumerate((slope, density, zeroth, first, second)):
            sums[part, index] += value
