"""The history and the measurements: text files that gain a line for a trajectory."""

import csv
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pardyn._errors import InputError
from pardyn.io.storage import read_text, write_text, writing

Record = dict[str, Any]
COLUMNS = ("trajectory", "accepted", "delta_h", "plaquette", "forced", "iterations", "seconds")


class _Lines:
    def __init__(self, path: Path) -> None:
        self.path = path

    def _whole_lines(self) -> list[str]:
        """All but a last line that a crash has cut short, or that is being written."""
        return [line for line in read_text(self.path).split("\n")[:-1] if line.strip()] if self.path.exists() else []

    def _append(self, line: str) -> None:
        with writing(self.path), self.path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")

    def _replace(self, lines: list[str]) -> None:
        write_text(self.path, "".join(line + "\n" for line in lines))

    def _damaged(self, number: int) -> InputError:
        return InputError(f"{self.path}: line {number} is not as pardyn wrote it. Restore the file from a copy.")

    def sync(self) -> None:
        if self.path.exists():
            with writing(self.path), self.path.open("a") as file:
                os.fsync(file.fileno())


class History(_Lines):
    """CSV, with floats in the shortest form that reads back exactly."""

    def append(self, row: Mapping[str, float]) -> None:
        self._append(",".join(repr(row[column]) for column in COLUMNS))

    def read(self, last: int | None = None) -> list[Record]:
        lines, rows = self._whole_lines(), list[Record]()
        if lines and next(csv.reader(lines)) != list(COLUMNS):
            raise self._damaged(1)
        for number, cells in enumerate(csv.reader(lines[1:][:last]), 1):
            try:
                rows.append(dict(zip(COLUMNS, map(float, cells), strict=True)))
            except ValueError:
                raise self._damaged(number + 1) from None
            if rows[-1]["trajectory"] != number:
                raise self._damaged(number + 1)
        return rows

    def rewind(self, trajectory: int) -> list[Record]:
        """Drop the rows after `trajectory`, and return the others."""
        rows = self.read(trajectory)
        if len(rows) < trajectory:
            raise InputError(
                f"{self.path}: has {len(rows)} trajectories, but the checkpoint is at {trajectory}. Restore the file, "
                "or begin a run in another folder with that checkpoint as hmc.start and a new seed."
            )
        self._replace([",".join(COLUMNS), *self._whole_lines()[1 : trajectory + 1]])
        return rows


class MeasurementLog(_Lines):
    """One JSON object a line."""

    def append(self, record: Record) -> None:
        self._append(json.dumps(record))

    def read(self) -> list[Record]:
        records = []
        for number, line in enumerate(self._whole_lines(), 1):
            try:
                records.append(json.loads(line))
                int(records[-1]["trajectory"])
            except (ValueError, KeyError, TypeError):
                raise self._damaged(number) from None
        return records

    def rewind(self, trajectory: int) -> None:
        if self.path.exists():
            self._replace([json.dumps(record) for record in self.read() if record["trajectory"] <= trajectory])
