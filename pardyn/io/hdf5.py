"""pardyn's own gauge files: checkpoints and saved configurations. `docs/files.md` describes the format.

h5py from PyPI has no MPI. Rank 0 therefore makes a contiguous dataset, and all ranks write at its offset in the file.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from pardyn._errors import InputError, RunError
from pardyn._version import __version__
from pardyn.gauge.links import GaugeField, link_space
from pardyn.io.checksum import scidac_checksum
from pardyn.io.slab import read_slab, write_slab
from pardyn.io.storage import draft_of, publish, writing
from pardyn.lattice.lattice import Lattice

MAGIC = b"\x89HDF\r\n\x1a\n"
FORMAT, FORMAT_VERSION = "pardyn", 1
_DTYPE, _SITE = np.dtype("<c16"), (4, 3, 3)
_SITE_BYTES = 4 * 9 * _DTYPE.itemsize


@dataclass(frozen=True)
class Hdf5File:
    path: Path
    shape: tuple[int, ...]
    offset: int
    checksum: str
    trajectory: int
    run_file: str

    def read(self, lattice: Lattice) -> GaugeField:
        """The links exactly as they were stored."""
        slab = read_slab(self.path, self.offset, lattice, _SITE_BYTES)
        if (found := scidac_checksum(lattice, slab)) != self.checksum:
            raise InputError(
                f"{self.path}: the links have the checksum {found}, but the file says {self.checksum}. "
                "It is damaged: replace it with a good copy."
            )
        links = GaugeField(link_space(lattice))
        links.write(slab.view("<f8"))
        return links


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
            links = file["links"]
            shape, offset = links.shape[3::-1], links.id.get_offset()
            if links.dtype != _DTYPE or links.shape[4:] != _SITE or offset is None:
                raise InputError(
                    f"{path}: `links` is not a contiguous array of complex doubles. "
                    "If the file was compressed, undo that with `h5repack -l CONTI`."
                )
            return Hdf5File(
                path, shape, offset, str(notes["checksum"]), int(notes["trajectory"]), str(notes["run_file"])
            )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: is damaged or cut short ({error}). Replace it with a good copy.") from None


def write_hdf5(path: Path, links: GaugeField, trajectory: int = 0, run_file: str = "") -> None:
    """Write a draft and rename it: whenever the job dies, `path` is the old file or the whole new one."""
    lattice, draft = links.lattice, draft_of(path)
    slab = links.local_array().astype(_DTYPE, copy=False).view(np.uint8).reshape(-1, _SITE_BYTES)
    notes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "pardyn_version": __version__,
        "checksum": scidac_checksum(lattice, slab),
        "trajectory": trajectory,
        "run_file": run_file,
    }

    def create() -> int:
        with writing(path), h5py.File(draft, "w", locking=False) as file:
            file.attrs.update(notes)
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            shape = (*lattice.shape[::-1], *_SITE)
            return int(file.create_dataset("links", shape, _DTYPE, dcpl=properties, fill_time="never").id.get_offset())

    def rename() -> None:
        with writing(path):
            publish(path)

    try:
        write_slab(draft, lattice.world.on_root(create), lattice, slab)
        lattice.world.on_root(rename)
    except RunError:
        with suppress(OSError):
            draft.unlink()
        raise
