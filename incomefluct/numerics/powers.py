"""Powers of many numbers at once, on the processor's vector units.

The C library's `pow` takes one number at a time, and a household's solve is mostly powers. Here

    x = 2^e m, with m between √½ and √2,        x^a = 2^n exp(r), with n the whole part of a log2 x,

and log m and exp r are short series with no branches, so the compiler takes several at once. The
relative error is below (1 + |a|) 4e-16.
"""

import math
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.jit import helper, kernel, not_inlined

_FRACTION_BITS, _BIAS = 52, 1023  # of a double's mantissa and exponent
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ONE = _BIAS << _FRACTION_BITS
# Adding this rounds a number to a whole one, and leaves that in the sum's last bits.
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_LOG_2 = math.log(2)
_LARGEST_EXPONENT = 1000  # of 2, in x or x^a: past this a double may overflow, or lose digits
_MOST_PRODUCTS = 8  # a whole or half exponent from here to 0 is quicker by multiplying
_QUICK_IN_NUMPY = -1, 0, 0.5, 1, 2
_FEWEST_NUMBERS = 1000  # below which a call of the kernel costs more than it saves


def power(x: Any, a: Any) -> Any:
    """Returns what NumPy's `power` does, more quickly for many doubles and one exponent."""
    is_many = isinstance(x, np.ndarray) and x.size >= _FEWEST_NUMBERS and x.dtype == float
    if not (is_many and isinstance(a, float) and math.isfinite(a)) or a in _QUICK_IN_NUMPY:
        return np.power(x, a)
    out = np.empty(x.shape)
    _powers(np.ravel(x), a, out.reshape(-1))
    return out


@helper
@not_inlined
def powers(x: Floats, a: float, out: Floats) -> float:
    """Sets `out` to x^a, for as many numbers as `out` has."""
    if -_MOST_PRODUCTS < a < 0 and 2 * a == math.floor(2 * a):
        _by_products(x, int(-2 * a), out)
    else:
        _by_series(x, a, out)
    most, unusual = 2.0 ** (_LARGEST_EXPONENT / max(abs(a), 1.0)), 0
    for i in range(len(out)):
        unusual += not (1 / most < x[i]) & (x[i] < most)
    for i in range(len(out) if unusual else 0):
        if not 1 / most < x[i] < most:
            out[i] = x[i] ** a
    return 0.0


_powers = kernel(powers)


@helper
def _by_products(x: Floats, halves: int, out: Floats) -> None:
    """Sets `out` to x^(-halves / 2), which serves the commonest values of risk aversion."""
    for i in range(len(out) if halves & 1 else 0):
        out[i] = math.sqrt(x[i])
    for i in range(len(out)):
        square, root = x[i] * x[i], out[i] if halves & 1 else 1.0
        whole = (x[i] if halves & 2 else 1.0) * (square if halves & 4 else 1.0)
        out[i] = 1 / (root * whole * (square * square if halves & 8 else 1.0))


@helper
def _by_series(x: Floats, a: float, out: Floats) -> None:
    """Sets `out` to x^a. The processor overlaps two short loops better than one long one."""
    for i in range(len(out)):
        out[i] = _log_near_one(_split(x[i])[1])
    for i in range(len(out)):
        e, log_m = _split(x[i])[0], out[i]
        rounded = a * (e + log_m * (1 / _LOG_2)) + _ROUNDER
        n = rounded - _ROUNDER
        r = (a * e - n) * _LOG_2 + a * log_m
        out[i] = _number(_bits(_exp_near_zero(r)) + (_bits(rounded) << _FRACTION_BITS))


@helper
def _split(x: float) -> tuple[float, float]:
    """Returns the whole number e, and the m between √½ and √2, for which x = 2^e m."""
    bits = _bits(x) + (_ONE - _ROOT_HALF)
    biased = bits >> _FRACTION_BITS
    e = _number(_ROUNDER_BITS + biased) - (_ROUNDER + _BIAS)
    return e, _number(bits - (biased << _FRACTION_BITS) + _ROOT_HALF)


@helper
def _log_near_one(m: float) -> float:
    """Returns log m = 2 (s + s³/3 + s⁵/5 + ...), where s = (m - 1) / (m + 1) is below 0.172."""
    s = (m - 1) / (m + 1)
    t = s * s
    u = t * t
    odd = 1 / 3 + u * (1 / 7 + u * (1 / 11 + u * (1 / 15 + u * (1 / 19))))
    even = 1 / 5 + u * (1 / 9 + u * (1 / 13 + u * (1 / 17)))
    return 2 * s + 2 * s * (t * odd + u * even)


@helper
def _exp_near_zero(r: float) -> float:
    """Returns exp r = 1 + r + r²/2! + ..., where |r| is below 0.35."""
    t = r * r
    even = 1 / 24 + t * (1 / 720 + t * (1 / 40_320 + t * (1 / 3_628_800 + t * (1 / 479_001_600))))
    odd = 1 / 6 + t * (1 / 120 + t * (1 / 5040 + t * (1 / 362_880 + t * (1 / 39_916_800))))
    return 1 + (r + t * (1 / 2 + r * odd + t * even))


@helper
def _bits(x: float) -> int:
    """Returns the bits of a double, as a whole number."""
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@helper
def _number(bits: int) -> float:
    """Returns the double that has these bits."""
    return np.int64(bits).view(np.float64)
