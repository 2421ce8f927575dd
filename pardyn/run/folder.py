"""A run's output folder. The checkpoint is the authority: whatever was recorded after it is computed again."""

import os
from pathlib import Path

from pardyn._errors import InputError
from pardyn.gauge.links import GaugeField
from pardyn.io.hdf5 import Hdf5File, open_hdf5, write_hdf5
from pardyn.run.build import physics_difference
from pardyn.run.records import History, MeasurementLog, Record
from pardyn.run.run_file import from_resolved_text, resolved_text
from pardyn.run.schema import RunFile


class Folder:
    """The methods that take links are for all ranks together; the others are for rank 0."""

    def __init__(self, path: Path) -> None:
        self.path, self.checkpoint, self.configs = path, path / "checkpoint.h5", path / "configs"
        self.history, self.measurements = History(path / "history.csv"), MeasurementLog(path / "measurements.jsonl")

    def stored(self) -> tuple[Hdf5File, RunFile]:
        checkpoint = open_hdf5(self.checkpoint)
        return checkpoint, from_resolved_text(checkpoint.run_file, self.checkpoint)

    def inspect(self, run: RunFile) -> Hdf5File | None:
        """Check, without changing anything, that `run` may go here. Return the checkpoint to resume from, if any."""
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise self._unwritable(f"{nearest} is {'read-only' if nearest.is_dir() else 'not a folder'}")
        if not self.checkpoint.exists():
            for found in (self.history.path, self.measurements.path, *self.configs.glob("*.h5")):
                if found.exists():
                    raise InputError(
                        f"--out {self.path}: holds {found.name} but no {self.checkpoint.name}, so a run here would "
                        "overwrite results. Restore the checkpoint, or choose another folder."
                    )
            return None
        checkpoint, stored = self.stored()
        if difference := physics_difference(stored, run):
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

    def rewind(self, trajectory: int) -> list[Record]:
        """Make the records end at `trajectory`, and return the history so far."""
        rows = self.history.rewind(trajectory)
        self.measurements.rewind(trajectory)
        return rows

    def save_checkpoint(self, links: GaugeField, trajectory: int, run: RunFile) -> None:
        for records in (self.history, self.measurements):  # they must never be behind the checkpoint
            links.lattice.world.on_root(records.sync)
        write_hdf5(self.checkpoint, links, trajectory, resolved_text(run))

    def save_configuration(self, links: GaugeField, trajectory: int, run: RunFile) -> None:
        write_hdf5(self.configs / f"{trajectory:06d}.h5", links, trajectory, resolved_text(run))
