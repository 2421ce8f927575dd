"""The trajectory loop: begin or resume, update, record, checkpoint."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from time import perf_counter

from pardyn._errors import InputError, RunError
from pardyn.io.gauge_files import AnyPath, open_gauge_file
from pardyn.lattice.lattice import Lattice
from pardyn.lattice.world import world
from pardyn.run.build import build_update
from pardyn.run.chain import Chain, count_passes
from pardyn.run.folder import Folder
from pardyn.run.intervals import watch_intervals, with_intervals_of, with_new_intervals
from pardyn.run.observe import observe
from pardyn.run.plan import check_fits
from pardyn.run.records import Record
from pardyn.run.run_file import Settings, from_resolved_text, read_run_file, resolved_text
from pardyn.run.schema import RunFile

_WORK_PER_CHECKPOINT = 30  # times the time that writing one takes


class Ensemble:
    """A run in its folder. Making one checks everything that can be checked quickly, and changes nothing."""

    def __init__(self, run: RunFile, out: Path, ranks: Sequence[int] | None, threads: int | None) -> None:
        self.folder = Folder(out)
        build_update(run)
        self.lattice = Lattice(run.lattice.shape, ranks, threads)
        check_fits(run, self.lattice.grid)
        self._on_root = self.lattice.world.on_root
        self._checkpoint = self._on_root(lambda: self.folder.inspect(run))
        self.done = self._checkpoint.notes.trajectory if self._checkpoint else 0
        if not self._checkpoint and run.hmc.starts_from_file:
            try:
                open_gauge_file(run.hmc.start, self.lattice.world, self.lattice.shape)
            except InputError as error:
                raise InputError(f"hmc.start (cold, hot or a gauge file): {error}") from None
        if self._checkpoint:
            self.run = with_intervals_of(
                from_resolved_text(self._checkpoint.notes.run_file, self._checkpoint.path), run
            )
        else:
            self.run = with_new_intervals(run, self.lattice)
        self._chain = Chain(self.run)

    def trajectories(self) -> Iterator[Record]:
        """Do the rest of the run, and yield each row of the history once it is recorded."""
        self._on_root(self.folder.create)
        self._begin()
        for trajectory in range(self.done + 1, self.run.hmc.trajectories + 1):
            try:
                row = self._chain.advance()
                self._record(row)
            except RunError as error:
                where = f"{self.folder.checkpoint} is whole, at trajectory {self._saved}"
                raise RunError(f"trajectory {trajectory}: {error} ({where}.)") from None
            self.done = trajectory
            yield row

    def _begin(self) -> None:
        stored, self._saved, self._checkpoint_due = self._checkpoint, self.done, 0.0
        if stored:
            self._chain.resume(stored, self.lattice)  # first, so that a damaged checkpoint costs no records
            self._chain.passes = self._on_root(lambda: count_passes(self.folder.rewind(self.done)))
        else:
            self._chain.start(self.lattice)
        if not stored or stored.notes.run_file != resolved_text(self.run):
            self._chain.save(self.folder.checkpoint)

    def _record(self, row: Record) -> None:
        chain, trajectory = self._chain, row["trajectory"]

        def every(interval: int) -> bool:
            return bool(interval and trajectory % interval == 0)

        self._on_root(partial(self.folder.append, row))
        if every(self.run.measure.every):
            record = {"trajectory": trajectory, **observe(chain.links, self.run)}
            self._on_root(partial(self.folder.measurements.append, [record]))
        if saved := every(self.run.hmc.save_every):
            chain.save(self.folder.configuration(trajectory))
        if saved or trajectory == self.run.hmc.trajectories:
            watch_intervals(self.run, chain.links)
        # The clock decides only when the links are stored, which the chain does not depend on.
        overdue = self.lattice.world.broadcast(perf_counter() > self._checkpoint_due)
        if saved or overdue or trajectory == self.run.hmc.trajectories:
            started = perf_counter()
            self._on_root(self.folder.sync)  # the records must never be behind the checkpoint
            chain.save(self.folder.checkpoint)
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
