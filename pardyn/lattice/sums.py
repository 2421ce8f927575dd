"""Global sums that are exact, and so independent of the order of their terms.

A double is an integer multiple of 2⁻¹⁰⁷⁵. Each term is cut at fixed binary places into 32-bit limbs, limbs are added as
integers, locally and then in one allreduce, and only the total is rounded.
"""

import ctypes
import math
from typing import Any

from pardyn.lattice.memory import allocate
from pardyn.lattice.world import World
from pardyn.simd.program import function_step

_LIMBS = 68  # 2098 bits of range, room for carries, and last a count of the terms that are not finite
_BLOCK = 1024  # terms that stay in the first-level cache while their limbs are cut


def _to_limbs(terms: Any, count: int, unused_bits: int, limbs: Any) -> None:
    """Add up doubles, given as bit patterns, whose lowest `unused_bits` are zero. The inner loops vectorise."""
    for limb in range(_LIMBS):
        limbs[limb] = 0
    for start in range(0, count, _BLOCK):
        stop = min(start + _BLOCK, count)
        top, bottom = 0, 2047
        for i in range(start, stop):
            exponent = terms[i] >> 52 & 2047
            top = max(top, exponent)
            bottom = min(bottom, exponent if terms[i] << 1 else 2047)
        if top == 2047:
            limbs[_LIMBS - 1] += 1
            continue
        for limb in range((bottom + unused_bits) // 32, (top + 53) // 32 + 1):
            total = 0
            for i in range(start, stop):
                exponent = terms[i] >> 52 & 2047
                mantissa = terms[i] & (1 << 52) - 1 | min(exponent, 1) << 52
                shift = max(exponent, 1) - 32 * limb
                piece = (mantissa << min(max(shift, 0), 32) >> min(max(-shift, 0), 63)) & 0xFFFFFFFF
                total += -piece if terms[i] < 0 else piece
            limbs[limb] += total
    for limb in range(_LIMBS - 2):  # carry, so that the sum over ranks cannot overflow
        limbs[limb + 1] += limbs[limb] >> 32
        limbs[limb] &= 0xFFFFFFFF


def _from_limbs(limbs: Any, result: Any) -> None:
    """The total, to within one unit in the last place. It does not depend on how the limbs share it."""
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
    result[0] = math.nan if limbs[_LIMBS - 1] else sign * total


class Sum:
    """Running its `steps` puts into `result.value` the sum over all ranks of the `count` doubles at address `terms`.

    `bits` is 32 if they were widened from single precision. A term that is not finite makes the sum NaN.
    """

    def __init__(self, world: World, terms: int, count: int, bits: int = 64) -> None:
        self.result, self._limbs = ctypes.c_double(), allocate(2 * 8 * _LIMBS)
        mine = self._limbs.address
        total = mine + 8 * _LIMBS if world.size > 1 else mine
        unused_bits = 53 - 24 if bits == 32 else 0
        self.steps = [
            function_step(
                _to_limbs, "void(CPointer(int64), int64, int64, CPointer(int64))", terms, count, unused_bits, mine
            ),
            *world.add_up(mine, total, _LIMBS),
            function_step(
                _from_limbs, "void(CPointer(int64), CPointer(float64))", total, ctypes.addressof(self.result)
            ),
        ]
