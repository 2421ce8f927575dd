"""The commands and their arguments. Each imports its work only when it runs, so that `--help` is instant."""

from importlib import resources
from math import prod
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from pardyn._errors import InputError, require_between
from pardyn._version import __version__
from pardyn.cli import output
from pardyn.cli.approx import approx
from pardyn.lattice.world import world

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Ranks = Annotated[str | None, Option(metavar="X,Y,Z,T[,S]", help="The rank grid. Default: that of least surface.")]
Threads = Annotated[int | None, Option(metavar="N", help="Threads in each rank. Default: the cores it has to itself.")]
Set = Annotated[list[str] | None, Option("--set", metavar="TABLE.KEY=VALUE", help="Change a key of the run file.")]


def _integers(option: str, text: str) -> list[int]:
    try:
        return [int(number) for number in text.lower().replace("x", ",").split(",")]
    except ValueError:
        raise InputError(f"{option} {text}: is not a list of whole numbers. Write it like {option} 2,2,2,4.") from None


def _ranks(text: str | None) -> list[int] | None:
    return None if text is None else _integers("--ranks", text)


def _settings(texts: list[str] | None) -> dict[str, object]:
    from pardyn.run.run_file import parse_setting

    return dict(map(parse_setting, texts or []))


def _print_version(wanted: bool) -> None:
    if wanted:
        output.say(f"pardyn {__version__}")
        raise typer.Exit


@app.callback(epilog="Example: pardyn example wilson > wilson.toml && pardyn run wilson.toml --out wilson")
def pardyn(
    version: Annotated[bool, Option("--version", callback=_print_version, is_eager=True, help="Print it.")] = False,
) -> None:
    """Lattice QCD with dynamical fermions. Start it alone, or with mpirun."""


@app.command(epilog="Example: pardyn example wilson > wilson.toml")
def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to print.")] = None, json: Json = False
) -> None:
    """List the commented run files, or print one."""
    files = sorted((resources.files("pardyn") / "examples").iterdir(), key=lambda file: file.name)
    texts = {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files if file.name.endswith(".toml")}
    if name is None:
        titles = {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}
        output.result(titles, json, output.examples)
    elif text := texts.get(name.lower().removesuffix(".toml")):
        output.result({"name": name, "text": text}, json, lambda _: [text.rstrip()])
    else:
        raise InputError(f"there is no example {name!r}. Use one of: {', '.join(texts)}.")


@app.command(epilog="Example: mpirun -n 2 pardyn run wilson.toml --out wilson --set hmc.trajectories=50")
def run(
    run_file: Annotated[Path, Argument(metavar="RUN.toml", help="The physics, and any settings of the algorithm.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder for history and configurations.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the plan and the memory per rank, and stop.")] = False,
    set_: Set = None,
    ranks: Ranks = None,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Generate an ensemble. The same command again resumes it."""
    from pardyn.cli.progress import follow
    from pardyn.lattice.grid import choose_grid
    from pardyn.lattice.lattice import choose_threads
    from pardyn.run.build import build_update
    from pardyn.run.ensemble import Ensemble
    from pardyn.run.folder import Folder
    from pardyn.run.plan import check_slices, plan
    from pardyn.run.report import report as summarise
    from pardyn.run.run_file import read_run_file

    tables, wanted = read_run_file(run_file, _settings(set_)), _ranks(ranks)
    if dry_run:
        # A plan for a large job needs none of its ranks.
        grid = choose_grid(tables.lattice.shape, prod(wanted) if wanted else world().size, wanted)
        check_slices(tables, grid)
        build_update(tables)
        checkpoint = world().on_root(lambda: Folder(out).inspect(tables)) if out else None
        done = checkpoint.notes.trajectory if checkpoint else 0
        output.result(plan(tables, grid, choose_threads(world(), threads), done), json, output.plan)
        return
    if out is None:
        raise InputError("--out is missing. Name a folder for the results, as in --out ensemble.")
    ensemble = Ensemble(tables, out, wanted, threads)
    lattice = ensemble.lattice
    for line in output.plan(plan(ensemble.run, lattice.grid, lattice.threads, ensemble.done)):
        output.say(line, aside=json)
    follow(ensemble.trajectories(), ensemble.done, tables.hmc.trajectories, aside=json)
    output.result(world().on_root(lambda: summarise(out)), json, output.report)


@app.command(epilog="Example: pardyn measure wilson/configs/*.h5 --with wilson.toml --json")
def measure(
    configs: Annotated[list[Path], Argument(metavar="CONFIG...", help="HDF5 or NERSC gauge files.")],
    with_: Annotated[Path | None, Option("--with", metavar="RUN.toml", help="Its [[fermion]] and [measure].")] = None,
    set_: Set = None,
    ranks: Ranks = None,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Measure observables on stored configurations."""
    from pardyn.run.observe import observe_files
    from pardyn.run.run_file import read_measurements

    results = observe_files(configs, read_measurements(with_, _settings(set_)), _ranks(ranks), threads)
    output.result(list(results) if json else results, json, output.measurements)


@app.command(epilog="Example: pardyn report wilson --thermalisation 50")
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run, finished or not.")],
    thermalisation: Annotated[
        int | None,
        Option(
            "--thermalisation", "--thermalization", metavar="N", help="Leave out N trajectories. Default: the run's."
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Print averages with errors and autocorrelation times."""
    from pardyn.run.report import report as summarise

    output.result(world().on_root(lambda: summarise(folder, thermalisation)), json, output.report)


@app.command(epilog="Example: mpirun -n 2 pardyn bench --shape 16,16,16,16")
def bench(
    shape: Annotated[str, Option(metavar="X,Y,Z,T", help="The whole lattice.")] = "8,8,8,8",
    seconds: Annotated[float, Option(metavar="S", help="How long to repeat each operation.")] = 0.5,
    ranks: Ranks = None,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Measure the speed of the kernels and solvers here."""
    from pardyn.lattice.lattice import Lattice
    from pardyn.run.bench import bench as run_bench

    lattice = Lattice(_integers("--shape", shape), _ranks(ranks), threads)
    output.result(run_bench(lattice, require_between("--seconds", seconds, 0)), json, output.bench)


app.command(epilog="Example: pardyn approx --power -1/2 --interval 0.003 1 --degree 3")(approx)
