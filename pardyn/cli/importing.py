"""The command that reads other codes' input files."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pardyn.cli import output
from pardyn.cli.options import Json, integers


def import_(
    file: Annotated[Path, Argument(metavar="FILE", help="An input file of openQCD or tmLQCD.")],
    out: Annotated[Path | None, Option(metavar="RUN.toml", help="The run file to write. Default: print it.")] = None,
    shape: Annotated[
        str | None, Option(metavar="X,Y,Z,T", help="The lattice, which openQCD's input does not state.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file that --out names.")] = False,
    json: Json = False,
) -> None:
    """Turn an openQCD or tmLQCD input file into a run file."""
    from pardyn.runfile.foreign.importing import import_run, listed

    found = import_run(file, out, shape=None if shape is None else integers("--shape", shape), overwrite=overwrite)
    lines = [f"{out}: the run of the {found.code} input file {file}"] if out else [found.text.rstrip()]
    output.result(asdict(found) | {"file": out and str(out)}, json, lambda _: lines)
    for line in () if json else (*listed("Notes", found.notes), *listed("Left out", found.left_out)):
        output.say(line, aside=not out)


import_.__name__ = "import"  # a command has the name of its function, which cannot be a keyword
