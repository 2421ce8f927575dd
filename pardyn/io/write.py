"""Writing gauge files: as a draft that is renamed, so that whenever a job dies there is the old file or the new."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from pardyn._errors import InputError, RunError
from pardyn.gauge.links import GaugeField
from pardyn.gauge.traces import TRACES
from pardyn.io.checksum import hexadecimal
from pardyn.io.format import Contents, Notes
from pardyn.io.formats import Variant, variant
from pardyn.io.hdf5 import slab_of
from pardyn.io.read import mismatch, open_gauge_file
from pardyn.io.storage import AnyPath, check_target, draft_of, forget_cached, publish, writing
from pardyn.lattice.field import Field
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.world import World


@contextmanager
def drafting(path: Path, ranks: World, previous: Path | None = None) -> Iterator[None]:
    """Around the writing of `path`'s draft, which then replaces it. The file that was there becomes `previous`."""
    try:
        yield
        ranks.on_root(partial(publish, path, previous))
    except BaseException:
        with suppress(OSError):
            draft_of(path).unlink()
        raise


def as_stored(links: GaugeField, form: Variant, in_place: bool = False) -> GaugeField:
    """The links that a reader will get, as the header must describe those."""
    if form.encoding.bits == 64 or not form.format.traces:
        return links
    stored = links if in_place else links.copy()
    stored.round_to_single()
    if form.encoding.rows == 2:
        stored.complete_third_rows()
    return stored


def write_draft(path: Path, links: GaugeField, form: Variant, notes: Notes, momenta: Field | None = None) -> None:
    """`links` are `as_stored`. Only HDF5 holds `momenta`."""
    (kind, encoding), lattice, draft = form, links.lattice, draft_of(path)
    traces = {name: TRACES[name](links) for name in kind.traces}
    checksums = dict.fromkeys(["links", *["momenta"] * bool(momenta)], hexadecimal(*[0] * kind.checksum.WORDS))
    contents = Contents(lattice.shape, encoding, traces, notes, checksums)

    def write_frame(mode: str) -> dict[str, int]:
        frame = kind.frame(contents)
        with writing(path), draft.open(mode) as file:
            for position, piece in frame.pieces.items():
                file.seek(position)
                file.write(piece)
            file.flush()
            os.fsync(file.fileno())
        return frame.offsets

    offsets = lattice.world.on_root(partial(write_frame, "wb"))
    checksums["links"] = kind.write(draft, path, offsets["links"], encoding, links)
    if momenta:
        checksums["momenta"] = slab_of("momenta", draft, offsets["momenta"], lattice).write(momenta.read_sites, path)
    lattice.world.on_root(partial(write_frame, "r+b"))


def verify_draft(path: Path, lattice: Lattice) -> None:
    """Read an HDF5 draft back, from the disk where the system allows it."""
    draft = draft_of(path)
    forget_cached(draft)
    try:
        file = open_gauge_file(draft, lattice.world, lattice.shape)
        for name, (offset, stated) in {"links": (file.offset, file.checksum), **file.extras}.items():
            if (found := slab_of(name, draft, offset, lattice).read()) != stated:
                raise mismatch(draft, name, found, stated)
    except InputError:
        raise RunError(f"{path}: the new file does not read back as it was written. Check the file system.") from None


def write_file(path: Path, links: GaugeField, form: Variant, notes: Notes) -> None:
    with drafting(path, links.lattice.world):
        write_draft(path, links, form, notes)


def write_links(
    path: AnyPath,
    links: GaugeField,
    format: str = "hdf5",
    *,
    precision: str | None = None,
    rows: int | None = None,
    byte_order: str | None = None,
) -> None:
    """Write a gauge file, whole or not at all."""
    form = variant(format, precision, rows, byte_order)
    links.lattice.world.on_root(partial(check_target, Path(path)))
    write_file(Path(path), as_stored(links, form), form, Notes())
