"""The history and its companions: text files that gain lines with each trajectory."""

import csv
import json
import os
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from pardyn._errors import InputError
from pardyn.io.storage import read_text, reading, write_text, writing

Record = dict[str, Any]


class Log:
    """One JSON object a line. Each record has a `trajectory`.

    Records up to the checkpoint's trajectory are on disk whole. After them, a crash may have left anything.
    """

    header: Sequence[str] = ()

    def __init__(self, path: Path) -> None:
        self.path = path

    def _format(self, record: Record) -> str:
        return json.dumps(record)

    def _parse(self, line: str) -> Record:
        record: Record = json.loads(line)
        return record

    def _record(self, line: str) -> Record | None:
        try:
            record = self._parse(line)
            return record | {"trajectory": int(record["trajectory"])}
        except (ValueError, KeyError, TypeError, OverflowError, csv.Error):
            return None

    def _lines(self, checkpoint: float) -> tuple[list[str], list[str]]:
        """The finished lines up to the last record that is no later than the `checkpoint`, and those after it."""
        lines = read_text(self.path, errors="replace").split("\n")[:-1] if self.path.exists() else []
        for end in range(len(lines), 0, -1):
            if (record := self._record(lines[end - 1])) and record["trajectory"] <= checkpoint:
                break
        else:
            end = len(self.header) if lines[: len(self.header)] == list(self.header) else 0
        if end and lines[: len(self.header)] != list(self.header):
            raise self._damaged(1)
        return lines[:end], lines[end:]

    def _damaged(self, number: int) -> InputError:
        return InputError(f"{self.path}: line {number} is not as pardyn wrote it. Restore the file from a copy.")

    def read(self, checkpoint: float = float("inf")) -> list[Record]:
        """All records up to the `checkpoint`, and those after it up to any damage."""
        (whole, rest), records = self._lines(checkpoint), []
        for number, line in enumerate(whole[len(self.header) :], len(self.header) + 1):
            if record := self._record(line):
                records.append(record)
            elif line.strip():
                raise self._damaged(number)
        return records + [record for record in takewhile(bool, map(self._record, filter(None, rest))) if record]

    def append(self, records: Iterable[Record]) -> None:
        if lines := [self._format(record) for record in records]:
            with writing(self.path), self.path.open("a", encoding="utf-8") as file:
                file.write("".join(line + "\n" for line in (lines if file.tell() else [*self.header, *lines])))

    def rewind(self, checkpoint: float = float("inf")) -> None:
        """Drop all that comes after the `checkpoint`, in place unless an editor has changed the file's encoding."""
        if self.path.exists():
            text = "".join(line + "\n" for line in self._lines(checkpoint)[0])
            with reading(self.path):
                as_written = self.path.read_bytes().startswith(kept := text.encode())
            if as_written:
                with writing(self.path):
                    os.truncate(self.path, len(kept))
            else:
                write_text(self.path, text)

    def sync(self) -> None:
        if self.path.exists():
            with writing(self.path), self.path.open("a") as file:
                os.fsync(file.fileno())


class CsvLog(Log):
    """Numbers in the shortest form that reads back exactly, and names, which need no quotes, in the `text` column."""

    def __init__(self, path: Path, columns: str, text: str = "") -> None:
        super().__init__(path)
        self.header, self.columns, self._text = [columns], columns.split(","), text

    def _format(self, record: Record) -> str:
        return ",".join("" if record[column] is None else str(record[column]) for column in self.columns)

    def _parse(self, line: str) -> Record:
        cells = zip(self.columns, next(csv.reader([line])), strict=True)
        return {column: cell if column == self._text else float(cell) if cell else None for column, cell in cells}
