"""Global sums that are exact, and so independent of the order of their terms.

A double is an integer multiple of 2⁻¹⁰⁷⁴. Each term is cut at fixed binary places into 40-bit limbs, limbs are added as
integers, locally and then in one allreduce, and only the total is rounded.
"""

import ctypes
import math
from typing import Any

import numpy as np

from pardyn.lattice.memory import allocate
from pardyn.lattice.world import World
from pardyn.simd.program import function_step

_BITS = 40
_MASK = (1 << _BITS) - 1
_LIMBS = 54  # 2080 bits of range, room for carries, and last a count of the terms that are out of range
_TOO_LARGE = 2029  # the biased exponent of the first number whose highest limb has no `offset`
_BLOCK = 1024  # terms that stay in the first-level cache while their limbs are cut


def _to_limbs(terms: Any, count: int, limbs: Any) -> None:
    """Add up doubles, which are used up. The inner loops vectorise.

    Adding 1.5 · 2⁵² units to a term rounds it to whole units, and leaves their number in the low bits of the sum.
    """
    for limb in range(_LIMBS):
        limbs[limb] = 0
    for start in range(0, count, _BLOCK):
        stop = min(start + _BLOCK, count)
        left: Any = 0
        for i in range(start, stop):
            left = max(left, np.float64(terms[i]).view(np.int64) >> 52 & 2047)
        if left >= _TOO_LARGE:
            limbs[_LIMBS - 1] += 1
            continue
        for limb in range((left + 51) // _BITS, -1, -1):
            offset_bits = (_BITS * limb + 1) << 52 | 1 << 51
            offset, units, left = np.int64(offset_bits).view(np.float64), np.int64(0), 0
            for i in range(start, stop):
                rounded = terms[i] + offset
                terms[i] -= rounded - offset
                units += np.float64(rounded).view(np.int64) - offset_bits
                left |= np.float64(terms[i]).view(np.int64)
            limbs[limb] += units & _MASK
            limbs[limb + 1] += units >> _BITS
            if not left << 1:
                break
    for limb in range(_LIMBS - 2):  # carry, so that the sum over ranks cannot overflow
        limbs[limb + 1] += limbs[limb] >> _BITS
        limbs[limb] &= _MASK


def _from_limbs(limbs: Any, result: Any) -> None:
    """The total, to within one unit in the last place. It does not depend on how the limbs share it."""
    carry = 0
    for limb in range(_LIMBS - 1):
        carry = (carry + limbs[limb]) >> _BITS
    sign = -1 if carry < 0 else 1
    carry, total = 0, 0.0
    for limb in range(_LIMBS - 1):
        carry += sign * limbs[limb]
        if carry & _MASK:
            total += math.ldexp(float(carry & _MASK), _BITS * limb - 1074)
        carry >>= _BITS
    result[0] = math.nan if limbs[_LIMBS - 1] else sign * total


class Sum:
    """Running its `steps` puts into `result.value` the sum over all ranks of the `count` doubles at address `terms`.

    They are overwritten. A term that is not finite, or nears 10³⁰³, makes the sum NaN.
    """

    def __init__(self, world: World, terms: int, count: int) -> None:
        self.result, self._limbs = ctypes.c_double(), allocate(2 * 8 * _LIMBS)
        mine = self._limbs.address
        total = mine + 8 * _LIMBS if world.size > 1 else mine
        self.steps = [
            function_step(_to_limbs, "void(CPointer(float64), int64, CPointer(int64))", terms, count, mine),
            *world.add_up(mine, total, _LIMBS),
            function_step(
                _from_limbs, "void(CPointer(int64), CPointer(float64))", total, ctypes.addressof(self.result)
            ),
        ]
