"""Global sums that are exact, and so independent of the order of their terms.

A double is an integer multiple of 2⁻¹⁰⁷⁴. Each term is cut at fixed binary places into 40-bit limbs, limbs are added as
integers, locally and then in one allreduce, and only the total is rounded.
"""

import ctypes
import math
from collections.abc import Sequence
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


def _to_limbs(terms: Any, count: int, rows: int, limbs: Any) -> None:
    """Add up each of so many rows of doubles, which are used up. The inner loops vectorise.

    Adding 1.5 · 2⁵² units to a term rounds it to whole units, and leaves their number in the low bits of the sum.
    """
    for limb in range(rows * _LIMBS):
        limbs[limb] = 0
    for row in range(rows):
        first, end = row * _LIMBS, (row + 1) * count
        for start in range(row * count, end, _BLOCK):
            stop = min(start + _BLOCK, end)
            left: Any = 0
            for i in range(start, stop):
                left = max(left, np.float64(terms[i]).view(np.int64) >> 52 & 2047)
            if left >= _TOO_LARGE:
                limbs[first + _LIMBS - 1] += 1
                continue
            for limb in range((left + 51) // _BITS, -1, -1):
                offset_bits = (_BITS * limb + 1) << 52 | 1 << 51
                offset, units, left = np.int64(offset_bits).view(np.float64), np.int64(0), 0
                for i in range(start, stop):
                    rounded = terms[i] + offset
                    terms[i] -= rounded - offset
                    units += np.float64(rounded).view(np.int64) - offset_bits
                    left |= np.float64(terms[i]).view(np.int64)
                limbs[first + limb] += units & _MASK
                limbs[first + limb + 1] += units >> _BITS
                if not left << 1:
                    break
        for limb in range(first, first + _LIMBS - 2):  # carry, so that the sum over ranks cannot overflow
            limbs[limb + 1] += limbs[limb] >> _BITS
            limbs[limb] &= _MASK


def _from_limbs(limbs: Any, rows: int, results: Any) -> None:
    """Each total, to within one unit in the last place. It does not depend on how the limbs share it."""
    for row in range(rows):
        first, carry = row * _LIMBS, 0
        for limb in range(_LIMBS - 1):
            carry = (carry + limbs[first + limb]) >> _BITS
        sign = -1 if carry < 0 else 1
        carry, total = 0, 0.0
        for limb in range(_LIMBS - 1):
            carry += sign * limbs[first + limb]
            if carry & _MASK:
                total += math.ldexp(float(carry & _MASK), _BITS * limb - 1074)
            carry >>= _BITS
        results[row] = math.nan if limbs[first + _LIMBS - 1] else sign * total


class Sums:
    """Running its `steps` puts into `results` sums over all ranks, with one message for them all.

    Each of the `parts` is the address of so many `rows` of doubles, and the length of a row. Each row has a sum, and is
    overwritten. A term that is not finite, or nears 10³⁰³, makes its sum NaN.

    In place of the `steps`, those that `begin` and `end` it may have other work between them, which hides the message.
    """

    def __init__(self, world: World, parts: Sequence[tuple[int, int]], rows: int = 1) -> None:
        count, size = len(parts) * rows, 8 * _LIMBS * rows
        self.results, self._limbs = (ctypes.c_double * count)(), allocate(2 * size * len(parts))
        mine = self._limbs.address
        total = mine + size * len(parts) if world.size > 1 else mine
        cutting = "void(CPointer(float64), int64, int64, CPointer(int64))"
        joining = "void(CPointer(int64), int64, CPointer(float64))"
        cut = [function_step(_to_limbs, cutting, *part, rows, mine + k * size) for k, part in enumerate(parts)]
        join = function_step(_from_limbs, joining, total, count, ctypes.addressof(self.results))
        self._message = world.add_up_meanwhile(mine, total, _LIMBS * count)
        self.steps = [*cut, *world.add_up(mine, total, _LIMBS * count), join]
        self.begin, self.end = [*cut, *self._message.start], [*self._message.wait, join]


class Sum(Sums):
    """One, of the `count` doubles at the address `terms`, into `result.value`."""

    def __init__(self, world: World, terms: int, count: int) -> None:
        super().__init__(world, [(terms, count)])
        self.result = ctypes.c_double.from_buffer(self.results)
