"""Results as text. Only rank 0 prints."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from pardyn.lattice.grid import by, shown_ranks
from pardyn.lattice.world import world

T = TypeVar("T")
Record = Mapping[str, Any]


def say(line: str, aside: bool = False) -> None:
    """Print a line; `aside` keeps it out of standard output."""
    if world().rank == 0:
        print(line, file=sys.stderr if aside else sys.stdout, flush=True)


def result(value: T, as_json: bool, describe: Callable[[T], Iterable[str]]) -> None:
    for line in [json.dumps(value, indent=2, allow_nan=False)] if as_json else describe(value):
        say(line)


def examples(titles: Mapping[str, str]) -> Iterator[str]:
    width = max(map(len, titles))
    yield from (f"{name:{width}}  {title}" for name, title in titles.items())


def keys(table: Record) -> str:
    return ", ".join(f"{key} = {value}".removesuffix(".0") for key, value in table.items())


def level_line(level: Record) -> str:
    scheme = level["scheme"] + (f" (lambda = {level['lambda']:g})" if "lambda" in level else "")
    return f"{level['steps']} {scheme} step(s) for {', '.join(level['forces'])}"


def plan(plan: Record) -> Iterator[str]:
    memory = f" and about {plan['memory_per_rank'] / 1e6:.0f} MB of memory" if "memory_per_rank" in plan else ""
    yield (
        f"lattice   {by(plan['shape'])} on ranks {shown_ranks(plan['ranks'])}; each has {by(plan['local_shape'])} "
        f"sites, {plan['threads']} thread(s){memory}"
    )
    if "multigrid_memory" in plan:
        yield f"memory    up to {plan['multigrid_memory'] / 1e6:.0f} MB more, if light quarks make it choose multigrid"
    yield f"gauge     {keys(plan['gauge'])}"
    yield from (f"term      {keys(term)}" for term in plan["terms"])
    yield from (f"fermion   {keys(fermion)}" for fermion in plan["fermions"])
    if is_heatbath := "sweeps" in plan:
        yield f"heatbath  {plan['sweeps']} sweep(s), each followed by {plan['over_relaxation']} of over-relaxation"
    for number, level in enumerate(plan["levels"]):
        yield f"level {number:<3} {level_line(level)}"
    if not plan["exact"]:
        yield f"algorithm R, which is inexact: averages are off by the order of {plan['length'] / plan['steps']:g}^2"
    resumed = f", of which {plan['done']} are done" if plan["done"] else ""
    length = "" if is_heatbath else f" of length {plan['length']:g}"
    yield f"run       {plan['trajectories']} trajectories{length}{resumed}"


def info(files: Iterable[Record]) -> Iterator[str]:
    for file in files:
        yield file["file"]
        if "error" in file:
            yield "  FAILED"
            continue
        verdict = {None: "none", True: "{checksum}, verified", False: "{checksum}, WRONG"}[file["checksum_matches"]]
        yield "  format      {format}, {precision} precision, {rows} rows, {byte_order}-endian".format(**file)
        yield f"  shape       {by(file['shape'])}" + ", open in time" * (file["time_boundary"] == "open")
        yield f"  checksum    {verdict.format(**file)}"
        yield from (f"  {name:11} {file[name]:.12f}" for name in ("plaquette", "link_trace"))
        yield from (f"  {name:11} {file[name]}" for name in ("trajectory", "seed") if file[name])


def converted(file: Record) -> Iterator[str]:
    yield f"{file['file']}: {by(file['shape'])} as {file['format']}, in {file['precision']} precision"


def measurement(record: Record) -> Iterator[str]:
    from pardyn.ensemble.records import COUNTS, TEXTS

    yield record["file"]
    yield from (f"  {name:11} {record[name]:.12f}" for name in ("plaquette", "rectangle", "link_trace"))
    yield "  polyakov    {:.12f} {:+.12f}i".format(*record["polyakov"])
    if flow := record.get("flow"):
        yield f"  flow        t0 {_values(flow['t0'])}, w0 {_values(flow['w0'])}"
        for t, energy, charge in zip(flow["t"], flow["energy_clover"], flow["topological_charge"], strict=True):
            yield f"    t = {t:<8.6g} energy {energy:.10e}  charge {charge:+.10f}"
    shown = ("plaquette", "rectangle", "link_trace", "polyakov", "flow", "fermions", *COUNTS, *TEXTS)
    for name in (name for name in record if name not in shown):
        yield from _nested(f"  {name:11}", record[name])
    for fermion, observables in record["fermions"].items():
        for name, values in observables.items():
            if name in ("pion", "j5q"):
                yield f"  {name} of {fermion}"
                yield from (f"    t = {t:<4} {value:.10e}" for t, value in enumerate(values))
            elif name in ("mesons", "effective_masses"):
                yield from _nested(f"  {name} of {fermion}, from t = 0", values)
            else:
                yield from _nested(f"  {name} of {fermion} ", values)


def _nested(head: str, values: Any, indent: str = "    ") -> Iterator[str]:
    """A line for each list that lies within `values`. The rows of a list of lists are counted from 1."""
    rows = values.items() if isinstance(values, dict) else [*enumerate(values, 1)] if isinstance(values, list) else []
    if any(isinstance(row, list | dict) for _, row in rows):
        yield head.rstrip()
        for name, row in rows:
            yield from _nested(f"{indent}{name:<5}", row, f"{indent}  ")
    else:
        yield f"{head} {_values(values)}"


def _values(values: Any) -> str:
    if values is None:
        return "not reached"
    if isinstance(values, list):
        return " ".join("-" if value is None else f"{value:.8g}" for value in values)
    return f"{values:.10e}" if isinstance(values, float) else keys(values) if isinstance(values, dict) else str(values)


def bench(results: Record) -> Iterator[str]:
    lanes = results["lanes"]
    yield (
        f"{by(results['shape'])} on ranks {shown_ranks(results['ranks'])} with {results['threads']} thread(s) each; "
        f"vectors of {lanes['double']} doubles or {lanes['single']} singles"
    )
    for row in results["hopping"]:
        yield f"{row['action'] + ' hopping term':24} {row['precision']:7} {row['gflops']:10.2f} GFlop/s"
    for row in results["slice_matrices"]:
        yield f"{row['action'] + ' s-matrices':24} {row['precision']:7} {row['overhead']:10.0%} of the hopping terms"
    for row in results["kernels"]:
        yield f"{row['name']:24} {row['precision']:7} {row['seconds'] * 1e3:10.3f} ms"
    for row in results["solvers"]:
        name = f"{row['action']} CG to {row['tolerance']:g}"
        yield f"{name:24} {row['precision']:7} {row['seconds'] * 1e3:10.3f} ms, {row['iterations']} iterations"
    if "scaling" in results:
        yield from _scaling(results["scaling"], results["recommended"])


def _scaling(points: Iterable[Record], advice: Record) -> Iterator[str]:
    yield f"\n{'scaling':11}{'lattice':16}{'ranks':14}{'threads':8}{'solver':13}{'ms an iteration':>16}  efficiency"
    for row in points:
        job = f"{row['series']:11}{by(row['shape']):16}{shown_ranks(row['ranks']):14}{row['threads']:<8}"
        yield f"{job}{row['solver']:13}{row['seconds'] * 1e3:16.3f}{row['efficiency']:12.0%}"
    yield (
        f"\nOn these cores, use {advice['ranks']} rank(s) with {advice['threads']} thread(s) each, and "
        f'solver = "{advice["solver"]}" wherever you would use CG. This lattice makes good use of up to '
        f"{advice['cores']} of them."
    )
