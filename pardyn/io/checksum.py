"""Checksums of a file's links, from the part that each rank holds."""

import zlib

import numpy as np

from pardyn.io.slab import Slab, site_numbers
from pardyn.lattice.lattice import Lattice


def _shares(lattice: Lattice, *mine: int) -> list[tuple[int, ...]]:
    return [share for share in lattice.world.gather_all(() if lattice.repeats_another_rank else mine) if share]


def scidac_checksum(lattice: Lattice, slab: Slab) -> str:
    """Each site's CRC-32, rotated left by its number mod 29 and mod 31; the XOR of each, in hexadecimal."""
    crcs = np.fromiter(map(zlib.crc32, slab), np.uint64, len(slab))
    numbers = site_numbers(lattice).astype(np.uint64)
    shifted = (int(np.bitwise_xor.reduce(crcs << numbers % np.uint64(modulus))) for modulus in (29, 31))
    shares = _shares(lattice, *((word ^ word >> 32) & 0xFFFFFFFF for word in shifted))
    return " ".join(f"{word:08x}" for word in np.bitwise_xor.reduce(shares))


def word_sum(lattice: Lattice, slab: Slab, byte_order: str) -> int:
    """The sum of all 32-bit words, modulo 2³²."""
    mine = int(slab.view(f"{byte_order}u4").sum(dtype=np.uint32))
    return sum(share for (share,) in _shares(lattice, mine)) % 2**32
