"""Measuring on stored configurations, with results that outlive an interruption."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from pardyn._errors import InputError
from pardyn.io.format import GaugeFile
from pardyn.io.formats import FORMATS, format_named_by
from pardyn.io.read import read_file
from pardyn.io.storage import reading, write_text
from pardyn.lattice.world import world
from pardyn.run.folder import Folder
from pardyn.run.gauge_files import Reader
from pardyn.run.jobs import changes
from pardyn.run.observe import observe
from pardyn.run.plan import check_slices
from pardyn.run.records import Record
from pardyn.run.run_file import read_stored_measurements, resolved_text
from pardyn.run.schema import Measurements

_SAMPLE = 1 << 12
_ORIGIN = ("file", "trajectory", "fingerprint")


def _is_gauge_file(path: Path) -> bool:
    """By its content; or by its name, so that a damaged one is refused and not passed over."""
    if path.name.startswith(".") or not path.is_file():
        return False
    with reading(path), path.open("rb") as file:
        start = file.read(64)
    return bool(format_named_by(path)) or any(kind.recognises(start) for kind in FORMATS.values())


def _in_counting_order(path: Path) -> list[str | int]:
    return [int(part) if k % 2 else part for k, part in enumerate(re.split("([0-9]+)", path.name))]


def configurations(path: Path) -> list[Path]:
    """A file itself, the gauge files in a folder, or those that a run has kept."""
    if not path.is_dir():
        return [path]
    folder = run.configs if (run := Folder(path)).holds_a_run else path
    with reading(folder):
        found = sorted(filter(_is_gauge_file, folder.iterdir()), key=_in_counting_order)
    if not found:
        raise InputError(f"{folder}: holds no gauge files. Give a folder of configurations, or the files themselves.")
    return found


def _fingerprint(file: GaugeFile) -> str:
    """Tells a configuration from others wherever it is moved, without reading all of it."""
    with reading(file.path), file.path.open("rb") as stream:
        stream.seek(file.offset)
        return hashlib.blake2b(f"{file.path.name!a} {file.checksum}".encode() + stream.read(_SAMPLE)).hexdigest()[:16]


def _stored_results(folder: Folder, wanted: Measurements) -> dict[str, Record]:
    if folder.holds_a_run or (folder.measurements.path.exists() and not folder.settings.exists()):
        raise InputError(f"--out {folder.path}: holds a run's own results. Choose another folder, or one inside it.")
    records = folder.measurements.read()
    if records and (changed := changes(read_stored_measurements(folder.settings), wanted)):
        key, (old, new) = next(iter(changed.items()))
        raise InputError(
            f"--out {folder.path}: holds other measurements: {key} is {old} there and {new} now. "
            "Choose another folder, or put the value back."
        )
    folder.measurements.rewind()
    write_text(folder.settings, resolved_text(wanted))
    return {record.get("fingerprint", ""): record for record in records}


def _store(folder: Folder, record: Record) -> None:
    folder.measurements.append([record])
    folder.measurements.sync()


def survey(paths: Sequence[Path], wanted: Measurements, reader: Reader, out: Path | None) -> Iterator[Record]:
    """Every header and rank grid is checked first. What the folder `out` already holds is not measured again."""
    on_root = world().on_root
    files = [reader.open(found) for path in paths for found in on_root(partial(configurations, path))]
    for _, lattice in files:
        check_slices(wanted, lattice.grid)
    with ExitStack() as stack:
        if folder := Folder(out) if out else None:
            on_root(lambda: stack.enter_context(folder.lock()))
        done = on_root(partial(_stored_results, folder, wanted)) if folder else {}
        for file, lattice in files:
            fingerprint = on_root(partial(_fingerprint, file))
            if fingerprint not in done:
                done[fingerprint] = observe(read_file(file, lattice, reader.ignore_checksum), wanted)
                if folder:
                    origin = dict(zip(_ORIGIN, (str(file.path), file.notes.trajectory, fingerprint), strict=True))
                    on_root(partial(_store, folder, origin | done[fingerprint]))
            yield {"file": str(file.path)} | {
                key: done[fingerprint][key] for key in done[fingerprint] if key not in _ORIGIN
            }
