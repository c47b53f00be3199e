"""The inner loops of the Fourier integrals: real arithmetic over one block of points.

With `y = K + iu` and `K > 0`, `E[a+^p / p!]` is the integral of `M(y) / y^(p+1)` over `dy / (2 pi i)`, and a pair is
the same in two variables. The power 0 is the indicator of `a > 0`, and -1 is its derivative, the point mass. This is
(3.1) of Ben Hammouda and Nguyen, whose argument of the characteristic function is `-i y`.
"""

import math

import numpy as np

from msrm.risk.compiled import compiled, elementary, vectorised
from msrm.risk.fourier.contour import DAMPING, EDGE, KNEE, SLANT, SPAN, WIDTH
from msrm.risk.fourier.point_sets import BITS
from msrm.risk.fourier.standardised import CODE, COVARIANCE, DRIFT, KAPPA, VARIANCE
from msrm.risk.models.mixing.dispatch import transform_block
from msrm.risk.numerics.blocks import DY0, DY1, EXPONENT, IMAGINARY, LOG_MGF, Y0, Y1, times
from msrm.risk.numerics.elementary import centred, cos_sin, exp, prefer_wide_vectors, sinh_like
from msrm.risk.types import Floats, Ints

# What `half_line` sums.
POWERS = (-2, -1, 0, 1, 2)
# The log of the least probability that a double holds with digits to spare.
LEAST_LOG = -700.0
_MASK = (1 << BITS) - 1
# A point where `M` is below this, in logs and relative to its peak, adds nothing to a double.
_DEAD = -60.0
# The map's pole is cut off at this many spans, which is 1e10 truncation radii, so that no point is infinite.
_MAX_SPANS = 16
# Counters for each term: two for each of the most shifts that a request may have, with room to spare.
_COUNTERS = 4096


@compiled
def random_shift(key: int, term: int, shift: int) -> int:
    """A 52-bit fraction from a counter (SplitMix64), so that no result depends on the order of the work."""
    z = np.uint64(key) + np.uint64(term * _COUNTERS + shift) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(64 - BITS)))


@vectorised
def map_to_contour(block: Floats, points: Ints, shift: int, digital: bool, contour: Floats, j: int) -> None:
    """Put coordinate `j` of the shifted points on the contour: `y`, and `dy / (i dx)`."""
    prefer_wide_vectors()
    row = block[Y1:] if j else block[Y0:]
    damping, width, span, edge = contour[j, DAMPING], contour[j, WIDTH], contour[j, SPAN], contour[j, EDGE]
    flip, add = (shift, 0) if digital else (0, shift)
    for i in range(len(points)):
        x = centred(((points[i] ^ flip) + add) & _MASK)
        pole = 1 / max(1 - x * x, edge / _MAX_SPANS)
        sinh, cosh = sinh_like(span * x * (1 - edge + edge * pole))
        row[i], row[IMAGINARY + i] = damping, width * sinh
        row[DY0 + i] = width * cosh * span * (1 - edge + edge * (1 + x * x) * pole * pole)
        row[DY0 + IMAGINARY + i] = 0.0
    slant, knee = contour[j, SLANT], contour[j, KNEE]
    if slant != 0:
        for i in range(len(points)):
            u = row[IMAGINARY + i]
            radius = math.sqrt(knee * knee + u * u)
            row[i] = damping + slant * (radius - knee)
            row[DY0 + IMAGINARY + i] = -slant * u / radius * row[DY0 + i]


@elementary
def _exponent(block: Floats, i: int, terms: tuple[float, float, float, float, float]) -> tuple[float, float]:
    """A part's `q` at point `i`."""
    half0, half1, cross, drift0, drift1 = terms
    ar, ai, br, bi = block[Y0 + i], block[Y0 + IMAGINARY + i], block[Y1 + i], block[Y1 + IMAGINARY + i]
    pr, pi = times(ar, ai, drift0 + half0 * ar + cross * br, half0 * ai + cross * bi)
    qr, qi = times(br, bi, drift1 + half1 * br, half1 * bi)
    return pr + qr, pi + qi


@elementary
def _terms(mgf: Floats, k: int) -> tuple[float, float, float, float, float]:
    return mgf[k, VARIANCE] / 2, mgf[k, VARIANCE + 1] / 2, mgf[k, COVARIANCE], mgf[k, DRIFT], mgf[k, DRIFT + 1]


@vectorised
def log_mgf(block: Floats, count: int, mgf: Floats, peak: float) -> None:
    """Put `log M(y) - peak`, the sum over parts of `C(q)` less `peak`, in the block for its first `count` points."""
    prefer_wide_vectors()
    terms = _terms(mgf, 0)
    for i in range(count):
        qr, qi = _exponent(block, i, terms)
        block[LOG_MGF + i], block[LOG_MGF + IMAGINARY + i] = qr - peak, qi
    for part in range(1, len(mgf)):
        # A literal False is a type of its own to Numba, which would compile the callee a second time.
        _transform(block, count, mgf, part, part < 0)


@vectorised
def _transform(block: Floats, count: int, mgf: Floats, part: int, slope: bool) -> None:
    """Add a part's `C(q)` to `log M`, or with `slope` leave its `C'(q)` in the row of exponents."""
    prefer_wide_vectors()
    terms = _terms(mgf, part)
    for i in range(count):
        block[EXPONENT + i], block[EXPONENT + IMAGINARY + i] = _exponent(block, i, terms)
    transform_block(mgf[part, CODE], block, count, mgf[part, KAPPA], slope)


@elementary
def _exponential(block: Floats, i: int) -> tuple[float, float]:
    live = block[LOG_MGF + i] > _DEAD
    size = exp(block[LOG_MGF + i] if live else 0.0)
    cos, sin = cos_sin(block[LOG_MGF + IMAGINARY + i] if live else 0.0)
    size = size if live else 0.0
    return size * cos, size * sin


@vectorised
def quadrant(block: Floats, count: int, sums: Floats) -> None:
    """Add this block's share of every moment of the quadrant to `sums`, in the order of `quadrants.py`."""
    prefer_wide_vectors()
    for i in range(count):
        block[LOG_MGF + i], block[LOG_MGF + IMAGINARY + i] = _exponential(block, i)
    f20 = f11 = f10 = f01 = f00 = fn1 = f1n = mass = 0.0
    for i in range(count):
        ar, ai, br, bi = block[Y0 + i], block[Y0 + IMAGINARY + i], block[Y1 + i], block[Y1 + IMAGINARY + i]
        a2, b2 = ar * ar + ai * ai, br * br + bi * bi
        inverse = 1 / (a2 * b2)
        cr, ci, dr, di = ar * b2 * inverse, -ai * b2 * inverse, br * a2 * inverse, -bi * a2 * inverse
        jr, ji = times(block[DY0 + i], block[DY0 + IMAGINARY + i], cr, ci)
        kr, ki = times(block[DY1 + i], block[DY1 + IMAGINARY + i], dr, di)
        jr, ji = times(jr, ji, kr, ki)
        wr, wi = times(block[LOG_MGF + i], block[LOG_MGF + IMAGINARY + i], jr, ji)
        pr, pi = times(wr, wi, cr, ci)
        qr, qi = times(wr, wi, dr, di)
        both = pr * dr - pi * di
        f00, f10, f01, f11, mass = f00 + wr, f10 + pr, f01 + qr, f11 + both, mass + abs(both)
        f20, fn1, f1n = f20 + pr * cr - pi * ci, fn1 + qr * ar - qi * ai, f1n + pr * br - pi * bi
    for index, value in enumerate((f20, f11, f10, f01, f00, fn1, f1n, mass)):
        sums[index] += value


@vectorised
def half_line(block: Floats, count: int, mgf: Floats, sums: Floats) -> None:
    """Add `E[W a+^p / p!]` to `sums`, parts by POWERS, where `W` is the part's mixing variable.

    The second coordinate of the block must be zero.
    """
    prefer_wide_vectors()
    for i in range(count):
        mr, mi = _exponential(block, i)
        block[LOG_MGF + i], block[LOG_MGF + IMAGINARY + i] = times(mr, mi, block[DY0 + i], block[DY0 + IMAGINARY + i])
    for part in range(len(mgf)):
        # Weighting by W multiplies M by C'(q).
        if part:
            _transform(block, count, mgf, part, part > 0)
        slope = density = zeroth = first = second = 0.0
        for i in range(count):
            sr, si = (block[EXPONENT + i], block[EXPONENT + IMAGINARY + i]) if part else (1.0, 0.0)
            wr, wi = times(block[LOG_MGF + i], block[LOG_MGF + IMAGINARY + i], sr, si)
            ar, ai = block[Y0 + i], block[Y0 + IMAGINARY + i]
            inverse = 1 / (ar * ar + ai * ai)
            cr, ci = ar * inverse, -ai * inverse
            pr, pi = times(wr, wi, cr, ci)
            qr, qi = times(pr, pi, cr, ci)
            slope, density = slope + wr * ar - wi * ai, density + wr
            zeroth, first, second = zeroth + pr, first + qr, second + qr * cr - qi * ci
        for index, value in enumerate((slope, density, zeroth, first, second)):
            sums[part, index] += value
