"""Elementary functions of traced doubles. Unlike a maths library's, they give the same bits at every vector width."""

import math
from collections.abc import Sequence

from pardyn.simd.values import Int, Real

_MANTISSA = 52
_ONE = 1023 << _MANTISSA
_SQRT_HALF = 0x3FE6A09E667F3BCD


def _polynomial(x: Real, coefficients: Sequence[float]) -> Real:
    """Σ c_k x^k by Horner's rule."""
    total = x.vector.constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total.fma(x, coefficient)
    return total


def _to_real(small: Int) -> Real:
    """An integer below 2⁵², written into the mantissa of 2⁵²."""
    return (small | (1023 + _MANTISSA) << _MANTISSA).as_double() - 2.0**_MANTISSA


def uniform(bits: Int) -> Real:
    """(k + ½)/2⁵² for the top 52 bits k: strictly between 0 and 1."""
    return (_to_real(bits >> 12) + 0.5) * 2.0**-_MANTISSA


def log(x: Real) -> Real:
    """ln x = e ln 2 + 2 artanh((m − 1)/(m + 1)) for a normal x = 2^e m, with √½ ≤ m < √2."""
    shifted = x.as_bits() + (_ONE - _SQRT_HALF)
    exponent = _to_real(shifted >> _MANTISSA) - 1023.0
    m = ((shifted & (1 << _MANTISSA) - 1) + _SQRT_HALF).as_double()
    s = (m - 1.0) / (m + 1.0)
    return exponent.fma(math.log(2), s * _polynomial(s * s, [2 / (2 * k + 1) for k in range(11)]))


def cos_sin_turns(turns: Real) -> tuple[Real, Real]:
    """(cos 2πu, sin 2πu) for 0 ≤ u ≤ 1, from the series at the half angle a = π(u − ½)."""
    a = (turns - 0.5) * math.pi
    cos = _polynomial(a * a, [(-1) ** k / math.factorial(2 * k) for k in range(12)])
    sin = _polynomial(a * a, [(-1) ** k / math.factorial(2 * k + 1) for k in range(12)]) * a
    return (sin - cos) * (sin + cos), sin * cos * -2.0


def binary_exponent(x: Real, limit: int) -> Int:
    """⌊log₂|x|⌋, held between 0 and `limit`."""
    biased = x.as_bits() >> _MANTISSA & 2047
    exponent = (biased < 1023).choose_int(Int.of(0, biased.lanes), biased - 1023)
    return (exponent < limit).choose_int(exponent, Int.of(limit, biased.lanes))


def inverse_power_of_two(exponent: Int) -> Real:
    """2^(−exponent)."""
    return (Int.of(_ONE, exponent.lanes) - (exponent << _MANTISSA)).as_double()
