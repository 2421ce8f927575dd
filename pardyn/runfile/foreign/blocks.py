"""The keys of one section or block of an input file, and which of them nobody has asked for."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pardyn._errors import InputError
from pardyn.runfile import typed

_LARGEST = 1e30  # so that no product of a few values overflows


class Entry(NamedTuple):
    """The `key` is in lower case, and the `text` of its value is as typed."""

    key: str
    text: str
    line: int

    def error(self, message: str) -> InputError:
        return InputError(f"line {self.line}: {self.key[:60]}: {message}.")

    def number(self) -> float:
        try:
            value = typed.number(self.text)
        except ValueError as error:
            raise self.error(str(error)) from None
        if not abs(value) < _LARGEST:
            raise self.error("is too large. Check the value")
        return value

    def count(self, least: int = 0) -> int:
        if (value := self.number()) != int(value) or value < least:
            raise self.error(f"must be a whole number from {least} up, and is {value:g}. Check the value")
        return int(value)

    def choice(self, known: Iterable[str]) -> str:
        """In capitals."""
        if (word := typed.word(self.text).upper()) not in known:
            raise self.error(f"pardyn has nothing for {typed.shown(self.text)}. It knows {', '.join(known)}")
        return word

    def truth(self) -> bool:
        try:
            return typed.truth(self.text)
        except ValueError:
            raise self.error(f"{typed.shown(self.text)} is neither yes nor no. Write one of the two") from None

    def split(self, size: int | None = None) -> list["Entry"]:
        """One for each value on the line."""
        values = [self._replace(text=text) for text in self.text.split()]
        if size is not None and len(values) != size:
            raise self.error(f"needs {size} value(s), and has {len(values)}. Check the line")
        return values


@dataclass
class Block:
    """Its `title` is spelt as messages show it. Where a key may be repeated, the last value holds."""

    title: str
    line: int
    allows_repeats: bool = False
    entries: list[Entry] = field(default_factory=list)
    _asked: set[str] = field(default_factory=set)

    def error(self, message: str) -> InputError:
        return InputError(f"line {self.line}: {self.title[:60]} {message}.")

    def get(self, *keys: str) -> Entry | None:
        """Several `keys` are names for one thing."""
        self._asked.update(keys)
        found = [entry for entry in self.entries if entry.key in keys]
        if len(found) > 1 and not self.allows_repeats:
            raise found[1].error(f"is also on line {found[0].line}. Remove one of the two")
        return found[-1] if found else None

    def __getitem__(self, key: str) -> Entry:
        if (entry := self.get(key)) is None:
            raise self.error(f"has no {key}. Add it")
        return entry

    def number(self, key: str, default: float) -> float:
        return float(entry.number()) if (entry := self.get(key)) else default

    def count(self, key: str, default: int, least: int = 0) -> int:
        return entry.count(least) if (entry := self.get(key)) else default

    def truth(self, key: str, default: bool) -> bool:
        return entry.truth() if (entry := self.get(key)) else default

    def skip(self, *keys: str) -> None:
        """Keys that say nothing of their own, and so are not missed."""
        self._asked.update(keys)

    def unread(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.key not in self._asked]

    def leftovers(self) -> list[str]:
        """The title alone, if nothing was asked of it."""
        return [entry.key for entry in self.unread()] if self._asked else [self.title]


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Numbered, without comments and blank ones."""
    visible = text.translate(dict.fromkeys(map(ord, typed.INVISIBLE + "\x1a")))
    for number, line in enumerate(visible.split("\n"), 1):
        if content := line.partition("#")[0].strip():
            yield number, content


def left_out(blocks: Iterable[Block], reasons: Mapping[str, str]) -> Iterator[str]:
    """A sentence for each of the `reasons`, which are by patterns of names. A name goes to the first that fits."""
    names = sorted({re.sub(r" \d+\]$", " n]", name) for block in blocks for name in block.leftovers()})
    for pattern, reason in {**reasons, "": "pardyn has no use for"}.items():
        if own := [name for name in names if re.search(pattern, name, re.IGNORECASE)]:
            names = [name for name in names if name not in own]
            yield f"{reason}: {', '.join(name[:60] for name in own)}."
