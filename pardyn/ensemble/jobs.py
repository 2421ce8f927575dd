"""What is recorded of each job that works on a run: where it ran, with what, and which settings it changed."""

import platform
import sys
from datetime import UTC, datetime

from pardyn._version import __version__
from pardyn.lattice.lattice import DOUBLE, Lattice
from pardyn.runfile.description import Changes
from pardyn.runfile.run import Run
from pardyn.simd.target import processor

_LIBRARIES = ("numpy", "numba", "llvmlite", "h5py", "mpi4py")


def job(run: Run, lattice: Lattice, trajectory: int, changed: Changes) -> dict[str, object]:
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
            "vector_bits": DOUBLE * lattice.layout(DOUBLE).lanes,
        },
        "ranks": lattice.grid.ranks,
        "threads": lattice.threads,
        "changes": changed,
        "run_file": run.description.text,
        "plugins": [plugin._asdict() for plugin in run.description.plugins],
    }
