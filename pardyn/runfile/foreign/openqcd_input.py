"""The syntax of openQCD's input files: sections headed [Title], of lines with a tag and its values."""

import re
from collections import defaultdict
from collections.abc import Iterator

from pardyn._errors import InputError
from pardyn.runfile import typed
from pardyn.runfile.foreign.blocks import Block, Entry, lines_of

_HEADER = re.compile(r"\[([^\]]*)\]")


def _title(name: str) -> str:
    return f"[{typed.word(name)}]"


def is_openqcd(text: str) -> bool:
    return any(_HEADER.match(line) for _, line in lines_of(text))


class Sections:
    """As in openQCD, text before the first section means nothing, and a repeated section matters only if it is read."""

    def __init__(self, text: str) -> None:
        self._by_title = defaultdict[str, list[Block]](list)
        block = Block("", 0)
        for number, line in lines_of(text):
            if header := _HEADER.match(line):
                block = Block(_title(header[1]), number)
                self._by_title[block.title].append(block)
            else:
                tag, *values = line.split(maxsplit=1)
                block.entries.append(Entry(tag.lower().replace("’", "'"), "".join(values), number))

    def __iter__(self) -> Iterator[Block]:
        return (block for blocks in self._by_title.values() for block in blocks)

    def get(self, *names: str) -> Block | None:
        """The one section that has any of these names."""
        found = [block for name in names for block in self._by_title.get(_title(name), [])]
        if len(found) > 1:
            raise found[1].error(f"cannot stand beside {found[0].title} of line {found[0].line}. Remove one of the two")
        return found[0] if found else None

    def __getitem__(self, name: str) -> Block:
        if (block := self.get(name)) is None:
            raise InputError(f"there is no section [{name}]. Add it, or check that the file is whole.")
        return block
