"""The trajectory loop: begin or resume, update, record, checkpoint."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from time import perf_counter

from pardyn._errors import InputError, RunError
from pardyn.gauge.links import GaugeField
from pardyn.gauge.traces import plaquette
from pardyn.io.gauge_files import AnyPath, open_gauge_file
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.world import world
from pardyn.run.build import build_hmc, build_start
from pardyn.run.folder import Folder
from pardyn.run.observe import observe
from pardyn.run.plan import check_fits
from pardyn.run.records import Record
from pardyn.run.run_file import Settings, read_run_file, resolved_text
from pardyn.run.schema import RunFile

_WARM_UP_PASSES = 3
_SHORTEST_WARM_UP = 10  # trajectories, after a cold or hot start
_WORK_PER_CHECKPOINT = 30  # times the time that writing one takes


class Ensemble:
    """A run in its folder. Making one checks everything that can be checked quickly, and changes nothing."""

    def __init__(self, run: RunFile, out: Path, ranks: Sequence[int] | None, threads: int | None) -> None:
        self.run, self.folder = run, Folder(out)
        self.lattice = Lattice(run.lattice.shape, ranks, threads)
        check_fits(run, self.lattice.grid)
        self._on_root = self.lattice.world.on_root
        self._checkpoint = self._on_root(lambda: self.folder.inspect(run))
        self.done = self._checkpoint.trajectory if self._checkpoint else 0
        if not self._checkpoint and run.hmc.starts_from_file:
            try:
                open_gauge_file(run.hmc.start, self.lattice.world, self.lattice.shape)
            except InputError as error:
                raise InputError(f"hmc.start (cold, hot or a gauge file): {error}") from None

    def trajectories(self) -> Iterator[Record]:
        """Do the rest of the run, and yield each row of the history once it is recorded."""
        self._on_root(self.folder.create)
        links, passes = self._begin()
        hmc, settings = build_hmc(self.run), self.run.hmc
        warm_up_limit = max(settings.thermalisation or 0, 0 if settings.starts_from_file else _SHORTEST_WARM_UP)
        for trajectory in range(self.done + 1, settings.trajectories + 1):
            started = perf_counter()
            try:
                result = hmc.update(links, trajectory, warm_up=passes < _WARM_UP_PASSES and trajectory <= warm_up_limit)
                row = {
                    "trajectory": trajectory,
                    "accepted": int(result.accepted),
                    "delta_h": result.delta_h,
                    "plaquette": plaquette(links),
                    "forced": int(result.forced),
                    "iterations": result.iterations,
                    "seconds": perf_counter() - started,
                }
                self._record(links, trajectory, row)
            except RunError as error:
                where = f"{self.folder.checkpoint} is whole, at trajectory {self._saved}"
                raise RunError(f"trajectory {trajectory}: {error} ({where}.)") from None
            passes += result.accepted and not result.forced
            self.done = trajectory
            yield row

    def _begin(self) -> tuple[GaugeField, int]:
        """The links, and how many trajectories have passed the Metropolis test so far."""
        self._saved, self._checkpoint_due = self.done, 0.0
        stored = self._checkpoint
        links = stored.read(self.lattice) if stored else build_start(self.run.hmc, self.lattice)
        if not stored or stored.run_file != resolved_text(self.run):
            self.folder.save_checkpoint(links, self.done, self.run)
        return links, self._on_root(
            lambda: sum(bool(row["accepted"] and not row["forced"]) for row in self.folder.rewind(self.done))
        )

    def _record(self, links: GaugeField, trajectory: int, row: Record) -> None:
        def every(interval: int) -> bool:
            return interval > 0 and trajectory % interval == 0

        self._on_root(partial(self.folder.history.append, row))
        if every(self.run.measure.every):
            self._on_root(
                partial(self.folder.measurements.append, {"trajectory": trajectory, **observe(links, self.run)})
            )
        if saved := every(self.run.hmc.save_every):
            self.folder.save_configuration(links, trajectory, self.run)
        # The clock decides only when the links are stored, which the chain does not depend on.
        overdue = self.lattice.world.broadcast(perf_counter() > self._checkpoint_due)
        if saved or overdue or trajectory == self.run.hmc.trajectories:
            started = perf_counter()
            self.folder.save_checkpoint(links, trajectory, self.run)
            self._saved, self._checkpoint_due = trajectory, started + _WORK_PER_CHECKPOINT * (perf_counter() - started)


def generate(
    run_file: AnyPath,
    out: AnyPath,
    settings: Settings | None = None,
    *,
    ranks: Sequence[int] | None = None,
    threads: int | None = None,
    progress: Callable[[Record], None] | None = None,
) -> None:
    """Generate or resume the ensemble of `run_file` in the folder `out`, as `pardyn run` does.

    `settings` such as {"hmc.trajectories": 10} replace keys of the file. Rank 0 passes each new row of the history to
    `progress`.
    """
    for row in Ensemble(read_run_file(Path(run_file), settings or {}), Path(out), ranks, threads).trajectories():
        if progress and world().rank == 0:
            progress(row)
