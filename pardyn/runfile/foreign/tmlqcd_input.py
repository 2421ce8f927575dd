"""The syntax of tmLQCD's input files: lines of key = value, some of them between Begin… and End…."""

import re
from typing import NamedTuple

from pardyn._errors import InputError
from pardyn.runfile import typed
from pardyn.runfile.foreign.blocks import Block, Entry, lines_of

_BEGIN = re.compile(r"begin(\w++)\s*+([^=]*)", re.IGNORECASE)
_END = re.compile(r"end(\w++)", re.IGNORECASE)
_SIGNATURE = re.compile(r"begin(monomial|integrator|operator|measurement)\b|(t|l|2kappamu)\s*=", re.IGNORECASE)


class Group(NamedTuple):
    """BeginMonomial DET has the `kind` MONOMIAL and the `type` DET."""

    kind: str
    type: str
    block: Block


def is_tmlqcd(text: str) -> bool:
    return any(_SIGNATURE.match(line) for _, line in lines_of(text))


def parse(text: str) -> tuple[Block, list[Group]]:
    """The keys outside all groups, and the groups."""
    general, groups, inside = Block("the file", 1, allows_repeats=True), list[Group](), False
    for number, line in lines_of(text):
        if begin := _BEGIN.fullmatch(line):
            if inside:
                break
            kind, type_ = begin[1].upper(), typed.word(begin[2]).upper()
            title = f"Begin{kind.capitalize()} {type_}".strip()[:60]
            groups.append(Group(kind, type_, Block(title, number, allows_repeats=True)))
            inside = True
        elif end := _END.fullmatch(line):
            if not inside or end[1].upper() != groups[-1].kind:
                raise InputError(f"line {number}: {typed.shown(line)} ends nothing that has begun. Check the Begin.")
            inside = False
        elif line.count("=") == 1:
            key, _, value = line.partition("=")
            (groups[-1].block if inside else general).entries.append(Entry(key.strip().lower(), value.strip(), number))
        else:
            raise InputError(f"line {number}: {typed.shown(line)} is not one key = value. Begin a comment with #.")
    if inside:
        raise groups[-1].block.error(f"has no End{groups[-1].kind.capitalize()[:60]}. Add it")
    return general, groups
