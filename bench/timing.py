"""What the benchmarks share: a rough gauge field, CG's time for an iteration, a profiler, and their output."""

import argparse
import json
from collections import Counter
from contextlib import contextmanager
from functools import partial
from math import ceil
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

from matplotlib.figure import Figure

import pardyn
from pardyn.lattice import world
from pardyn.lattice.field import Field
from pardyn.lattice.machine import cache_per_core
from pardyn.lattice.noise import Noise
from pardyn.simd.algebra import ColourVector
from pardyn.simd.program import Program, Routine
from pardyn.simd.target import processor
from pardyn.tuning.bench import Iterations, best_time

NOISE = Noise(seed=1, trajectory=1)
FERMIONS = {
    "wilson": pardyn.Wilson(kappa=0.16),
    "mobius": pardyn.DomainWall(mass=0.01, ls=8, b=1.5, c=0.5),
    "staggered": pardyn.Staggered(mass=0.01),
}
_MPI = {
    "MPI_Startall": "halo wait",
    "MPI_Testall": "halo wait",
    "MPI_Waitall": "halo wait",
    "MPI_Alltoallv": "halo wait",
}


def extents(text):
    return [int(number) for number in text.split(",")]


def parser(description):
    """With the options that all benchmarks have."""
    made = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    made.add_argument("--out", default="out/bench", help="the folder for JSON and plots")
    made.add_argument("--seconds", type=float, default=1.0, help="for each figure")
    return made


def bandwidth(lattice, seconds):
    """Bytes a second of y ← y + ax over all ranks, on fields far larger than the cache."""
    slices = ceil(4 * cache_per_core() * lattice.threads / lattice.space(ColourVector, 4).bytes) * lattice.grid.ranks[4]
    x, y = (Field.zero(lattice.space(ColourVector, 4, ls=slices)) for _ in range(2))
    return 3 * x.space.bytes * lattice.world.size / best_time(lattice.world, partial(y.add, x), seconds)


def thermalised(hmc, file=None, lattice=None, rough=False):
    """Links, by default on 8⁴ with one thread: those of the `file`, or else those after sixty trajectories.

    Light Wilson quarks need a `rough` start, as their operator is all but singular on smooth links.
    """
    lattice = lattice or pardyn.Lattice((8, 8, 8, 8), threads=1)
    if file:
        return pardyn.read_links(file, lattice)
    links = pardyn.GaugeField.hot(lattice, 1) if rough else pardyn.GaugeField.cold(lattice)
    for trajectory in range(1000, 1060):
        hmc.update(links, trajectory, warm_up=True)
    return links


def timed_trajectories(hmc, links, count, ready=lambda: None):
    """(seconds, iterations) of each, after one that loads the kernels."""
    hmc.update(links.copy(), 0)
    ready()
    for trajectory in range(1, count + 1):
        started = perf_counter()
        iterations = hmc.update(links, trajectory).iterations
        yield perf_counter() - started, iterations


def iterations_of(lattice, action="wilson", bits=32, solver=None):
    return Iterations(FERMIONS[action], lattice, solver, bits)


@contextmanager
def profiling():
    """Yields seconds by kernel. Each step of the routines that are made meanwhile is run and timed on its own."""
    names, spent = {}, Counter()
    make_step, make_routine, find = Program.step, Routine.__init__, world._c_function

    def named_step(program, *arguments):
        step = make_step(program, *arguments)
        names[step[:2]] = program.name.strip("_")
        return step

    def named_function(mpi, name):
        names[address := find(mpi, name)] = _MPI.get(name, "reductions")
        return address

    def timed_routine(routine, steps, owner=None):
        parts = []
        for step in steps:
            make_routine(routine, [step], owner)
            parts.append((names.get(step[:2]) or names.get(step[0], "reductions"), routine.run))

        def run():
            for name, part in parts:
                started = perf_counter()
                part()
                spent[name] += perf_counter() - started

        routine.run = run

    with (
        patch.object(Program, "step", named_step),
        patch.object(Routine, "__init__", timed_routine),
        patch.object(world, "_c_function", named_function),
    ):
        yield spent


def say(text):
    if not world.world().rank:
        print(text, flush=True)


def shares(make_lattice, action, seconds):
    """Of a CG iteration. A rank that is early at a message or a sum waits there for the others."""
    with profiling() as spent:
        iterations = iterations_of(make_lattice(), action)
        spent.clear()
        iterations.seconds(seconds)
    total = sum(world.world().gather_all(spent), Counter())
    parts = {"halo packing": total["gather"], "halo wait": total["halo wait"], "reductions": total["reductions"]}
    parts = {name: time / total.total() for name, time in parts.items()}
    return {"compute": 1 - sum(parts.values()), **parts}


def save(folder, name, result, draw=None, panels=1):
    """`name`.json, and the picture that `draw(*axes)` makes."""
    if world.world().rank:
        return
    Path(folder).mkdir(parents=True, exist_ok=True)
    Path(folder, f"{name}.json").write_text(json.dumps({"processor": processor(), **result}, indent=1))
    if draw:
        figure = Figure(figsize=(5.5 * panels, 4.2), layout="constrained")
        draw(*figure.subplots(1, panels, squeeze=False)[0])
        figure.savefig(Path(folder, f"{name}.png"))
