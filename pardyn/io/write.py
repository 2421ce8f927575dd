"""Writing gauge files: as a draft that is checked and renamed, so that there is always the old file or the new."""

import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

from pardyn._errors import InputError
from pardyn.gauge.links import GaugeField
from pardyn.gauge.traces import TRACES
from pardyn.io.checksum import hexadecimal
from pardyn.io.draft import Draft
from pardyn.io.format import Contents, Notes
from pardyn.io.formats import Variant, variant
from pardyn.io.formats.hdf5 import slab_of
from pardyn.io.read import open_gauge_file
from pardyn.io.storage import AnyPath, check_target, publish, remove_abandoned_drafts
from pardyn.lattice.field import Field
from pardyn.lattice.world import World


def as_stored(links: GaugeField, form: Variant, in_place: bool = False) -> GaugeField:
    """The links that a reader will get, as the header must describe those."""
    if form.encoding.bits == 64 or not form.format.traces:
        return links
    stored = links if in_place else links.copy()
    stored.round_to_single()
    if form.encoding.rows == 2:
        stored.complete_third_rows()
    return stored


def write_file(
    path: Path,
    links: GaugeField,
    form: Variant,
    notes: Notes,
    momenta: Field | None = None,
    previous: Path | None = None,
) -> None:
    """`links` are `as_stored`, and only HDF5 holds `momenta`. The file that was there becomes `previous`."""
    ranks = links.lattice.world
    draft = Draft(path, ranks)
    try:
        _fill(draft, links, form, notes, momenta)
        try:
            open_gauge_file(draft.path, ranks, links.lattice.shape)
        except InputError:
            raise draft.unreadable() from None
        ranks.on_root(partial(publish, draft.path, path, previous))
    except BaseException:
        with suppress(OSError):
            draft.path.unlink()
        raise


def _fill(draft: Draft, links: GaugeField, form: Variant, notes: Notes, momenta: Field | None) -> None:
    (kind, encoding), lattice = form, links.lattice
    traces = {name: TRACES[name](links) for name in kind.traces}
    checksums = dict.fromkeys(["links", *["momenta"] * bool(momenta)], hexadecimal(*[0] * kind.checksum.WORDS))
    frame = partial(kind.frame, Contents(lattice.shape, encoding, traces, notes, checksums, lattice.time_boundary))
    offsets = lattice.world.on_root(frame).offsets
    checksums["links"] = kind.write(draft, offsets["links"], encoding, links)
    if momenta:
        slab = slab_of("momenta", draft.path, offsets["momenta"], lattice)
        checksums["momenta"] = slab.write(momenta.read_sites, draft)
    draft.finish(lattice.world.on_root(frame).pieces)


def warn_of_readers(form: Variant) -> None:
    if readers := form.format.fails_in(form.encoding):
        warnings.warn(f"{readers}.", stacklevel=3)


def prepare_target(path: Path, form: Variant, ranks: World) -> None:
    """For a file that the user names."""
    ranks.on_root(partial(check_target, path))
    ranks.on_root(partial(remove_abandoned_drafts, path))
    warn_of_readers(form)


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
    prepare_target(Path(path), form, links.lattice.world)
    write_file(Path(path), as_stored(links, form), form, Notes())
