"""pardyn's own gauge files: checkpoints and saved configurations. `docs/files.md` describes the format.

h5py from PyPI has no MPI. Rank 0 therefore makes a contiguous dataset, and all ranks write at its offset in the file.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import h5py
import numpy as np

from pardyn._errors import InputError, RunError
from pardyn._version import __version__
from pardyn.gauge.links import GaugeField, algebra_space, link_space
from pardyn.io.checksum import scidac_checksum
from pardyn.io.slab import read_slab, write_slab
from pardyn.io.storage import draft_of, publish, writing
from pardyn.lattice.field import Field
from pardyn.lattice.lattice import Lattice, Space

F = TypeVar("F", bound=Field)
MAGIC = b"\x89HDF\r\n\x1a\n"
FORMAT, FORMAT_VERSION = "pardyn", 1


class _Dataset(NamedTuple):
    """How a field is stored: the type and shape of a site's values, and the attribute with their checksum."""

    dtype: str
    site: tuple[int, ...]
    checksum: str
    space: Callable[[Lattice], Space]


_DATASETS = {
    "links": _Dataset("<c16", (4, 3, 3), "checksum", link_space),
    "momenta": _Dataset("<f8", (4, 8), "momenta_checksum", algebra_space),
}


@dataclass(frozen=True)
class Notes:
    """What a run stores beside its fields. `spectral_ranges` is JSON."""

    trajectory: int = 0
    run_file: str = ""
    spectral_ranges: str = "{}"


@dataclass(frozen=True)
class Hdf5File:
    path: Path
    shape: tuple[int, ...]
    datasets: dict[str, tuple[int, str]]  # offset and checksum
    notes: Notes

    @property
    def checksum(self) -> str:
        return self.datasets["links"][1]

    def read(self, lattice: Lattice) -> GaugeField:
        """The links exactly as they were stored."""
        return self._read("links", GaugeField, lattice)

    def read_momenta(self, lattice: Lattice) -> Field | None:
        return self._read("momenta", Field, lattice) if "momenta" in self.datasets else None

    def _read(self, name: str, kind: type[F], lattice: Lattice) -> F:
        field, (offset, checksum) = kind(_DATASETS[name].space(lattice)), self.datasets[name]
        slab = read_slab(self.path, offset, lattice, 8 * field.space.reals)
        if (found := scidac_checksum(lattice, slab)) != checksum:
            raise InputError(
                f"{self.path}: the {name} have the checksum {found}, but the file says {checksum}. "
                "It is damaged: replace it with a good copy."
            )
        field.write(slab.view("<f8"))
        return field


def _locate(path: Path, file: h5py.File, name: str) -> tuple[int, str]:
    dataset, form = file[name], _DATASETS[name]
    offset = dataset.id.get_offset()
    if dataset.dtype != form.dtype or dataset.shape != (*file["links"].shape[:4], *form.site) or offset is None:
        raise InputError(
            f"{path}: `{name}` is not a contiguous array of doubles. "
            "If the file was compressed, undo that with `h5repack -l CONTI`."
        )
    return offset, str(file.attrs[form.checksum])


def open_hdf5(path: Path) -> Hdf5File:
    try:
        with h5py.File(path, "r", locking=False) as file:
            notes = dict(file.attrs)
            if notes.get("format") != FORMAT:
                raise InputError(
                    f"{path}: is an HDF5 file, but not one of pardyn's. Give a checkpoint or configuration."
                )
            if notes["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {notes['format_version']}, newer than this pardyn's "
                    f"{FORMAT_VERSION}. Upgrade pardyn."
                )
            datasets = {name: _locate(path, file, name) for name in _DATASETS if name == "links" or name in file}
            stored = Notes(int(notes["trajectory"]), str(notes["run_file"]), str(notes.get("spectral_ranges", "{}")))
            return Hdf5File(path, file["links"].shape[3::-1], datasets, stored)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: is damaged or cut short ({error}). Replace it with a good copy.") from None


def write_hdf5(path: Path, links: GaugeField, notes: Notes, momenta: Field | None = None) -> None:
    """Write a draft and rename it: whenever the job dies, `path` is the old file or the whole new one."""
    lattice, draft = links.lattice, draft_of(path)
    slabs = {
        name: field.read().astype("<f8", copy=False).view(np.uint8).reshape(lattice.grid.local_volume, -1)
        for name, field in (("links", links), ("momenta", momenta))
        if field
    }
    attributes = {"format": FORMAT, "format_version": FORMAT_VERSION, "pardyn_version": __version__, **vars(notes)}
    attributes |= {_DATASETS[name].checksum: scidac_checksum(lattice, slab) for name, slab in slabs.items()}

    def create() -> dict[str, int]:
        with writing(path), h5py.File(draft, "w", locking=False) as file:
            file.attrs.update(attributes)
            for name in slabs:
                properties, form = h5py.h5p.create(h5py.h5p.DATASET_CREATE), _DATASETS[name]
                properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                shape = (*lattice.shape[::-1], *form.site)
                file.create_dataset(name, shape, form.dtype, dcpl=properties, fill_time="never")
            return {name: file[name].id.get_offset() for name in slabs}

    def rename() -> None:
        with writing(path):
            publish(path)

    try:
        for name, offset in lattice.world.on_root(create).items():
            write_slab(draft, offset, lattice, slabs[name])
        lattice.world.on_root(rename)
    except RunError:
        with suppress(OSError):
            draft.unlink()
        raise
