"""Global sums that are exact, and so independent of the order of their terms.

A double is an integer multiple of 2⁻¹⁰⁷⁵. Each term is cut at fixed binary places into 32-bit limbs, limbs are added as
integers, locally and then in one allreduce, and only the total is rounded.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardyn.lattice.world import World

_LIMBS = 68  # 2098 bits of range, room for carries, and last a count of the terms that are not finite
_BLOCK = 1024  # terms that stay in the first-level cache while their limbs are cut


def _to_limbs(terms: NDArray[np.int64], unused_bits: int, limbs: NDArray[np.int64]) -> None:
    """Add up doubles, given as bit patterns, whose lowest `unused_bits` are zero. The inner loops vectorise."""
    limbs[:] = 0
    for start in range(0, len(terms), _BLOCK):
        block = terms[start : start + _BLOCK]
        top, bottom = 0, 2047
        for i in range(len(block)):
            exponent = block[i] >> 52 & 2047
            top = max(top, exponent)
            bottom = min(bottom, exponent if block[i] << 1 else 2047)
        if top == 2047:
            limbs[-1] += 1
            continue
        for limb in range((bottom + unused_bits) // 32, (top + 53) // 32 + 1):
            total = 0
            for i in range(len(block)):
                exponent = block[i] >> 52 & 2047
                mantissa = block[i] & (1 << 52) - 1 | min(exponent, 1) << 52
                shift = max(exponent, 1) - 32 * limb
                piece = (mantissa << min(max(shift, 0), 32) >> min(max(-shift, 0), 63)) & 0xFFFFFFFF
                total += -piece if block[i] < 0 else piece
            limbs[limb] += total
    for limb in range(_LIMBS - 2):  # carry, so that the sum over ranks cannot overflow
        limbs[limb + 1] += limbs[limb] >> 32
        limbs[limb] &= 0xFFFFFFFF


def _from_limbs(limbs: NDArray[np.int64]) -> float:
    """The total, to within one rounding. It depends on the total alone, not on how the limbs share it."""
    if limbs[-1]:
        return math.nan
    carry = 0
    for limb in range(_LIMBS - 1):
        carry = (carry + limbs[limb]) >> 32
    sign = -1 if carry < 0 else 1
    carry, total = 0, 0.0
    for limb in range(_LIMBS - 1):
        carry += sign * limbs[limb]
        if carry & 0xFFFFFFFF:
            total += math.ldexp(float(carry & 0xFFFFFFFF), 32 * limb - 1075)
        carry >>= 32
    return sign * total


@cache
def _compiled() -> tuple[Callable[..., None], Callable[..., float]]:
    from pardyn.simd.native import compile_function

    to_limbs = compile_function(_to_limbs, "void(int64[::1], int64, int64[::1])")
    return to_limbs, compile_function(_from_limbs, "float64(int64[::1])")


class Sums:
    """The sums over all ranks of each of some arrays of doubles, whatever those hold when this is called.

    `bits` is 32 if the doubles were widened from single precision. A term that is not finite makes its sum NaN.
    """

    def __init__(self, world: World, terms: Sequence[NDArray[Any]], bits: int = 64) -> None:
        self._world, self._unused_bits = world, 53 - 24 if bits == 32 else 0
        self._limbs = np.zeros((len(terms), _LIMBS), np.int64)
        self._rows = [(row.view(np.int64), limbs) for row, limbs in zip(terms, self._limbs, strict=True)]
        self._to_limbs, self._from_limbs = _compiled()

    def __call__(self) -> list[float]:
        for terms, limbs in self._rows:
            self._to_limbs(terms, self._unused_bits, limbs)
        self._world.add_up(self._limbs)
        return [self._from_limbs(limbs) for _, limbs in self._rows]
