"""The checksums of gauge files. Each rank takes its own sites, in any order."""

import zlib
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pardyn.lattice.lattice import Lattice
from pardyn.lattice.layout import Integers

_MODULI = (29, 31)


def hexadecimal(*words: int) -> str:
    return " ".join(f"{word:08x}" for word in words)


class Checksum(ABC):
    WORDS: ClassVar[int] = 2
    _COMBINE: ClassVar[np.ufunc] = np.bitwise_xor

    def __init__(self) -> None:
        self._words = np.zeros(self.WORDS, np.uint32)

    @abstractmethod
    def _of(self, records: NDArray[Any], places: Integers) -> list[int]: ...

    def add(self, records: NDArray[Any], places: Integers) -> None:
        """Some sites' `records` [site, real], as they are in the file."""
        self._words = self._COMBINE(self._words, np.array(self._of(records, places), np.uint32))

    def total(self, lattice: Lattice) -> str:
        shares = lattice.world.gather_all(self._words * (not lattice.repeats_another_rank))
        return hexadecimal(*self._COMBINE.reduce(shares, dtype=np.uint32))


def _words(records: NDArray[Any]) -> NDArray[np.uint32]:
    return records.view(records.dtype.str[0] + "u4")


def _rotated_xor(words: NDArray[Any], shifts: NDArray[Any]) -> int:
    """The XOR of 32-bit words, each rotated left."""
    wide = int(np.bitwise_xor.reduce(words.astype(np.uint64) << shifts, axis=None))
    return (wide ^ wide >> 32) & 0xFFFFFFFF


class ScidacChecksum(Checksum):
    """The XOR over sites n of their CRC-32, rotated left by n mod 29; and the same with n mod 31."""

    def _of(self, records: NDArray[Any], places: Integers) -> list[int]:
        crcs = np.fromiter(map(zlib.crc32, records.view(f"V{records[0].nbytes}").ravel().tolist()), np.uint32)
        return [_rotated_xor(crcs, (places % modulus).astype(np.uint8)) for modulus in _MODULI]


class MilcChecksum(Checksum):
    """The XOR over the 32-bit words i, rotated left by i mod 29; and the same with i mod 31."""

    def _of(self, records: NDArray[Any], places: Integers) -> list[int]:
        words = _words(records)
        shifts = ((np.arange(m * words.shape[1]).reshape(m, -1) % m).astype(np.uint8)[places % m] for m in _MODULI)
        return [_rotated_xor(words, shift) for shift in shifts]


class NerscChecksum(Checksum):
    """The sum of all 32-bit words, modulo 2³²."""

    WORDS, _COMBINE = 1, np.add

    def _of(self, records: NDArray[Any], places: Integers) -> list[int]:
        return [int(_words(records).sum(dtype=np.uint32))]


class NoChecksum(Checksum):
    WORDS = 0

    def _of(self, records: NDArray[Any], places: Integers) -> list[int]:
        return []
