"""The commands and their arguments. Each imports its work only when it runs, so that `--help` is instant."""

from collections.abc import Iterable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from pardyn._errors import InputError, require_between
from pardyn._version import __version__
from pardyn.cli import output
from pardyn.cli.approx import approx
from pardyn.cli.files import convert, info
from pardyn.cli.importing import import_
from pardyn.cli.options import (
    DryRun,
    IgnoreChecksum,
    Json,
    Plugins,
    Ranks,
    RunFile,
    Set,
    Shape,
    Threads,
    Walltime,
    integers,
    loading,
    rank_grid,
    reader,
    required_out,
    settings,
    stopper_for,
)
from pardyn.cli.reporting import report
from pardyn.cli.scanning import scan
from pardyn.cli.tuning import diagnose, tune
from pardyn.lattice.world import world

if TYPE_CHECKING:
    from pardyn.runfile.run import Measuring

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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
    run_file: RunFile,
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder for history and configurations.")] = None,
    dry_run: DryRun = False,
    walltime: Walltime = None,
    ignore_checksum: IgnoreChecksum = False,
    set_: Set = None,
    plugin: Plugins = None,
    ranks: Ranks = None,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Generate an ensemble. The same command again resumes it; SIGTERM or SIGUSR1 stops it at a checkpoint."""
    stopper = stopper_for(walltime)
    with stopper.listening(), loading(plugin):
        from pardyn.analysis.report import report as summarise
        from pardyn.analysis.text import report_lines
        from pardyn.cli.progress import advance
        from pardyn.ensemble.loop import open_ensemble
        from pardyn.ensemble.needs import require_plugins
        from pardyn.ensemble.plan import plan_ahead
        from pardyn.ensemble.scan import is_scan
        from pardyn.runfile.read import read_run_file

        if out:
            world().on_root(partial(require_plugins, out))
            if world().on_root(partial(is_scan, out)):
                raise InputError(f"--out {out}: holds a scan. Resume it with `pardyn scan`, or choose another folder.")
        wanted = read_run_file(run_file, settings(set_, ignore_checksum))
        if dry_run:
            output.result(plan_ahead(wanted, out, rank_grid(ranks), threads), json, output.plan)
            return
        with open_ensemble(wanted, out := required_out(out), rank_grid(ranks), threads) as ensemble:
            advance(ensemble, stopper, aside=json)
        if ensemble.stopped:
            output.say(f"Stopped by {ensemble.stopped} at trajectory {ensemble.done}. The same command resumes.", json)
        output.result(world().on_root(lambda: summarise(out)), json, report_lines)


@app.command(epilog="Example: pardyn measure wilson/configs --with wilson.toml --out wilson/pions")
def measure(
    configs: Annotated[list[Path], Argument(metavar="CONFIG...", help="Gauge files, or folders of them.")],
    with_: Annotated[Path | None, Option("--with", metavar="RUN.toml", help="Its [[fermion]] and [measure].")] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Keep the results here, and carry on from them.")] = None,
    ensemble: Annotated[str | None, Option(metavar="NAME", help="Take all files as of this ensemble.")] = None,
    replica: Annotated[str | None, Option(metavar="NAME", help="Take all files as of this one chain.")] = None,
    set_: Set = None,
    plugin: Plugins = None,
    shape: Shape = None,
    ignore_checksum: IgnoreChecksum = False,
    ranks: Ranks = None,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Measure observables on stored configurations."""
    from pardyn.ensemble.origins import Origins
    from pardyn.ensemble.stored import measure_files
    from pardyn.runfile.read import read_measurements

    with loading(plugin):
        wanted, opener = read_measurements(with_, settings(set_)), reader(shape, ranks, threads, ignore_checksum)
        results = measure_files(configs, wanted, opener, out, Origins(ensemble, replica))
        if json:
            hidden = ("fingerprint", "thermalisation", "warm_up")
            output.result([{k: v for k, v in one.items() if k not in hidden} for one in results], json, lambda _: [])
        else:
            _show_measurements(wanted, results)


def _show_measurements(wanted: "Measuring", results: Iterable[dict[str, Any]]) -> None:
    """Each as it comes, and then their averages."""
    from pardyn.analysis.averages import Analysis
    from pardyn.analysis.pool import of_records
    from pardyn.analysis.report import summary
    from pardyn.analysis.text import report_lines
    from pardyn.ensemble.identity import disagreement

    records = []
    for record in results:
        output.result(record, False, output.measurement)
        records.append(record)
    if difference := disagreement((record["file"], record["ensemble"]) for record in records):
        output.say(f"\nThere are no averages, as {difference}.")
    elif len(records) > 1:
        output.say("")
        output.result(world().on_root(lambda: summary(Analysis(of_records(wanted, records)))), False, report_lines)


app.command(epilog="Example: pardyn report wilson --thermalisation 50")(report)
app.command(epilog="Example: pardyn scan wilson.toml --vary gauge.beta=5.4,5.5,5.6 --out betas")(scan)
app.command(epilog="Example: pardyn tune wilson.toml --from wilson --out tuned.toml")(tune)
app.command(epilog="Example: pardyn diagnose wilson.toml --from wilson --plot checks.png")(diagnose)
app.command(epilog="Example: pardyn import qcd1.in --shape 32,32,32,96 --out run.toml")(import_)
app.command(epilog="Example: pardyn info wilson/checkpoint.h5")(info)
app.command(epilog="Example: pardyn convert wilson/checkpoint.h5 last.ildg")(convert)


@app.command(epilog="Example: mpirun -n 2 pardyn bench --shape 16,16,16,16 --plot scaling.png")
def bench(
    shape: Annotated[str, Option(metavar="X,Y,Z,T", help="The whole lattice.")] = "8,8,8,8",
    seconds: Annotated[float, Option(metavar="S", help="How long to repeat each operation.")] = 0.5,
    ranks: Ranks = None,
    threads: Threads = None,
    json: Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="A picture of the scaling to write.")] = None,
) -> None:
    """Measure the speed of the kernels and solvers here. On several ranks, measure how it scales too."""
    from pardyn.analysis.plots import check_plot_file
    from pardyn.lattice.lattice import Lattice
    from pardyn.tuning.bench import bench as run_bench
    from pardyn.tuning.picture import plot_scaling
    from pardyn.tuning.scaling import allow_threads, scaling

    job, seconds = world(), require_between("--seconds", seconds, 0)
    if plot and job.size == 1:
        raise InputError("--plot: one rank has no scaling to draw. Start pardyn bench with mpirun, on two or more.")
    if plot:
        job.on_root(partial(check_plot_file, plot))
    if job.size > 1:
        allow_threads(job)
    lattice = Lattice(integers("--shape", shape), rank_grid(ranks), threads)
    found, grid, threads = run_bench(lattice, seconds), lattice.grid, lattice.threads
    del lattice
    scaled = scaling(job, grid, threads, seconds) if job.size > 1 else None
    output.result({**found, **(scaled or {})}, json, output.bench)
    if plot and scaled:
        job.on_root(partial(plot_scaling, plot, scaled["scaling"]))


app.command(epilog="Example: pardyn approx --power -1/2 --interval 0.003 1 --degree 3")(approx)
