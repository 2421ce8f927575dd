"""A folder's records as NumPy arrays."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardyn._errors import InputError
from pardyn.io.storage import AnyPath
from pardyn.run.folder import Folder
from pardyn.run.records import CsvLog, Record
from pardyn.run.run_file import read_stored_measurements
from pardyn.run.schema import Measurements, RunFile

Table = dict[str, NDArray[Any]]
_COUNTS = ("trajectory", "accepted", "forced", "iterations")


def _column(name: str, cells: Sequence[Any]) -> NDArray[Any]:
    """Whatever is missing is NaN, as are the ends of lists that are shorter than others."""
    if any(isinstance(cell, str) for cell in cells):
        return np.array(cells, str)
    if width := max((len(cell) for cell in cells if isinstance(cell, list)), default=0):
        return np.array([[*(cell or []), *[None] * (width - len(cell or []))] for cell in cells], float)
    return np.array(cells, int if name in _COUNTS else float)


def _named(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if key == "fermions" and not prefix:
            for fermion, results in value.items():
                yield from _named({f"{name}.{fermion}": result for name, result in results.items()})
        elif isinstance(value, dict):
            yield from _named(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


class Results:
    """Of a `run`, finished or not; or of `measure --out`, which has `settings` and measurements only."""

    def __init__(self, path: AnyPath) -> None:
        self.folder = Folder(Path(path))
        self.run: RunFile | None = None
        self.settings: Measurements
        if self.folder.holds_a_run:
            newest = self.folder.checkpoints()[0]
            self.run = self.settings = newest.run
            self._checkpoint: float = newest.trajectory
        elif self.folder.settings.is_file() and not self.folder.jobs.path.exists():
            self.settings, self._checkpoint = read_stored_measurements(self.folder.settings), inf
        else:
            raise InputError(
                f"{path}: has no {self.folder.checkpoint.name}. Give the folder that `pardyn run --out` or "
                "`pardyn measure --out` wrote."
            )

    def _table(self, log: CsvLog, rows: list[Record] | None = None) -> Table:
        rows = log.read(self._checkpoint) if rows is None else rows
        try:
            return {name: _column(name, [row[name] for row in rows]) for name in log.columns}
        except (TypeError, ValueError):
            raise InputError(f"{log.path}: is not as pardyn wrote it. Restore the file from a copy.") from None

    @cached_property
    def history(self) -> Table:
        return self._table(self.folder.history, self.folder.read_history(int(self._checkpoint)) if self.run else [])

    @cached_property
    def forces(self) -> Table:
        return self._table(self.folder.forces)

    @cached_property
    def spectra(self) -> Table:
        return self._table(self.folder.spectra)

    @cached_property
    def costs(self) -> Table:
        return self._table(self.folder.costs)

    @cached_property
    def measurements(self) -> Table:
        """In the order of the chain. Files that do not all have a number of their own are counted from 1."""
        records = self.folder.measurements.read(self._checkpoint)
        if len({record["trajectory"] for record in records} - {0}) < len(records):
            records = [record | {"trajectory": number} for number, record in enumerate(records, 1)]
        cells = defaultdict[str, list[Any]](lambda: [None] * len(records), trajectory=[0] * len(records))
        for row, record in enumerate(sorted(records, key=lambda record: record["trajectory"])):
            for name, value in _named(record):
                cells[name][row] = value
        return {name: _column(name, column) for name, column in cells.items()}


def load(folder: AnyPath) -> dict[str, Table]:
    """The tables "history", "forces", "spectra", "costs" and "measurements", each a dict of arrays with equal rows."""
    results = Results(folder)
    return {name: getattr(results, name) for name in ("history", "forces", "spectra", "costs", "measurements")}
