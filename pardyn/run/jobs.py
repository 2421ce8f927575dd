"""What is recorded of each job that works on a run: where it ran, with what, and which settings it changed."""

import platform
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from pardyn._version import __version__
from pardyn.lattice.lattice import Lattice
from pardyn.run.records import Record
from pardyn.run.run_file import resolved_tables, resolved_text
from pardyn.run.schema import Measurements, RunFile
from pardyn.simd.target import processor, vector_bytes

_LIBRARIES = ("numpy", "numba", "llvmlite", "h5py", "mpi4py")


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """With the keys of `--set`."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}".lstrip("."))
    elif key in ("fermion", "hmc.level"):
        for number, table in enumerate(value):
            yield from _flattened(table, f"{key}.{table.get('name', number)}")
    else:
        yield key, value


def changes(old: Measurements, new: Measurements) -> dict[str, list[Any]]:
    """[old, new] for each key that differs."""
    before, after = (dict(_flattened(resolved_tables(run))) for run in (old, new))
    return {key: [before.get(key), after.get(key)] for key in before | after if before.get(key) != after.get(key)}


def job(run: RunFile, lattice: Lattice, trajectory: int, changed: dict[str, list[Any]]) -> Record:
    versions = {"pardyn": __version__, "python": platform.python_version()}
    versions |= {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {
        "trajectory": trajectory,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions | {"mpi": lattice.world.library},
        "machine": {
            "host": platform.node(),
            "system": f"{platform.system()} {platform.release()} {platform.machine()}",
            "processor": processor(),
            "vector_bits": 8 * vector_bytes(),
        },
        "ranks": lattice.grid.ranks,
        "threads": lattice.threads,
        "changes": changed,
        "run_file": resolved_text(run),
    }
