"""A run's output folder. The checkpoint is the authority: whatever was recorded after it is computed again."""

import os
from pathlib import Path

from pardyn._errors import InputError
from pardyn.io.hdf5 import Hdf5File, open_hdf5
from pardyn.run.intervals import with_intervals_of
from pardyn.run.physics import physics_difference
from pardyn.run.records import CsvLog, Log, Record
from pardyn.run.run_file import from_resolved_text
from pardyn.run.schema import RunFile


class Folder:
    """Its methods are for rank 0."""

    def __init__(self, path: Path) -> None:
        self.path, self.checkpoint, self.configs = path, path / "checkpoint.h5", path / "configs"
        self.history = CsvLog(path / "history.csv", "trajectory,accepted,delta_h,plaquette,forced,iterations,seconds")
        self.forces = CsvLog(path / "forces.csv", "trajectory,force,pole,l2,linf,iterations", text="force")
        self.spectra = CsvLog(path / "spectra.csv", "trajectory,operator,lowest,highest,low,high", text="operator")
        self.costs = CsvLog(path / "costs.csv", "trajectory,term,applications", text="term")
        self.measurements = Log(path / "measurements.jsonl")
        self._logs = (self.history, self.forces, self.spectra, self.costs, self.measurements)

    def stored(self) -> tuple[Hdf5File, RunFile]:
        checkpoint = open_hdf5(self.checkpoint)
        return checkpoint, from_resolved_text(checkpoint.notes.run_file, self.checkpoint)

    def inspect(self, run: RunFile) -> Hdf5File | None:
        """Check, without changing anything, that `run` may go here. Return the checkpoint to resume from, if any."""
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise self._unwritable(f"{nearest} is {'read-only' if nearest.is_dir() else 'not a folder'}")
        if not self.checkpoint.exists():
            for found in (*(log.path for log in self._logs), *self.configs.glob("*.h5")):
                if found.exists():
                    raise InputError(
                        f"--out {self.path}: holds {found.name} but no {self.checkpoint.name}, so a run here would "
                        "overwrite results. Restore the checkpoint, or choose another folder."
                    )
            return None
        checkpoint, stored = self.stored()
        if difference := physics_difference(stored, with_intervals_of(stored, run)):
            raise InputError(
                f"--out {self.path}: holds a run with other physics: {difference}. "
                "Choose another folder, or put the value back."
            )
        return checkpoint

    def create(self) -> None:
        try:
            self.configs.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._unwritable(error.strerror) from None

    def _unwritable(self, cause: str | None) -> InputError:
        return InputError(f"--out {self.path}: cannot be written ({cause}). Choose a folder that you may write to.")

    def read_history(self) -> list[Record]:
        rows = self.history.read()
        for number, row in enumerate(rows, 1):
            if row["trajectory"] != number or None in row.values():
                raise InputError(f"{self.history.path}: trajectory {number} is missing or damaged. Restore the file.")
        return rows

    def rewind(self, trajectory: int) -> list[Record]:
        """Make the records end at `trajectory`, and return the history so far."""
        rows = self.read_history()[:trajectory]
        if len(rows) < trajectory:
            raise InputError(
                f"{self.history.path}: has {len(rows)} trajectories, but the checkpoint is at {trajectory}. Restore "
                "the file, or begin a run in another folder with that checkpoint as hmc.start and a new seed."
            )
        for log in self._logs:
            log.rewind(trajectory)
        return rows

    def append(self, row: Record) -> None:
        """A row of the history, with its lists of `forces`, `spectra` and `costs`."""
        self.history.append([row])
        for log, name in ((self.forces, "forces"), (self.spectra, "spectra"), (self.costs, "costs")):
            log.append({"trajectory": row["trajectory"], **entry} for entry in row[name])

    def sync(self) -> None:
        for log in self._logs:
            log.sync()

    def configuration(self, trajectory: int) -> Path:
        return self.configs / f"{trajectory:06d}.h5"
