"""From another code's input file to the text of a run file that has passed pardyn's checks."""

import os
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pardyn._errors import InputError, plain
from pardyn.io.storage import OR_WINDOWS, AnyPath, check_target, read_text, write_text
from pardyn.lattice.world import world
from pardyn.runfile.build import build_run
from pardyn.runfile.edit import run_file_text
from pardyn.runfile.foreign import openqcd, tmlqcd
from pardyn.runfile.foreign.draft import Draft
from pardyn.runfile.foreign.openqcd_input import is_openqcd
from pardyn.runfile.foreign.tmlqcd_input import is_tmlqcd

_SIZE_LIMIT = 1 << 20


@dataclass(frozen=True)
class Imported:
    """The `text` of a run file for the input of a `code`; what pardyn does otherwise, and what was left out."""

    code: str
    text: str
    notes: tuple[str, ...]
    left_out: tuple[str, ...]


def import_run(
    source: AnyPath, out: AnyPath | None = None, *, shape: Sequence[int] | None = None, overwrite: bool = False
) -> Imported:
    """A run file with the physics of an openQCD or tmLQCD input file, which is written to `out` if that is given.

    `shape` is the lattice, as x, y, z, t: openQCD's input does not state it. Every rank must call this.
    """
    target, extents = None if out is None else Path(out), None if shape is None else list(plain(shape))
    return world().on_root(partial(_import, Path(source), target, extents, overwrite))


def _import(source: Path, out: Path | None, shape: list[int] | None, overwrite: bool) -> Imported:
    if shape is not None:
        try:
            build_run({"lattice": {"shape": shape}, "gauge": {"beta": 0}})
        except InputError as error:
            raise InputError(str(error).removeprefix("lattice.")) from None
    text = read_text(source, _SIZE_LIMIT, OR_WINDOWS)  # comments may be in any encoding
    if out:
        check_target(out)
        if out.exists() and out.samefile(source):
            raise InputError(f"{out}: is the input file itself. Name another file for the result.")
        if os.path.lexists(out) and not overwrite:
            raise InputError(f"{out}: exists already. Name another file, or give --overwrite.")
    try:
        imported = _written(_draft(text, shape), source.name)
    except InputError as error:
        raise InputError(_printable(f"{source}: {error}")) from None
    if out:
        write_text(out, imported.text)
    return imported


def _draft(text: str, shape: list[int] | None) -> Draft:
    if "\0" not in text and is_openqcd(text):
        return openqcd.translate(text, shape)
    if "\0" not in text and is_tmlqcd(text):
        return tmlqcd.translate(text, shape)
    raise InputError(
        "states no simulation, as it has neither openQCD's sections, such as [Lattice parameters], nor tmLQCD's "
        "BeginMonomial. Check the path."
    )


def _written(draft: Draft, name: str) -> Imported:
    tables = draft.tables()
    try:
        run = build_run(tables)
        run.update()
    except InputError as error:
        raise InputError(f"pardyn cannot run what it states. As a run file: {error}") from None
    notes, left_out = (tuple(map(_printable, dict.fromkeys(lines))) for lines in (draft.notes, draft.left_out))
    heading = [f"The run of the {draft.code} input file {_printable(name)}.", *listed("Notes", notes)]
    ending = "".join(f"# {line}\n" for line in listed("Left out", left_out))
    text = "\n".join(filter(None, [run_file_text(run, heading, draft.comments), ending]))
    return Imported(draft.code, text, notes, left_out)


def listed(title: str, sentences: Iterable[str]) -> Iterator[str]:
    """Under a title, if there are any."""
    for number, sentence in enumerate(sentences):
        yield from [f"{title}:"] * (not number)
        yield from textwrap.wrap(sentence, 116, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)


def _printable(text: str) -> str:
    """A line end in a name would end its comment, and TOML allows no control characters there."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
