"""Aligned storage, kept for reuse: once a run has warmed up, a new field costs no allocation."""

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from pardyn.lattice.lattice import Space

_ALIGNMENT = 64
# NumPy asks for huge pages from 4 MB on. Smaller fields share slabs to get them too, which spares the TLB and fills the
# caches evenly. A gap between them keeps the same site of each from the same set of the cache.
_IN_SLABS, _SLAB, _GAP = range(1 << 17, 1 << 22), 1 << 25, 17 * _ALIGNMENT


class Block(NamedTuple):
    bytes: NDArray[np.uint8]
    address: int


def allocate(size: int) -> Block:
    """`size` zero bytes that start on a cache line."""
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return Block(raw[skip : skip + size], raw.ctypes.data + skip)


def carve(block: Block) -> Callable[[int], Block]:
    """A stand-in for `allocate` that gives out one part of the `block` after another."""
    used = 0

    def part(size: int) -> Block:
        nonlocal used
        start, used = used, used + size
        return Block(block.bytes[start:used], block.address + start)

    return part


def table(entries: NDArray[np.int64]) -> Block:
    """32-bit entries for a kernel to look up."""
    block = allocate(4 * entries.size)
    block.bytes.view(np.int32)[:] = entries.ravel()
    return block


class Pool:
    def __init__(self) -> None:
        self._free = defaultdict[int, list[Block]](list)
        self._part, self._left = carve(allocate(0)), 0

    def take(self, space: "Space") -> Block:
        """A block with arbitrary content."""
        free = self._free[space.bytes]
        return free.pop() if free else self._new(space.bytes)

    def _new(self, size: int) -> Block:
        if size not in _IN_SLABS:
            return allocate(size)
        if self._left < (room := size + _GAP + -size % _ALIGNMENT):
            self._part, self._left = carve(allocate(_SLAB)), _SLAB
        self._left -= room
        block = self._part(room)
        return Block(block.bytes[:size], block.address)

    def give_back(self, space: "Space", block: Block) -> None:
        self._free[space.bytes].append(block)
