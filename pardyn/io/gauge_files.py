"""Gauge files of any format, recognised by their content."""

import os
import warnings
from pathlib import Path
from typing import Protocol

from pardyn._errors import InputError
from pardyn.gauge.links import GaugeField
from pardyn.io import hdf5, nersc
from pardyn.io.storage import reading
from pardyn.lattice.grid import by, check_shape
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.world import World, world

AnyPath = str | os.PathLike[str]


class GaugeFile(Protocol):
    """A file whose header has been read and checked."""

    @property
    def path(self) -> Path: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def checksum(self) -> object: ...

    def read(self, lattice: Lattice) -> GaugeField: ...


def _open(path: Path) -> GaugeFile:
    with reading(path), path.open("rb") as file:
        start = file.read(64).lstrip()
    for magic, open_format in ((hdf5.MAGIC, hdf5.open_hdf5), (nersc.MAGIC, nersc.open_nersc)):
        if start.startswith(magic):
            opened: GaugeFile = open_format(path)
            break
    else:
        raise InputError(
            f"{path}: is no gauge file that pardyn reads. Give a NERSC file or one of pardyn's HDF5 files."
        )
    try:
        check_shape(opened.shape)
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
    if opened.checksum is None:
        warnings.warn(f"{path}: has no checksum, so damage may go unnoticed.", stacklevel=1)
    return opened


def open_gauge_file(path: AnyPath, ranks: World, shape: tuple[int, ...] | None = None) -> GaugeFile:
    """Rank 0 reads the header for all. If `shape` is given, the file must have it."""
    opened = ranks.on_root(lambda: _open(Path(path)))
    if shape is not None and opened.shape != shape:
        raise InputError(
            f"{path}: holds a {by(opened.shape)} lattice, not {by(shape)}. Use another file, or change the shape."
        )
    return opened


def read_links(path: AnyPath, lattice: Lattice | None = None) -> GaugeField:
    """The checked links of an HDF5 or NERSC file, on `lattice` or on a new one of the file's shape."""
    if lattice is not None:
        return open_gauge_file(path, lattice.world, lattice.shape).read(lattice)
    opened = open_gauge_file(path, world())
    return opened.read(Lattice(opened.shape))


def write_links(path: AnyPath, links: GaugeField) -> None:
    """Write an HDF5 gauge file, whole or not at all."""
    hdf5.write_hdf5(Path(path), links, hdf5.Notes())
