"""The time and the profile of the reference trajectory, on one core.

8⁴, Wilson gauge action at β = 5.6, two Wilson flavours at κ = 0.156, length 1, six Omelyan steps around one
fourth-order gauge step, residuals 10⁻⁶ (force) and 10⁻¹⁰ (action).

    python bench/trajectory.py [thermalised gauge file]     # without a file it thermalises first
"""

import sys
from collections import Counter
from statistics import median
from time import perf_counter
from unittest.mock import patch

import pardyn
from pardyn.simd.program import Program, Routine

SHAPE, TRAJECTORIES = (8, 8, 8, 8), 7


def reference_hmc():
    accuracy = pardyn.Accuracy(force_tolerance=1e-6, action_tolerance=1e-10)
    quarks = pardyn.Quarks(pardyn.Wilson(kappa=0.156), "light", accuracy=accuracy)
    return pardyn.HMC([pardyn.Level([quarks], "omelyan", 6), pardyn.Level([pardyn.GaugeAction(5.6)], "omelyan4")])


def thermalised():
    lattice = pardyn.Lattice(SHAPE, threads=1)
    if len(sys.argv) > 1:
        return pardyn.read_links(sys.argv[1], lattice).local_array()
    links, hmc = pardyn.GaugeField.cold(lattice), reference_hmc()
    for trajectory in range(1000, 1060):
        hmc.update(links, trajectory, warm_up=True)
    return links.local_array()


def trajectories(start, ready=lambda: None):
    """(seconds, iterations) of each, after one that loads the kernels."""
    links, hmc = pardyn.GaugeField.from_array(pardyn.Lattice(SHAPE, threads=1), start), reference_hmc()
    hmc.update(links.copy(), 0)
    ready()
    for trajectory in range(1, TRAJECTORIES + 1):
        started = perf_counter()
        iterations = hmc.update(links, trajectory).iterations
        yield perf_counter() - started, iterations


def profile(start):
    """Seconds by kernel, with each step of each routine run and timed on its own."""
    names, spent = {}, Counter()
    make_step, make_routine = Program.step, Routine.__init__

    def named_step(program, *arguments):
        step = make_step(program, *arguments)
        names[step[0]] = program.name.strip("_")
        return step

    def timed_routine(routine, steps):
        parts = []
        for step in steps:
            make_routine(routine, [step])
            parts.append((names.get(step[0], "exact sums"), routine.run))

        def run():
            for name, part in parts:
                started = perf_counter()
                part()
                spent[name] += perf_counter() - started

        routine.run = run

    with patch.object(Program, "step", named_step), patch.object(Routine, "__init__", timed_routine):
        total = sum(seconds for seconds, _ in trajectories(start, spent.clear))
    spent["interpreter, and this timing"] = total - spent.total()
    return spent


if __name__ == "__main__":
    start = thermalised()
    seconds, iterations = map(median, zip(*trajectories(start), strict=True))
    print(f"reference trajectory: {seconds:.3f} s and {iterations} CG iterations (medians of {TRAJECTORIES})")
    spent = profile(start)
    for name, share in spent.most_common():
        print(f"{name:32} {share / spent.total():6.1%}")
