"""Measuring on stored configurations, with results that outlive an interruption."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from pardyn._errors import InputError
from pardyn.ensemble.folder import Folder
from pardyn.ensemble.gauge_files import Reader
from pardyn.ensemble.identity import disagreement
from pardyn.ensemble.names import counting_order
from pardyn.ensemble.origins import Origins
from pardyn.ensemble.plan import check_grid
from pardyn.ensemble.records import Record
from pardyn.io.format import GaugeFile, OtherKindError
from pardyn.io.formats import FORMATS, format_named_by
from pardyn.io.read import read_file
from pardyn.io.storage import reading
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.world import world
from pardyn.runfile.read import stored_measurements
from pardyn.runfile.run import Measuring


def _may_be_gauge_file(path: Path) -> bool:
    """By its content; or by its name, so that a damaged one is refused and not passed over."""
    with reading(path), path.open("rb") as file:
        start = file.read(64)
    return bool(format_named_by(path)) or any(kind.recognises(start) for kind in FORMATS.values())


def _listed(path: Path) -> dict[Path, bool] | None:
    """If `path` is a folder: its files or those that a run has kept, each with whether it may be a gauge file."""
    if not path.is_dir():
        return None
    folder = run.configs if (run := Folder(path)).holds_a_run else path
    with reading(folder):
        files = [file for file in folder.iterdir() if not file.name.startswith(".") and file.is_file()]
    return {file: _may_be_gauge_file(file) for file in sorted(files, key=lambda file: counting_order(file.name))}


def _opened(paths: Sequence[Path], reader: Reader, time_boundary: str | None) -> list[tuple[GaugeFile, Lattice]]:
    """A shell's pattern catches other files just as a folder does, but a file that is named alone is meant."""
    found, skipped = list[tuple[GaugeFile, Lattice]](), list[Path]()
    for path in paths:
        listed, before = world().on_root(partial(_listed, path)), len(found)
        for file, may_be in ({path: True} if listed is None else listed).items():
            try:
                found += [reader.open(file, time_boundary)] if may_be else []
                skipped += [] if may_be else [file]
            except OtherKindError:
                if listed is None and not found and path == paths[-1]:
                    raise
                skipped.append(file)
        if listed is not None and len(found) == before:
            raise InputError(f"{path}: holds no gauge files. Give a folder of configurations, or the files themselves.")
    if skipped := [file for file in skipped if file.with_suffix("") not in {one.path for one, _ in found}]:
        names = ", ".join(map(str, skipped[:3])) + f" and {len(skipped) - 3} more" * (len(skipped) > 3)
        warnings.warn(f"skipped what is no gauge field: {names}.", stacklevel=1)
    return found


def _stored_results(folder: Folder, wanted: Measuring, origins: Sequence[Record]) -> dict[str, Record]:
    """By fingerprint, and with what is known by now of their origin."""
    if folder.holds_a_run or (folder.measurements.path.exists() and not folder.settings.exists()):
        raise InputError(f"--out {folder.path}: holds a run's own results. Choose another folder, or one inside it.")
    stored = folder.measurements.read()
    if stored and (changed := stored_measurements(folder.settings).description.changes_to(wanted.description)):
        key, (old, new) = next(iter(changed.items()))
        raise InputError(
            f"--out {folder.path}: holds other measurements: {key} is {old} there and {new} now. "
            "Choose another folder, or put the value back."
        )
    latest = _best(origins)
    records = [_updated(record, latest.get(record.get("fingerprint", ""))) for record in Origins().completed(stored)]
    _check_one_ensemble(folder, [*records, *origins])
    folder.measurements.rewind(folder.keep)
    if records != stored:
        folder.measurements.replace(records)
    folder.write_settings(wanted.description.text)
    return {record.get("fingerprint", ""): record for record in records}


def _best(origins: Sequence[Record]) -> dict[str, Record]:
    """Of the copies of a file, that in its run's folder knows the most."""
    order = sorted(origins, key=lambda origin: (not origin["replica"].endswith("/"), origin["warm_up"], origin["file"]))
    return {origin["fingerprint"]: origin for origin in order}


def _updated(record: Record, origin: Record | None) -> Record:
    """A run's thermalisation may have been raised since. A copy of a file elsewhere knows no better than the first."""
    if origin and ("replica" not in record or record["file"] == origin["file"] or record["replica"].endswith("/")):
        return record | origin
    return record


def _check_one_ensemble(folder: Folder, records: Sequence[Record]) -> None:
    if difference := disagreement((record.get("file", ""), record.get("ensemble", "")) for record in records):
        raise InputError(
            f"--out {folder.path}: would mix two ensembles, as {difference}. Give each a folder of its own. If only "
            "their labels differ, give all one name with --ensemble."
        )


def _store(folder: Folder, record: Record) -> None:
    folder.append_measurement(record)
    folder.measurements.sync()


def measure_files(
    paths: Sequence[Path], wanted: Measuring, reader: Reader, out: Path | None, origin_of: Origins
) -> Iterator[Record]:
    """Every header and rank grid is checked first. What the folder `out` already holds is not measured again."""
    on_root, files = world().on_root, _opened(paths, reader, wanted.time_boundary)
    for _, lattice in files:
        check_grid(wanted, lattice.grid)
        wanted.check(lattice.shape, lattice.is_open)
    origins = on_root(lambda: [origin_of(file) for file, _ in files])
    best = _best(origins)
    with ExitStack() as stack:
        if folder := Folder(out) if out else None:
            _check_one_ensemble(folder, origins)
            on_root(lambda: stack.enter_context(folder.lock()))
        done = on_root(partial(_stored_results, folder, wanted, origins)) if folder else {}
        for (file, lattice), origin in zip(files, origins, strict=True):
            if (fingerprint := origin["fingerprint"]) not in done:
                done[fingerprint] = wanted.survey(read_file(file, lattice, reader.ignore_checksum, may_cut=True))
                if folder:
                    on_root(partial(_store, folder, best[fingerprint] | done[fingerprint]))
            yield {"file": origin["file"]} | done[fingerprint] | origin
