"""The history and its companions: text files that gain lines with each trajectory."""

import csv
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from pardyn._errors import InputError
from pardyn.io.storage import read_text, write_text, writing

Record = dict[str, Any]


class Log:
    """One JSON object a line. Each record has a `trajectory`, and they are in order."""

    header: Sequence[str] = ()

    def __init__(self, path: Path) -> None:
        self.path = path

    def _format(self, record: Record) -> str:
        return json.dumps(record)

    def _parse(self, line: str) -> Record:
        record: Record = json.loads(line)
        return record

    def _damaged(self, number: int) -> InputError:
        return InputError(f"{self.path}: line {number} is not as pardyn wrote it. Restore the file from a copy.")

    def _entries(self) -> Iterator[tuple[str, Record]]:
        """All but a last line that a crash has cut short, or that is being written."""
        lines = read_text(self.path).split("\n")[:-1] if self.path.exists() else []
        if lines and lines[: len(self.header)] != list(self.header):
            raise self._damaged(1)
        for number, line in enumerate(lines[len(self.header) :], len(self.header) + 1):
            if line.strip():
                try:
                    record = self._parse(line)
                    record["trajectory"] = int(record["trajectory"])
                except (ValueError, KeyError, TypeError):
                    raise self._damaged(number) from None
                yield line, record

    def read(self) -> list[Record]:
        return [record for _, record in self._entries()]

    def append(self, records: Iterable[Record]) -> None:
        if lines := [self._format(record) for record in records]:
            with writing(self.path), self.path.open("a", encoding="utf-8") as file:
                file.write("".join(line + "\n" for line in (lines if file.tell() else [*self.header, *lines])))

    def rewind(self, trajectory: int) -> None:
        """Drop the records after `trajectory`."""
        if self.path.exists():
            kept = takewhile(lambda entry: entry[1]["trajectory"] <= trajectory, self._entries())
            write_text(self.path, "".join(line + "\n" for line in [*self.header, *(line for line, _ in kept)]))

    def sync(self) -> None:
        if self.path.exists():
            with writing(self.path), self.path.open("a") as file:
                os.fsync(file.fileno())


class CsvLog(Log):
    """Numbers in the shortest form that reads back exactly, and names, which need no quotes, in the `text` column."""

    def __init__(self, path: Path, columns: str, text: str = "") -> None:
        super().__init__(path)
        self.header, self._columns, self._text = [columns], columns.split(","), text

    def _format(self, record: Record) -> str:
        return ",".join("" if record[column] is None else str(record[column]) for column in self._columns)

    def _parse(self, line: str) -> Record:
        cells = zip(self._columns, next(csv.reader([line])), strict=True)
        return {column: cell if column == self._text else float(cell) if cell else None for column, cell in cells}
