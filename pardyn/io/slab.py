"""A rank's own part of an array [t, z, y, x, bytes of a site] that lies at some offset in a file.

Each rank uses plain reads and writes, so neither MPI-IO nor file locks are needed and no rank holds a global field.
"""

import os
from collections.abc import Iterator
from math import prod
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pardyn._errors import InputError
from pardyn.io.storage import reading, writing
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.layout import Integers, site_number

Slab = NDArray[np.uint8]  # [local site, byte]


def site_numbers(lattice: Lattice) -> Integers:
    """The place in the file of each of this rank's sites."""
    local = np.indices(lattice.grid.local_shape[::-1]).reshape(4, -1).T[:, ::-1]
    return site_number(local + np.array(lattice.origin), lattice.shape)


def _runs(lattice: Lattice, slab: Slab, offset: int) -> Iterator[tuple[int, memoryview]]:
    """The pieces of `slab` that are contiguous in the file, with their positions."""
    first_split = next((axis for axis in range(4) if lattice.grid.ranks[axis] > 1), 3)
    sites = prod(lattice.grid.local_shape[: first_split + 1])
    for start, run in zip(site_numbers(lattice)[::sites], slab.reshape(len(slab) // sites, -1), strict=True):
        yield offset + int(start) * slab.shape[1], run.data


def read_slab(path: Path, offset: int, lattice: Lattice, site_bytes: int) -> Slab:
    def read() -> Slab:
        slab = np.empty((lattice.grid.local_volume, site_bytes), np.uint8)
        with reading(path), path.open("rb") as file:
            for position, run in _runs(lattice, slab, offset):
                file.seek(position)
                if file.readinto(run) != len(run):
                    raise InputError(f"{path}: ends before its links do. Copy the file again.")
        return slab

    return lattice.world.on_all(read)


def write_slab(path: Path, offset: int, lattice: Lattice, slab: Slab) -> None:
    """Write into an existing file. On return every rank's part is on disk."""

    def write() -> None:
        if lattice.repeats_another_rank:
            return
        with writing(path), path.open("r+b") as file:
            for position, run in _runs(lattice, slab, offset):
                file.seek(position)
                file.write(run)
            file.flush()
            os.fsync(file.fileno())

    lattice.world.on_all(write)
