"""A thermalised gauge field for `tune` and `diagnose`, which only read what they are given."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from pardyn._errors import InputError, require_count
from pardyn.gauge.links import GaugeField
from pardyn.hmc.probe import Probe
from pardyn.io.read import read_file, read_links
from pardyn.io.storage import AnyPath
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.world import world
from pardyn.run.build import build_hmc, build_start
from pardyn.run.folder import Checkpoint, Folder
from pardyn.run.intervals import with_intervals_of, with_new_intervals
from pardyn.run.physics import physics_difference
from pardyn.run.plan import check_fits
from pardyn.run.schema import RunFile

Say = Callable[[str], None]
THERMALISATION = 30
_OTHER_SEED = 0x5EED << 32  # so that no random number of the run itself is used


class Origin(NamedTuple):
    """The `source` is a run's folder or a gauge file; without one, the run's own start."""

    source: AnyPath | None
    thermalisation: int | None
    ranks: Sequence[int] | None
    threads: int | None


def on_rank_zero(progress: Say | None) -> Say:
    return progress if progress and world().rank == 0 else lambda _: None


def equilibrium(run: RunFile, origin: Origin, say: Say) -> tuple[RunFile, GaugeField]:
    """The run to experiment with, and its links."""
    if run.hmc.algorithm == "r":
        raise InputError('hmc.algorithm: the R algorithm conserves no energy to go by. Use algorithm = "hmc".')
    require_count("thermalisation", origin.thermalisation or 0, 0)
    build_hmc(run)
    run, lattice = run.model_copy(deep=True), Lattice(run.lattice.shape, origin.ranks, origin.threads)
    check_fits(run, lattice.grid)
    run.hmc.seed ^= _OTHER_SEED
    if (source := origin.source) and lattice.world.on_root(Path(source).is_dir):
        checkpoint = lattice.world.on_root(lambda: _checkpoint(Folder(Path(source)), run))
        run, links = with_intervals_of(checkpoint.run, run), read_file(checkpoint.file, lattice)
        missing = max(THERMALISATION - checkpoint.trajectory, 0)
    else:
        links = read_links(source, lattice) if source else build_start(run.hmc, lattice)
        run, missing = with_new_intervals(run, links), 0 if source or run.hmc.starts_from_file else THERMALISATION
    if count := missing if origin.thermalisation is None else origin.thermalisation:
        say(f"thermalising for {count} trajectories")
        hmc = build_hmc(run, level=[], force_tolerance=1e-4, force_approximation=1e-4, action_tolerance=1e-6)
        forces = [force for level in hmc.levels for force in level.forces]
        Probe(forces, links, run.hmc.length, run.hmc.seed ^ 1).thermalise(count)
    return run, links


def _checkpoint(folder: Folder, run: RunFile) -> Checkpoint:
    if not (checkpoints := folder.checkpoints()):
        raise InputError(f"--from {folder.path}: has no {folder.checkpoint.name}. Give a run's folder or a gauge file.")
    if difference := physics_difference(checkpoints[0].run, with_intervals_of(checkpoints[0].run, run)):
        raise InputError(
            f"--from {folder.path}: holds a run with other physics: {difference}. Give that run's own run file; or "
            "name its checkpoint itself, with --thermalisation."
        )
    return checkpoints[0]
