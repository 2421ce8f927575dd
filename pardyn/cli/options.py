"""The options that commands share."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from pardyn._errors import InputError

if TYPE_CHECKING:
    from pardyn.run.gauge_files import Reader

Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Ranks = Annotated[str | None, Option(metavar="X,Y,Z,T[,S]", help="The rank grid. Default: that of least surface.")]
Threads = Annotated[int | None, Option(metavar="N", help="Threads in each rank. Default: the cores it has to itself.")]
Set = Annotated[list[str] | None, Option("--set", metavar="TABLE.KEY=VALUE", help="Change a key of the run file.")]
Shape = Annotated[str | None, Option(metavar="X,Y,Z,T", help="The lattice, for a file that does not state its own.")]
IgnoreChecksum = Annotated[bool, Option("--ignore-checksum", help="Read a gauge file whose checksum is wrong.")]


def integers(option: str, text: str) -> list[int]:
    try:
        return [int(number) for number in text.lower().replace("x", ",").split(",")]
    except ValueError:
        raise InputError(f"{option} {text}: is not a list of whole numbers. Write it like {option} 2,2,2,4.") from None


def rank_grid(text: str | None) -> list[int] | None:
    return None if text is None else integers("--ranks", text)


def settings(texts: list[str] | None) -> dict[str, object]:
    from pardyn.run.run_file import parse_setting

    return dict(map(parse_setting, texts or []))


def reader(shape: str | None, ranks: str | None, threads: int | None, ignore_checksum: bool) -> "Reader":
    from pardyn.run.gauge_files import Reader

    return Reader(None if shape is None else integers("--shape", shape), rank_grid(ranks), threads, ignore_checksum)
